"""An upper bound on the Hausdorff distance of two dense meshes.

As in `mesh/hausdorff.py`, a triangle is halved until one triangle of the other mesh is near all of
it. Here most are far smaller than the distance allowed, so the last one found is tried first.
"""

import math

import numpy as np

from farfield.aliases import Floats, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import (
    build_bvh,
    closest,
    corner,
    dot,
    minus,
    morton_order,
    nearest_triangle,
)

_PRECISION = 1.08
_DEEPEST = 200


def in_morton_order(corners: Floats) -> Floats:
    return corners.take(morton_order(corners, np.zeros(len(corners), np.int64)), axis=0)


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
            if _holds(other, at, p, q, r, enough * enough):
                continue
            middle = ((p[0] + q[0] + r[0]) / 3, (p[1] + q[1] + r[1]) / 3, (p[2] + q[2] + r[2]) / 3)
            at = nearest_triangle(other, boxes, middle, (0.0, 0.0, 0.0), at, stack)
            a, b, c = corner(other, at, 0), corner(other, at, 1), corner(other, at, 2)
            distance = math.sqrt(closest(middle, a, b, c)[0])
            if waiting == _DEEPEST:
                distance += math.sqrt(dot(minus(q, p), minus(q, p)))
            enough = max(enough, _PRECISION * distance)
            if _holds(other, at, p, q, r, enough * enough):
                continue
            for axis in range(3):
                pieces[waiting, 0, axis], pieces[waiting + 1, 0, axis] = p[axis], q[axis]
                pieces[waiting, 1, axis] = pieces[waiting + 1, 1, axis] = (p[axis] + q[axis]) / 2
                pieces[waiting, 2, axis] = pieces[waiting + 1, 2, axis] = r[axis]
            waiting += 2
    return enough
