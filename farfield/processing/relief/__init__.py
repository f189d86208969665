"""Builds the `relief` kind."""
