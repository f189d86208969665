"""Builds the `reconstruction` kind: buildings from a surface model (Wahl, thesis, chapters 4, 5).

`stage` runs three steps, with the parameters in `settings`:

1. `cell_detection` runs `ground_filter` and `roof_detection` (`oriented_points`, `ransac`,
   `primitives`, `roof_filter`) on each cell of the grid.
2. `model_shards` joins the cells by `block_assembly`, and runs `building_fitting` (`roof_merging`,
   `shaped_mesh`, `simplification`, `solids`).
3. `texturing` puts imagery on the roofs, and passes the solids to the mesh kind's hierarchy.

`terrain_constraints` offers the same simplification to the terrain kind. In this package x is the
column, y the row, and heights are divided by the spacing: lengths are in samples. Voids are NaN.
"""
