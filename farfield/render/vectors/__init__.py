"""Draws lines, polygons and points, and picks and names them."""
