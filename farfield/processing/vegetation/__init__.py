"""Builds the `vegetation` kind."""
