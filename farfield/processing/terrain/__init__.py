"""Builds the `terrain` kind."""
