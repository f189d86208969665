"""Decides how each file's coordinates are read, from what its survey states and the other data."""
