"""Places sorted into a grid, so that a triangle, a point or a plant finds those near it."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.jit import borrowing, kernel

_RIM = 1e-4
"""Metres. A grid's origin is rounded, so its outermost samples can lie just off its triangles."""


class PlaceBins(NamedTuple):
    x: Floats
    y: Floats
    order: Ints
    """The places, row by row of bins."""
    starts: Ints
    west: float
    south: float
    east: float
    north: float
    per_metre: float
    columns: int


def binned(x: Floats, y: Floats) -> PlaceBins:
    """There must be some, and all finite."""
    west, south, east, north = (float(each) for each in (x.min(), y.min(), x.max(), y.max()))
    width, height = east - west, north - south
    per_metre = 1 / max(math.sqrt(width * height / len(x)), max(width, height) / len(x), 1e-6)
    columns, rows = int(width * per_metre) + 1, int(height * per_metre) + 1
    order, starts = _sorted(x - west, y - south, per_metre, columns, rows)
    return PlaceBins(x, y, order, starts, west, south, east, north, per_metre, columns)


@kernel
def _sorted(x: Floats, y: Floats, per_metre: float, columns: int, rows: int) -> tuple[Ints, Ints]:
    cells, order = np.empty(len(x), np.int64), np.empty(len(x), np.int64)
    starts = np.zeros(columns * rows + 2, np.int64)
    for place in range(len(x)):
        cells[place] = int(y[place] * per_metre) * columns + int(x[place] * per_metre)
        starts[cells[place] + 2] += 1
    for cell in range(2, len(starts)):
        starts[cell] += starts[cell - 1]
    for place in range(len(x)):
        order[starts[cells[place] + 1]] = place
        starts[cells[place] + 1] += 1
    return order, starts


@borrowing
def bins_in(
    bins: PlaceBins, west: float, south: float, east: float, north: float
) -> tuple[int, int, int, int]:
    """The first bins of the first and the last row that a box touches, a step, and their number.

    For each of `range(first, end, step)`, the slots run from its start to that `count` bins on.
    """
    if not (
        west <= bins.east and east >= bins.west and south <= bins.north and north >= bins.south
    ):
        return 0, 0, 1, 0
    left = int((max(west, bins.west) - bins.west) * bins.per_metre)
    right = int((min(east, bins.east) - bins.west) * bins.per_metre)
    bottom = int((max(south, bins.south) - bins.south) * bins.per_metre)
    top = int((min(north, bins.north) - bins.south) * bins.per_metre)
    return (
        bottom * bins.columns + left,
        top * bins.columns + left + 1,
        bins.columns,
        right - left + 1,
    )


@borrowing
def raise_to_triangles(bins: PlaceBins, positions: Floats, triangles: Ints, tops: Floats) -> None:
    """Raise each place's top to the triangles over it, whichever way they face."""
    for corners in triangles:
        a, b, c = positions[corners[0]], positions[corners[1]], positions[corners[2]]
        bx, by, cx, cy = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1]
        area = bx * cy - by * cx
        if abs(area) < 1e-9:
            continue
        west, east = min(a[0], b[0], c[0]), max(a[0], b[0], c[0])
        south, north = min(a[1], b[1], c[1]), max(a[1], b[1], c[1])
        first, end, step, count = bins_in(
            bins, west - _RIM, south - _RIM, east + _RIM, north + _RIM
        )
        for row in range(first, end, step):
            for slot in range(bins.starts[row], bins.starts[row + count]):
                place = bins.order[slot]
                x, y = bins.x[place] - a[0], bins.y[place] - a[1]
                u, v = (x * cy - y * cx) / area, (y * bx - x * by) / area
                if min(u, v, 1 - u - v) >= -1e-5:
                    tops[place] = max(tops[place], a[2] + u * (b[2] - a[2]) + v * (c[2] - a[2]))
