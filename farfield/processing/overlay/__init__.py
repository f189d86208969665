"""Builds an overlay: a quadtree of a raster's values."""
