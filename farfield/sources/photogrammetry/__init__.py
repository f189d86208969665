"""The readers of textured meshes."""
