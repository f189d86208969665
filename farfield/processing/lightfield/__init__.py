"""Builds the `lightfield` kind."""
