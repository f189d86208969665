"""Draws the `terrain` kind."""
