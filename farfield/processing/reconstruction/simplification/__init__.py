"""Mesh simplification under shape constraints (Wahl, thesis, chapters 4 and 5).

`edge_collapse` decimates a mesh of `half_edges`, as far as the `constraints` on its `shape_map` and
the `hausdorff` bound allow. `snapping` then moves the vertices onto their shapes.
"""
