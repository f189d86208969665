"""Draws the `mesh` kind."""
