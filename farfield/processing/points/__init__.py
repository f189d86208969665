"""Builds the `points` kind."""
