"""Simplifies a triangle mesh by half-edge collapses. The caller measures the resulting error.

The cost is the quadric of Garland and Heckbert, "Surface Simplification Using Quadric Error
Metrics" (1997). Sweeps with a rising threshold take the place of their queue.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Mask, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import cross, dot, minus

_THRESHOLDS = (1e-6, 0.003, 0.03, 0.1, 0.25, 0.5, 1.0, 1.0)
_MAX_NEIGHBOURS = 48


def collapse(points: Floats, triangles: Ints, reach: Floats) -> Ints:
    """The simplified triangles, -1 for those that vanish. `reach` is each vertex's tolerance."""
    ends = np.roll(triangles, -1, axis=1)
    keys = np.minimum(triangles, ends) * len(points) + np.maximum(triangles, ends)
    _, edge, uses = np.unique(keys, return_inverse=True, return_counts=True)
    boundary = (uses[edge] != 2).reshape(-1, 3)
    result = triangles.copy()
    quadrics, lists = _quadrics(points, triangles, boundary), _corner_lists(result, len(points))
    for threshold in np.repeat(_THRESHOLDS, 2):
        _sweep(points, result, quadrics, lists, reach, threshold)
    return result


@borrowing
def _at(points: Floats, vertex: int) -> Vector:
    return points[vertex, 0], points[vertex, 1], points[vertex, 2]


@borrowing
def _add_plane(quadric: Floats, normal: Vector, point: Vector, weight: float) -> None:
    plane = (normal[0], normal[1], normal[2], -dot(normal, point))
    weight /= dot(normal, normal) + 1e-300
    for i in range(4):
        for j in range(4):
            quadric[4 * i + j] += weight * plane[i] * plane[j]


@kernel
def _quadrics(points: Floats, triangles: Ints, boundary: Mask) -> Floats:
    """Error quadrics, with faces weighted by angle so that their triangulation does not matter."""
    quadrics = np.zeros((len(points), 16))
    for triangle in range(len(triangles)):
        for k in range(3):
            a, b = triangles[triangle, k], triangles[triangle, (k + 1) % 3]
            here = _at(points, a)
            along = minus(_at(points, b), here)
            other = minus(_at(points, triangles[triangle, (k + 2) % 3]), here)
            normal = cross(along, other)
            angle = math.atan2(math.sqrt(dot(normal, normal)), dot(along, other))
            _add_plane(quadrics[a], normal, here, angle / math.pi)
            if boundary[triangle, k]:
                for end in (a, b):
                    _add_plane(quadrics[end], cross(along, normal), here, 0.5)
    return quadrics


@kernel
def _corner_lists(triangles: Ints, count: int) -> tuple[Ints, Ints]:
    """For each vertex the first corner that uses it, and for each corner the next."""
    first, later = np.full(count, -1), np.empty(3 * len(triangles), np.int64)
    for at in range(len(later)):
        vertex = triangles[at // 3, at % 3]
        later[at], first[vertex] = first[vertex], at
    return first, later


@kernel
def _sweep(
    points: Floats,
    triangles: Ints,
    quadrics: Floats,
    lists: tuple[Ints, Ints],
    reach: Floats,
    threshold: float,
) -> None:
    (first, later), ring = lists, np.empty(_MAX_NEIGHBOURS, np.int64)
    for vertex in range(len(points)):
        count, at = 0, first[vertex]
        while at >= 0 and count < _MAX_NEIGHBOURS:
            if triangles[at // 3, 0] >= 0:
                ring[count] = at
                count += 1
            at = later[at]
        if at >= 0:
            continue
        target, least = -1, threshold * reach[vertex] ** 2
        for choice in range(2 * count):
            at = ring[choice // 2]
            other = triangles[at // 3, (at + 1 + choice % 2) % 3]
            there = _at(points, other)
            place, cost = (there[0], there[1], there[2], 1.0), 0.0
            for i in range(4):
                for j in range(4):
                    cost += quadrics[vertex, 4 * i + j] * place[i] * place[j]
            if cost < least and not _flips_triangles(points, triangles, ring[:count], other):
                target, least = other, cost
        if target < 0:
            continue
        first[vertex] = -1
        for i in range(16):
            quadrics[target, i] += quadrics[vertex, i]
        for i in range(count):
            at, row = ring[i], ring[i] // 3
            if triangles[row, (at + 1) % 3] == target or triangles[row, (at + 2) % 3] == target:
                triangles[row, 0] = triangles[row, 1] = triangles[row, 2] = -1
            else:
                triangles[row, at % 3] = target
                later[at], first[target] = first[target], at


@borrowing
def _flips_triangles(points: Floats, triangles: Ints, ring: Ints, target: int) -> bool:
    for at in ring:
        b, c = triangles[at // 3, (at + 1) % 3], triangles[at // 3, (at + 2) % 3]
        if b != target and c != target:
            edge = minus(_at(points, c), _at(points, b))
            old = cross(edge, minus(_at(points, triangles[at // 3, at % 3]), _at(points, b)))
            new = cross(edge, minus(_at(points, target), _at(points, b)))
            if dot(old, new) <= 0.4 * math.sqrt(dot(old, old) * dot(new, new)):
                return True
    return False
