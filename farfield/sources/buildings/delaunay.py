"""The constrained Delaunay triangulation of a polygon, for those too large for ear clipping.

Points are inserted in rounds of growing size (Amenta, Choi and Rote, 2003), and the rings' edges
by flips (Sloan, 1993). Coordinates are integers, so the side of a line is decided exactly.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel
from farfield.sources.buildings.batch import following

_SIDE = 1 << 28
"""Of the lattice. Twice the area of the triangle around it fits in 63 bits."""
_AT_ONCE = 50_000
"""Python sees signals only between kernels."""


class _Triangulation(NamedTuple):
    """Half-edges h and h ^ 1 are the two sides of edge h >> 1."""

    xy: Ints
    origin: Ints
    after: Ints
    """The next half-edge around the triangle, anticlockwise."""
    leaving: Ints
    """One half-edge from each vertex."""
    rings: Ints
    """For each edge, how many rings run along it."""
    work: Ints


def triangulate_large(xy: Floats, ring_start: Ints) -> Ints | None:
    """Anticlockwise triangles inside an odd number of rings. None if the rings cross."""
    from scipy.spatial import KDTree

    low, random = xy.min(axis=0), np.random.default_rng(0)
    cells = np.rint((xy - low) * (_SIDE / max(np.ptp(xy, axis=0).max(), 1e-9))).astype(np.int64)
    _, first, vertex = np.unique(cells @ (2 * _SIDE, 1), return_index=True, return_inverse=True)
    count = len(first)
    around = _SIDE * np.array([(-1, -1), (4, -1), (-1, 4)])
    origin, after, work = np.zeros((3, 6 * count + 6), np.int64)
    origin[:6], after[:6] = count + np.array([0, 1, 1, 2, 2, 0]), (2, 5, 4, 1, 0, 3)
    leaving, rings = np.zeros(count + 3, np.int64), np.zeros(3 * count + 3, np.int64)
    mesh = _Triangulation(
        np.concatenate([cells[first], around]), origin, after, leaving, rings, work
    )

    order = KDTree(cells[first]).indices
    order = order[np.argsort(-random.geometric(0.75, count), kind="stable")].astype(np.int64)
    for start in range(0, count, _AT_ONCE):
        _insert_points(mesh, order, start, min(start + _AT_ONCE, count))
    edges = random.permutation(np.column_stack([vertex, vertex[following(ring_start)]]))
    for start in range(0, len(edges), _AT_ONCE):
        if not _insert_edges(mesh, edges[start : start + _AT_ONCE]):
            return None
    sides = np.flatnonzero(_inside(mesh))
    sides = sides[(sides < after[sides]) & (sides < after[after[sides]])]
    corners = origin[np.column_stack([sides, after[sides], after[after[sides]]])]
    # In the order of the rings, so that neighbouring triangles share their vertices.
    triangles = first[corners]
    return np.asarray(triangles[np.argsort(np.median(triangles, axis=1), kind="stable")])


@borrowing
def _turn(xy: Ints, a: int, b: int, c: int) -> int:
    x, y = xy[a, 0], xy[a, 1]
    area: int = (xy[b, 0] - x) * (xy[c, 1] - y) - (xy[b, 1] - y) * (xy[c, 0] - x)
    return 1 if area > 0 else -1 if area < 0 else 0


@borrowing
def _in_circle(xy: Ints, a: int, b: int, c: int, d: int) -> bool:
    """False unless rounding leaves no doubt, so that flipping ends."""
    total = size = 0.0
    for _ in range(3):
        ax, ay = float(xy[a, 0] - xy[d, 0]), float(xy[a, 1] - xy[d, 1])
        area = (xy[b, 0] - xy[d, 0]) * (xy[c, 1] - xy[d, 1])
        area -= (xy[b, 1] - xy[d, 1]) * (xy[c, 0] - xy[d, 0])
        term = (ax * ax + ay * ay) * area
        total, size = total + term, size + abs(term)
        a, b, c = b, c, a
    return total > 1e-14 * size


@borrowing
def _flip(mesh: _Triangulation, edge: int) -> None:
    origin, after, twin = mesh.origin, mesh.after, edge ^ 1
    a, c = after[edge], after[twin]
    b, d = after[a], after[c]
    mesh.leaving[origin[a]], mesh.leaving[origin[c]] = a, c
    origin[edge], origin[twin] = origin[d], origin[b]
    after[edge], after[b], after[c] = b, c, edge
    after[twin], after[d], after[a] = d, a, twin


@borrowing
def _locate(mesh: _Triangulation, edge: int, point: int) -> int:
    """Walk from a half-edge to one of the triangle that holds the point."""
    xy, origin, after = mesh.xy, mesh.origin, mesh.after
    passed, seed = 0, point
    while passed < 3:
        if _turn(xy, origin[edge], origin[edge ^ 1], point) < 0:
            # A walk that always tries the same side first can go round in circles.
            seed = (seed * 1103515245 + 12345) & 0x7FFFFFFF
            edge, passed = after[edge ^ 1] if seed & 0x10000 else edge ^ 1, 0
        else:
            passed += 1
        edge = after[edge]
    return edge


@borrowing
def _insert_points(mesh: _Triangulation, order: Ints, start: int, stop: int) -> None:
    xy, origin, after, leaving, _, stack = mesh
    for index in range(start, stop):
        point, new = order[index], 6 * index + 6
        edge = _locate(mesh, leaving[order[index - 1]] if index else 0, point)
        for k in range(3):
            spoke, inward, onward = new + 2 * k, new + 2 * ((k + 1) % 3) + 1, after[edge]
            origin[spoke], origin[spoke + 1] = point, origin[edge]
            after[spoke], after[edge], after[inward] = edge, inward, spoke
            stack[k], edge = edge, onward
        leaving[point], waiting = new, 3
        while waiting:
            waiting -= 1
            edge = stack[waiting]
            near = after[edge ^ 1]
            far = after[near]
            a, b = origin[edge], origin[edge ^ 1]
            if edge >= 6 and (
                not _turn(xy, a, b, point) or _in_circle(xy, a, b, point, origin[far])
            ):
                _flip(mesh, edge)
                stack[waiting], stack[waiting + 1] = near, far
                waiting += 2


@borrowing
def _insert_edges(mesh: _Triangulation, edges: Ints) -> bool:
    for row in range(len(edges)):
        start, end = edges[row, 0], edges[row, 1]
        while start != end:
            reached, crossed = _crossings(mesh, start, end)
            if reached < 0:
                return False
            _flip_away(mesh, start, reached, crossed)
            edge = mesh.leaving[start]
            while mesh.origin[edge ^ 1] != reached:
                edge = mesh.after[edge ^ 1]
            mesh.rings[edge >> 1] += 1
            start = reached
    return True


@borrowing
def _crossings(mesh: _Triangulation, start: int, end: int) -> tuple[int, int]:
    """The first vertex on the way, or -1 at a ring, and how many edges before it are in `work`."""
    xy, origin, after, leaving, rings, work = mesh
    edge = leaving[start]
    while True:
        right, left = origin[edge ^ 1], origin[after[after[edge]]]
        side = _turn(xy, start, end, right)
        if side <= 0 and _turn(xy, start, end, left) > 0:
            break
        edge = after[edge ^ 1]
    reached, count, edge = right, 0, after[edge]
    while side:
        if rings[edge >> 1]:
            return -1, 0
        work[count], count = edge, count + 1
        edge = after[edge ^ 1]
        reached = origin[edge ^ 1]
        side = _turn(xy, start, end, reached)
        edge = after[edge] if side < 0 else edge
    return reached, count


@borrowing
def _flip_away(mesh: _Triangulation, start: int, end: int, count: int) -> None:
    """Flip the edges in `work`, each as soon as it can be, until none crosses the segment."""
    xy, origin, after, _, _, work = mesh
    while count:
        left = 0
        for index in range(count):
            edge = work[index]
            a, b = origin[after[after[edge]]], origin[after[after[edge ^ 1]]]
            if _turn(xy, a, b, origin[edge]) * _turn(xy, a, b, origin[edge ^ 1]) < 0:
                _flip(mesh, edge)
                if _turn(xy, start, end, a) * _turn(xy, start, end, b) >= 0:
                    continue
            work[left], left = edge, left + 1
        count = left
        for index in range(count // 2):  # Back and forth: a flip often frees the edge before it.
            work[index], work[count - 1 - index] = work[count - 1 - index], work[index]


@kernel
def _inside(mesh: _Triangulation) -> Mask:
    """For each half-edge, whether an odd number of rings lies between it and the outside."""
    after, rings, stack = mesh.after, mesh.rings, mesh.work
    inside, seen = np.zeros(len(after), np.bool_), np.zeros(len(after), np.bool_)
    stack[0], seen[0], waiting = 0, True, 1
    while waiting:
        waiting -= 1
        edge = stack[waiting]
        for other, crossed in ((after[edge], 0), (edge ^ 1, rings[edge >> 1])):
            if not seen[other]:
                inside[other], seen[other] = inside[edge] != (crossed % 2 == 1), True
                stack[waiting], waiting = other, waiting + 1
    return inside
