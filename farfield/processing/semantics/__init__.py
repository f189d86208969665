"""Builds the `semantics` kind."""
