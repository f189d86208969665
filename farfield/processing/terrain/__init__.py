"""Builds the `terrain` kind: a quadtree of TINs with normal maps and draped imagery.

- `stage` plans the build over the tiles of `quadtree`, and `tile_tasks` builds each shard.
- `sample_block` reads the heights, `tile_mesh` meshes them with `tin`, and `nodes` lists the tiles.
- `textures` makes normal maps and colour textures, with the kernels in `texel_filters`.
- `height_pyramid` stands in for the samples in coarse tiles, and `pyramid_codec` stores it.
- `init_rules` proposes terrain for `farfield init`.
"""
