"""Irregular triangle meshes of height grids, with a true bound on their Hausdorff distance."""
