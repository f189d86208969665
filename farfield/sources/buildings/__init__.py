"""Readers of city models, 3D models and footprints."""
