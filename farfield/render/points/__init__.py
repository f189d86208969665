"""Draws the `points` kind."""
