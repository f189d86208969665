"""Builds the `vegetation` kind: plants as models, billboard clouds, slices and a canopy layer.

`species` maps names to models, which `plants` bakes. `inputs` holds the data of a region,
and `region` places its plants. `block` makes the near tiles, `canopy` the textures of the far ones,
and `tiles` writes them as nodes.
"""
