"""Polygons into triangles. Small ones are clipped here; a call to earcut would cost them more."""

import mapbox_earcut
import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel
from farfield.sources.buildings.delaunay import triangulate_large

_SMALL = 48
_LARGE = 5000
"""Points from which earcut's quadratic time on smooth outlines and many holes would show."""


def triangulate(xy: Floats, ring_start: Ints, first_ring: Ints) -> tuple[Ints, Ints]:
    """Anticlockwise triangles as rows of `xy`, and the polygon of each, in the polygons' order.

    Polygon p has the rings from `first_ring[p]`, an anticlockwise outline, to `first_ring[p + 1]`.
    """
    first_point = ring_start[first_ring]
    room = np.diff(first_point) + 2 * np.diff(first_ring) - 4
    slots = np.concatenate([[0], np.cumsum(np.maximum(room, 0))])
    triangles = np.full((slots[-1], 3), -1, np.int64)
    left = (np.diff(first_ring) > 1) | (room > _SMALL)
    _clip_all(np.ascontiguousarray(xy), first_point, slots, triangles, left)
    for polygon in np.flatnonzero(left):
        start, end = first_point[polygon : polygon + 2]
        rings = ring_start[first_ring[polygon] : first_ring[polygon + 1] + 1] - start
        found = _triangulate_one(xy[start:end] - xy[start], rings)
        rows = triangles[slots[polygon] : slots[polygon + 1]]
        rows[:] = -1
        rows[: len(found)] = found[: len(rows)] + start
    filled = triangles[:, 0] >= 0
    return triangles[filled], np.repeat(np.arange(len(room)), np.diff(slots))[filled]


def _triangulate_one(xy: Floats, ring_start: Ints) -> Ints:
    if len(xy) > _LARGE and (found := triangulate_large(xy, ring_start)) is not None:
        return found
    corners = mapbox_earcut.triangulate_float64(xy, ring_start[1:].astype(np.uint32))
    return np.asarray(corners, np.int64).reshape(-1, 3)


@borrowing
def turn(xy: Floats, a: int, b: int, c: int) -> float:
    """Twice the area of a triangle, positive if it runs anticlockwise."""
    x, y = xy[a, 0], xy[a, 1]
    area: float = (xy[b, 0] - x) * (xy[c, 1] - y) - (xy[b, 1] - y) * (xy[c, 0] - x)
    return area


@kernel
def _clip_all(xy: Floats, first_point: Ints, slots: Ints, triangles: Ints, left: Mask) -> None:
    ring = np.empty(_SMALL + 2, np.int64)
    for polygon in range(len(left)):
        if left[polygon]:
            continue
        count = first_point[polygon + 1] - first_point[polygon]
        for i in range(count):
            ring[i] = first_point[polygon] + i
        out, at, failures = slots[polygon], 0, 0
        while count >= 3 and failures < count:
            at = at + 1 if at + 1 < count else 0
            a, b = ring[at - 1 if at else count - 1], ring[at]
            c = ring[at + 1 if at + 1 < count else 0]
            ear = turn(xy, a, b, c) > 0
            for i in range(count):
                p = ring[i]
                if ear and p != a and p != b and p != c:
                    ear = min(turn(xy, a, b, p), turn(xy, b, c, p), turn(xy, c, a, p)) < 0
            failures = 0 if ear else failures + 1
            if ear:
                triangles[out, 0], triangles[out, 1], triangles[out, 2] = a, b, c
                out += 1
                count -= 1
                for i in range(at, count):
                    ring[i] = ring[i + 1]
        left[polygon] = count >= 3
