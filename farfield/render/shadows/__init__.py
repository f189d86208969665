"""Shadows, kept in pages that are anchored to the world."""
