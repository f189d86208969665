"""Builds the `mesh` kind: a quadtree of buildings, simplified and merged level by level.

`reading` sorts buildings into buckets, `hierarchy` plans the tree and `subtrees` builds it.
`solids` colours them, by `palette` or `legend`. `lod_chain` simplifies them, by `block_merging`,
`outline_simplification` and `edge_collapse`, with `hausdorff` to bound the error. `atlas` and
`charts` bake textures, and `nodes` and `vertex_packing` write the result.
"""
