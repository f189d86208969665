"""Buildings from a surface model, on arrays: Wahl's thesis, chapters 4 and 5.

In this package x is the column, y the row, and heights are divided by the spacing, so that every
length is in samples. Voids are NaN.
"""
