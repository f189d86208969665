"""Cascaded shadow maps."""
