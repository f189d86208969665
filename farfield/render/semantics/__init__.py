"""Picking, highlighting and hiding features (Wahl's thesis, section 6.3)."""
