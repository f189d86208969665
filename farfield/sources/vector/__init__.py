"""Readers of vector files and text tables."""
