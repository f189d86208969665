"""Cameras, selection, residency and loading: no GPU."""
