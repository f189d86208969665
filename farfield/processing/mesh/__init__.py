"""Builds the `mesh` kind."""
