"""Cuts polygons into triangles, each by the method that suits its size."""

import mapbox_earcut
import numpy as np

from farfield.aliases import Floats, Ints

_SMALL = 48
_LARGE = 5000
"""Points from which earcut's quadratic time on smooth outlines and many holes would show."""


def triangulate(
    xy: Floats, ring_start: Ints, first_ring: Ints, compiled: bool = True
) -> tuple[Ints, Ints]:
    """Anticlockwise triangles as rows of `xy`, and the polygon of each, in the polygons' order.

    Polygon p has the rings from `first_ring[p]`, an anticlockwise outline, to `first_ring[p + 1]`.
    Without `compiled` it is slower, but loads no numba.
    """
    first_point = ring_start[first_ring]
    room = np.diff(first_point) + 2 * np.diff(first_ring) - 4
    slots = np.concatenate([[0], np.cumsum(np.maximum(room, 0))])
    triangles = np.full((slots[-1], 3), -1, np.int64)
    left = (np.diff(first_ring) > 1) | (room > _SMALL) | (not compiled)
    if compiled:
        from farfield.sources.buildings.ear_clipping import clip_all

        clip_all(np.ascontiguousarray(xy), first_point, slots, triangles, left)
    for polygon in np.flatnonzero(left):
        start, end = first_point[polygon : polygon + 2]
        rings = ring_start[first_ring[polygon] : first_ring[polygon + 1] + 1] - start
        found = _triangulate_one(xy[start:end] - xy[start], rings, compiled)
        rows = triangles[slots[polygon] : slots[polygon + 1]]
        rows[:] = -1
        rows[: len(found)] = found[: len(rows)] + start
    filled = triangles[:, 0] >= 0
    return triangles[filled], np.repeat(np.arange(len(room)), np.diff(slots))[filled]


def _triangulate_one(xy: Floats, ring_start: Ints, compiled: bool) -> Ints:
    if compiled and len(xy) > _LARGE:
        from farfield.sources.buildings.delaunay import triangulate_large

        if (found := triangulate_large(xy, ring_start)) is not None:
            return found
    corners = mapbox_earcut.triangulate_float64(xy, ring_start[1:].astype(np.uint32))
    return np.asarray(corners, np.int64).reshape(-1, 3)
