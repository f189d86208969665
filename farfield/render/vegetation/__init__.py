"""Draws the `vegetation` kind."""
