"""Triangulated irregular networks (TINs) of height grids, with a bound on the Hausdorff distance.

`simplify` is the entry point. It refines by `greedy_insertion` within the `borders`, then decimates
by `vertical_collapse` and `wall_collapse`. `hausdorff` checks the latter with `polygon_distance`.
`grid` and `half_edges` are the data structures, and `encoding` writes the result.
"""
