"""Joins triangles at their shared vertices, and closes the cuts between a node's children."""

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import kernel

_SAME = 1e-7
"""Metres by which rounding may part the two sides of a cut."""


def weld(points: Floats) -> tuple[Floats, Ints]:
    """The distinct points in the order of their first use, and each point's row among them."""
    points = np.ascontiguousarray(points + 0.0)  # -0.0 has other bits
    firsts, rows = _distinct(points.view(np.uint64))
    return points[firsts], rows


@kernel
def _distinct(bits: Ints) -> tuple[Ints, Ints]:
    size = 16
    while size < 2 * len(bits):
        size *= 2
    table, count = np.zeros(size, np.int32), 0
    firsts, rows = np.empty(len(bits), np.int64), np.empty(len(bits), np.int64)
    for point in range(len(bits)):
        mixed = np.uint64(0)
        for axis in range(3):
            mixed = (mixed ^ bits[point, axis]) * np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(32)
        slot = np.int64(mixed >> np.uint64(8)) & size - 1
        while table[slot]:
            other = firsts[table[slot] - 1]
            x, y = bits[other, 0] == bits[point, 0], bits[other, 1] == bits[point, 1]
            if x and y and bits[other, 2] == bits[point, 2]:
                break
            slot = slot + 1 & size - 1
        if not table[slot]:
            firsts[count] = point
            count += 1
            table[slot] = count
        rows[point] = table[slot] - 1
    return firsts[:count], rows


@kernel
def corner_lists(triangles: Ints, count: int) -> tuple[Ints, Ints]:
    """For each vertex a corner that uses it, and for each corner the next: 4 * triangle + k."""
    first, later = np.empty(count, np.int64), np.empty(4 * len(triangles), np.int64)
    for vertex in range(count):
        first[vertex] = -1
    for row in range(len(triangles)):
        for k in range(3):
            vertex = triangles[row, k]
            later[4 * row + k], first[vertex] = first[vertex], 4 * row + k
    return first, later


@kernel
def neighbours_of(triangles: Ints, count: int) -> Ints:
    """The triangle across the edge from each corner to the next, or -1."""
    first, later = corner_lists(triangles, count)
    across = np.empty((len(triangles), 3), np.int64)
    for row in range(len(triangles)):
        for k in range(3):
            at = first[triangles[row, (k + 1) % 3]]
            while at >= 0 and triangles[at >> 2, ((at & 3) + 1) % 3] != triangles[row, k]:
                at = later[at]
            across[row, k] = at >> 2
    return across


def is_proper(triangles: Ints) -> Mask:
    """Which have three different vertices."""
    a, b, c = triangles.T
    return np.asarray((a != b) & (b != c) & (c != a))


def planes_of(points: Floats, box: Floats) -> Ints:
    """For each point, a bit for each side of a box that it lies on: the three low, the high."""
    planes = np.zeros(len(points), np.int64)
    for side, plane in enumerate(box.ravel().tolist()):
        planes[points[:, side % 3] == plane] |= 1 << side
    return planes


def stitch(points: Floats, triangles: Ints, on_cut: Mask) -> tuple[Ints, Ints]:
    """The triangles with the cuts closed, and the row that each comes from.

    One side of a cut may have been cut again, so its vertices lie on the other side's edges.
    """
    ends = triangles[:, [1, 2, 0]]
    is_open = (neighbours_of(triangles, len(points)) < 0) & on_cut[triangles] & on_cut[ends]
    loose = np.unique(np.concatenate([triangles[is_open], ends[is_open]]))
    if not len(loose):
        return triangles, np.arange(len(triangles))
    same = np.arange(len(points))
    same[loose] = loose[_first_of_same(points[loose])]
    loose = loose[same[loose] == loose]
    triangles, origins = _split_edges(points, same[triangles], is_open, loose)
    proper = is_proper(triangles)
    return triangles[proper], origins[proper]


@kernel
def _first_of_same(points: Floats) -> Ints:
    same = np.empty(len(points), np.int64)
    for one in range(len(points)):
        same[one] = one
        for other in range(one):
            apart = 0.0
            for axis in range(3):
                apart += abs(points[one, axis] - points[other, axis])
            if apart < _SAME:
                same[one] = same[other]
                break
    return same


@kernel
def _split_edges(points: Floats, given: Ints, is_open: Mask, loose: Ints) -> tuple[Ints, Ints]:
    # A row is three vertices, the triangle that it comes from, and a bit for each open edge.
    rows, count = np.empty((len(given) + 4 * len(loose), 5), np.int64), len(given)
    for row in range(count):
        rows[row, 3], rows[row, 4] = row, 0
        for k in range(3):
            rows[row, k] = given[row, k]
            rows[row, 4] |= is_open[row, k] << k
    row = 0
    while row < count:
        for k in range(3):
            after, last = (k + 1) % 3, (k + 2) % 3
            for vertex in loose[: len(loose) * (rows[row, 4] >> k & 1)]:
                a, b = rows[row, k], rows[row, after]
                along = squared = off = 0.0
                for axis in range(3):
                    edge = points[b, axis] - points[a, axis]
                    along += edge * (points[vertex, axis] - points[a, axis])
                    squared += edge * edge
                if not 0 < along < squared or vertex == rows[row, last] or count == len(rows):
                    continue
                for axis in range(3):
                    edge = points[b, axis] - points[a, axis]
                    off += abs(points[vertex, axis] - points[a, axis] - edge * along / squared)
                if off < _SAME:
                    for column in range(5):
                        rows[count, column] = rows[row, column]
                    rows[count, k] = rows[row, after] = vertex
                    rows[count, 4] &= ~(1 << last)
                    rows[row, 4] &= ~(1 << after)
                    count += 1
        row += 1
    return rows[:count, :3], rows[:count, 3]
