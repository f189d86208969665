"""Continues a fine height grid with the triangles of a coarser one."""

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.terrain.mesh_codec import FALLING
from farfield.processing.terrain.tin.grid import cover_of


def lay_surface_under(
    heights: Floats32, coarse: Floats32, step: int, first: tuple[int, int]
) -> None:
    """Give each sample that has no height that of the coarse surface, so both grids mesh alike.

    A coarse square is `step` samples wide. `first` is the column and row of `heights[0, 0]`,
    counted from `coarse[0, 0]`.
    """
    cover = cover_of(coarse)
    rows, columns = np.nonzero(np.isnan(heights))
    (x, east), (y, north) = np.divmod(columns + first[0], step), np.divmod(rows + first[1], step)
    # Mirrored, a falling diagonal rises, and the triangle is a path from one end to the other.
    falling = cover[y, x] & FALLING > 0
    east = np.where(falling, step - east, east)
    near, far = x + falling, x + ~falling
    middle = np.where(east > north, coarse[y, far], coarse[y + 1, near])
    corners = coarse[y, near], middle, coarse[y + 1, far]
    shares = step - np.maximum(east, north), np.abs(east - north), np.minimum(east, north)
    # A sample on an edge has a height even if the opposite corner is void.
    terms = (np.where(share, share * z, 0) for share, z in zip(shares, corners, strict=True))
    heights[rows, columns] = sum(terms) / step
