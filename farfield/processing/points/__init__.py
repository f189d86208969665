"""Builds the `points` kind: an octree of textured planes and the points that fit none.

- `stage` plans the build. `spill` and `block_sort` sort the points into scratch files.
- `partition` divides the `octree` into buckets. `subtree` builds each, and `upper_nodes` the nodes
  above them, from a `cell_summary` of each child.
- `node_fitting` fills a node by `clustering`, `plane_detection` and `plane_textures`.
- `node_storage` writes the nodes, with their textures packed by `atlas`.
"""
