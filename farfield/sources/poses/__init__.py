"""Reads the poses and intrinsics of photographs, as photogrammetry software saves them."""
