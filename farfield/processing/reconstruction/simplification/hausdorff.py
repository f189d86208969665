"""Bounds the Hausdorff distance between a simplified mesh and its grid, collapse by collapse.

After Klein, Liebich and Straßer, "Mesh Reduction with Error Control" (1996), with the partner of a
point first sought straight above or below it, as in Wahl's thesis, section 4.4.1. Each removed
sample belongs to a triangle within its tolerance. Lengths are in samples.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import dot, minus
from farfield.processing.reconstruction.simplification.half_edges import (
    MAX_RING,
    HalfEdgeMesh,
    OneRing,
    doubled_area,
    next_edge,
    splits_rising,
)

FINEST_PIECE = 0.5
"""New triangles are checked down to pieces of this radius, by which they may exceed the bound."""
POINT_SPACING = 1.73
MAX_STEPS = 2000
GRID_MARGIN = 1.15
"""No part of the grid's surface is further than this from a point that is checked."""


class PointOwners(NamedTuple):
    """For each triangle, a linked list of the removed points that are measured against it."""

    points: Floats32
    """x, y, z and tolerance: of the vertices, and then of points up the steep edges."""
    first: Ints32
    later: Ints32
    moves: Ints32
    """Pairs of a point and its owner after the collapse under test."""
    fan: Floats
    """For each triangle after that collapse, the weights of a point in it."""


def new_owners(mesh: HalfEdgeMesh, tolerances: Floats32) -> PointOwners:
    """For a mesh that is still the grid. It has no points if no tolerance is finite."""
    first = np.full(len(mesh.corners) // 3, -1, np.int32)
    vertices = np.column_stack([mesh.xyz, tolerances]).astype(np.float32)
    bounded = np.isfinite(tolerances).any()
    total = _add_steep_points(mesh, vertices, first, first[:0]) if bounded else 0
    points, later = np.empty((total, 4), np.float32), np.full(total, -1, np.int32)
    if total:
        points[: len(vertices)] = vertices
        _add_steep_points(mesh, points, first, later)
    moves, fan = np.empty((total, 2), np.int32), np.empty((MAX_RING + 1, 6))
    return PointOwners(points, first, later, moves, fan)


@borrowing
def _add_steep_points(mesh: HalfEdgeMesh, points: Floats32, first: Ints32, later: Ints32) -> int:
    """Returns the number of all points. With an empty `later` it only counts."""
    total = len(mesh.xyz)
    for edge in range(len(mesh.corners)):
        a, b = mesh.corners[edge], mesh.corners[next_edge(edge)]
        tolerance = max(points[a, 3], points[b, 3])
        if mesh.twins[edge] > edge or tolerance == math.inf:
            continue
        length = math.sqrt(squared_distance(position(mesh.xyz, a), position(mesh.xyz, b)))
        steps = min(math.ceil(length / POINT_SPACING), MAX_STEPS)
        for step in range(1, steps):
            if len(later):
                for axis in range(3):
                    along = mesh.xyz[b, axis] - mesh.xyz[a, axis]
                    points[total, axis] = mesh.xyz[a, axis] + along * step / steps
                points[total, 3] = tolerance
                later[total], first[edge // 3] = first[edge // 3], total
            total += 1
    return total


@borrowing
def _point(points: Floats32, index: int) -> Vector:
    return (points[index, 0] + 0.0, points[index, 1] + 0.0, points[index, 2] + 0.0)


@borrowing
def position(xyz: Floats, vertex: int) -> Vector:
    return (xyz[vertex, 0], xyz[vertex, 1], xyz[vertex, 2])


@borrowing
def squared_distance(a: Vector, b: Vector) -> float:
    return dot(minus(a, b), minus(a, b))


@borrowing
def midpoint(a: Vector, b: Vector) -> Vector:
    return ((a[0] + b[0]) / 2, (a[1] + b[1]) / 2, (a[2] + b[2]) / 2)


@borrowing
def _to_segment(point: Vector, end: Vector) -> float:
    share = min(max(dot(point, end) / max(dot(end, end), 1e-12), 0.0), 1.0)
    return squared_distance(point, (share * end[0], share * end[1], share * end[2]))


@borrowing
def to_triangle(point: Vector, a: Vector, b: Vector, c: Vector) -> float:
    """The squared distance from a point to a triangle."""
    p, u, v = minus(point, a), minus(b, a), minus(c, a)
    uu, uv, vv, pu, pv = dot(u, u), dot(u, v), dot(v, v), dot(p, u), dot(p, v)
    whole, s, t = uu * vv - uv * uv, vv * pu - uv * pv, uu * pv - uv * pu
    if whole > 1e-12 and s >= 0 and t >= 0 and s + t <= whole:
        return dot(p, p) - (s * pu + t * pv) / whole
    return min(_to_segment(p, u), _to_segment(p, v), _to_segment(minus(p, u), minus(v, u)))


@borrowing
def plan_moves(
    xyz: Floats, owners: PointOwners, ring: OneRing, count: int, vertex: int, target: int
) -> int:
    """Find owners for the ring's samples after a collapse. Returns their number, or -1 if one
    would be out of tolerance."""
    points, first, later, moves, fan = owners
    around, edges = ring
    apex = position(xyz, target)
    for i in range(count):
        u, v = minus(position(xyz, around[i]), apex), minus(position(xyz, around[i + 1]), apex)
        vanishes = around[i] == target or around[i + 1] == target
        scale = math.nan if vanishes else 1 / doubled_area(xyz, target, around[i], around[i + 1])
        fan[i, 0], fan[i, 1], fan[i, 4] = v[1] * scale, -v[0] * scale, u[2]
        fan[i, 2], fan[i, 3], fan[i, 5] = -u[1] * scale, u[0] * scale, v[2]
    moved, source, sample, owner = 0, 0, vertex, 0
    while True:
        point = _point(points, sample)
        x, y, z = minus(point, apex)
        away = math.inf
        for _ in range(count):
            s, t = fan[owner, 0] * x + fan[owner, 1] * y, fan[owner, 2] * x + fan[owner, 3] * y
            if s >= -1e-9 and t >= -1e-9 and s + t <= 1 + 1e-9:
                away = (z - s * fan[owner, 4] - t * fan[owner, 5]) ** 2
                break
            owner = owner + 1 if owner + 1 < count else 0
        limit = points[sample, 3] ** 2 + 1e-9
        if away > limit or away == math.inf:
            for i in range(count):
                if not math.isnan(fan[i, 0]):
                    b, c = position(xyz, around[i]), position(xyz, around[i + 1])
                    distance = to_triangle(point, apex, b, c)
                    if distance < away:
                        away, owner = distance, i
            if away > limit or away == math.inf:
                return -1
        moves[moved, 0], moves[moved, 1] = sample, edges[owner] // 3
        moved += 1
        sample = later[sample]
        while sample < 0:
            if source == count:
                return moved
            sample = first[edges[source] // 3]
            source += 1


@borrowing
def plan_ear_moves(xyz: Floats, owners: PointOwners, corners: Ints32, edge: int, heir: int) -> int:
    """As `plan_moves`, for a vertex whose only triangle vanishes: the next triangle takes over."""
    a, b = position(xyz, corners[3 * heir]), position(xyz, corners[3 * heir + 1])
    c = position(xyz, corners[3 * heir + 2])
    moved, sample = 0, corners[edge]
    while sample >= 0:
        if to_triangle(_point(owners.points, sample), a, b, c) > owners.points[sample, 3] ** 2:
            return -1
        owners.moves[moved, 0], owners.moves[moved, 1] = sample, heir
        sample = owners.later[sample] if moved else owners.first[edge // 3]
        moved += 1
    return moved


@borrowing
def commit_moves(owners: PointOwners, ring: OneRing, count: int, moved: int) -> None:
    for i in range(count):
        owners.first[ring.edges[i] // 3] = -1
    for i in range(moved):
        sample, triangle = owners.moves[i, 0], owners.moves[i, 1]
        owners.later[sample], owners.first[triangle] = owners.first[triangle], sample


@borrowing
def _near_square(
    point: Vector, x: float, y: float, z: tuple[float, float, float, float], reach: float
) -> bool:
    if math.isnan(z[0] + z[1] + z[2] + z[3]) or not min(z) - reach <= point[2] <= max(z) + reach:
        return False
    a, b, d, c = (x, y, z[0]), (x + 1, y, z[1]), (x, y + 1, z[2]), (x + 1, y + 1, z[3])
    if not splits_rising(z[0], z[1], z[2], z[3]):
        a, b, c, d = b, c, d, a
    return to_triangle(point, a, b, c) <= reach**2 or to_triangle(point, a, c, d) <= reach**2


@borrowing
def _near_grid(heights: Floats32, point: Vector, reach: float) -> bool:
    """Whether the grid's surface comes within reach of a point; the nearest squares go first."""
    rows, columns = heights.shape
    column = min(max(int(point[0] + 0.5), 0), columns - 1)
    row = min(max(int(point[1] + 0.5), 0), rows - 1)
    nearest = float(column), float(row), float(heights[row, column])
    if squared_distance(point, nearest) <= reach**2:
        return True
    column, row = int(point[0]), int(point[1])
    for ring in range(min(int(reach) + 2, max(rows, columns))):
        for y in range(max(row - ring, 0), min(row + ring + 1, rows - 1)):
            stride = 1 if abs(y - row) == ring else 2 * ring
            for x in range(column - ring, column + ring + 1, stride):
                if 0 <= x < columns - 1:
                    south = (float(heights[y, x]), float(heights[y, x + 1]))
                    north = (float(heights[y + 1, x]), float(heights[y + 1, x + 1]))
                    z = (south[0], south[1], north[0], north[1])
                    if _near_square(point, float(x), float(y), z, reach):
                        return True
    return False


@kernel
def stays_near_grid(
    heights: Floats32, pieces: list[tuple[Vector, Vector, Vector]], tolerance: float
) -> bool:
    """Whether these triangles lie within tolerance of the grid, by bisection. Empties the list."""
    while pieces:
        a, b, c = pieces.pop()
        for _ in range(2):
            if squared_distance(a, b) < max(squared_distance(b, c), squared_distance(c, a)):
                a, b, c = b, c, a
        middle = midpoint(a, b)
        radius = math.sqrt(max(squared_distance(middle, a), squared_distance(middle, c)))
        if radius < tolerance and _near_grid(heights, middle, tolerance - radius):
            continue
        if radius < max(tolerance, FINEST_PIECE) and not _near_grid(heights, middle, tolerance):
            pieces.clear()
            return False
        if radius >= FINEST_PIECE:
            pieces.append((a, middle, c))
            pieces.append((middle, b, c))
    return True
