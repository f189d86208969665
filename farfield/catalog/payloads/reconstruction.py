"""A reconstruction is stored as a mesh is."""

from farfield.catalog.payloads.mesh import decode

__all__ = ["decode"]
