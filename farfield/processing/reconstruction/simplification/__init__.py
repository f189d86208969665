"""Mesh simplification under shape constraints (Wahl, thesis, chapters 4 and 5)."""
