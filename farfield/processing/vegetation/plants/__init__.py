"""Generates plant models and bakes their billboard clouds (Colditz et al. 2005).

`generator` and `foliage` make models. `clusters` and `oriented_boxes` place billboards, which
`ortho_views` and `rasteriser` draw and `trimming` cuts to shape. `assets` gathers the result.
"""
