"""Draws textured meshes."""
