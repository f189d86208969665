"""Builds the hierarchy of a textured mesh, out of core.

Triangles are cut at the cells' planes. A parent welds its children and simplifies them twice: with
its own border fixed, for its parent to weld, and then with the border free, to be drawn. Its atlas
is baked from theirs.
"""
