"""Declarations, the stored format and the node table."""
