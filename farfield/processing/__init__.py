"""Turns source files into a catalog."""
