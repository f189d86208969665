"""An upper bound on the Hausdorff distance of two dense meshes.

As in `mesh/hausdorff.py`, a triangle is halved until one triangle of the other mesh is near all of
it. Here most are about as small as the distance allowed, so any such triangle will do, and the
nearest is looked for only where there is none.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import (
    LEAF,
    build_bvh,
    closest,
    corner,
    dot,
    minus,
    nearest_triangle,
)

_PRECISION = 1.08
_DEEPEST = 200


def morton_rows(points: Floats) -> Ints:
    """An order that keeps neighbours together."""
    return np.sort(_morton_keys(np.ascontiguousarray(points))) & 0xFFFFFFF


@kernel
def _morton_keys(points: Floats) -> Ints:
    """Each has its row in the low 28 bits, so that a plain sort will do."""
    low, side, keys = np.empty(3), 1e-9, np.empty(len(points), np.int64)
    for axis in range(3):
        low[axis], high = np.inf, -np.inf
        for row in range(len(points)):
            low[axis], high = min(low[axis], points[row, axis]), max(high, points[row, axis])
        side = max(side, high - low[axis])
    for row in range(len(points)):
        keys[row] = row
        for axis in range(3):
            spread = int((points[row, axis] - low[axis]) * (1023 / side))
            spread = (spread | spread << 16) & 0x30000FF
            spread = (spread | spread << 8) & 0x300F00F
            spread = (spread | spread << 4) & 0x30C30C3
            keys[row] |= ((spread | spread << 2) & 0x9249249) << 28 + axis
    return keys


def triangle_order(corners: Floats) -> Ints:
    return morton_rows(corners[:, 0] + corners[:, 1] + corners[:, 2])


def in_morton_order(corners: Floats) -> Floats:
    return corners.take(triangle_order(corners), axis=0)


def hausdorff_bound(fine: Floats, coarse: Floats, enough: float) -> float:
    """Of triangles' corners. It is not made tighter than `enough`."""
    fine, coarse = in_morton_order(fine), in_morton_order(coarse)
    enough = _one_way(fine, coarse, build_bvh(coarse), enough)
    return _one_way(coarse, fine, build_bvh(fine), enough)


@borrowing
def _holds(other: Floats, at: int, p: Vector, q: Vector, r: Vector, squared: float) -> bool:
    """The distance to one triangle is convex, so it is greatest at a corner."""
    a, b, c = corner(other, at, 0), corner(other, at, 1), corner(other, at, 2)
    if closest(p, a, b, c)[0] > squared or closest(q, a, b, c)[0] > squared:
        return False
    return closest(r, a, b, c)[0] <= squared


@borrowing
def _reach(boxes: Floats, node: int, p: Vector, q: Vector, r: Vector) -> float:
    """Squared, from a box to the furthest of three points."""
    to_p = to_q = to_r = 0.0
    for axis in range(3):
        low, high = boxes[node, axis], -boxes[node, axis + 3]
        to_p += max(low - p[axis], p[axis] - high, 0.0) ** 2
        to_q += max(low - q[axis], q[axis] - high, 0.0) ** 2
        to_r += max(low - r[axis], r[axis] - high, 0.0) ** 2
    return max(to_p, to_q, to_r)


@borrowing
def _holder(
    other: Floats,
    boxes: Floats,
    at: int,
    p: Vector,
    q: Vector,
    r: Vector,
    squared: float,
    stack: Ints,
) -> int:
    """A triangle that holds this one, or -1. The search widens from the triangle `at`."""
    if _holds(other, at, p, q, r, squared):
        return at
    leaves = len(boxes) // 2
    above = leaves + at // LEAF
    stack[0], waiting = above, 1
    while waiting or above > 1:
        if waiting:
            waiting -= 1
            node = stack[waiting]
        else:
            node, above = above ^ 1, above >> 1
        if _reach(boxes, node, p, q, r) > squared:
            continue
        if node < leaves:
            stack[waiting], stack[waiting + 1] = 2 * node + 1, 2 * node
            waiting += 2
            continue
        first = (node - leaves) * LEAF
        for row in range(first, min(first + LEAF, len(other))):
            if _holds(other, row, p, q, r, squared):
                return int(row)
    return -1


@kernel
def _one_way(corners: Floats, other: Floats, boxes: Floats, enough: float) -> float:
    stack, pieces, at = np.empty(128, np.int64), np.empty((_DEEPEST + 2, 3, 3)), len(other) // 2
    for triangle in range(len(corners)):
        for k in range(3):
            pieces[0, k, 0], pieces[0, k, 1], pieces[0, k, 2] = corner(corners, triangle, k)
        waiting = 1
        while waiting:
            waiting -= 1
            p, q = corner(pieces, waiting, 0), corner(pieces, waiting, 1)
            r = corner(pieces, waiting, 2)
            for _ in range(2):
                pq, qr, rp = minus(q, p), minus(r, q), minus(p, r)
                if dot(pq, pq) < max(dot(qr, qr), dot(rp, rp)):
                    p, q, r = q, r, p
            found = _holder(other, boxes, at, p, q, r, enough * enough, stack)
            if found >= 0:
                at = found
                continue
            length = math.sqrt(dot(minus(q, p), minus(q, p)))
            if length < enough / 2 or waiting == _DEEPEST:
                at = nearest_triangle(other, boxes, p, (0.0, 0.0, 0.0), at, stack)
                a, b, c = corner(other, at, 0), corner(other, at, 1), corner(other, at, 2)
                distance = math.sqrt(closest(p, a, b, c)[0]) + length * (waiting == _DEEPEST)
                enough = max(enough, _PRECISION * distance)
                if _holds(other, at, p, q, r, enough * enough):
                    continue
            for axis in range(3):
                pieces[waiting, 0, axis], pieces[waiting + 1, 0, axis] = p[axis], q[axis]
                pieces[waiting, 1, axis] = pieces[waiting + 1, 1, axis] = (p[axis] + q[axis]) / 2
                pieces[waiting, 2, axis] = pieces[waiting + 1, 2, axis] = r[axis]
            waiting += 2
    return enough
