"""Leaves out loose pieces that lie so near the rest of a mesh that it can stand in for them."""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import kernel
from farfield.processing.mesh.hausdorff import (
    build_bvh,
    closest,
    corner,
    morton_order,
    nearest_triangle,
)
from farfield.processing.photomesh.collapses import RADIUS
from farfield.processing.photomesh.sheets import pieces_of
from farfield.processing.photomesh.simplification import BoundedMesh

_FEW_TRIANGLES = 16
_MANY_SPECKS = 1500


def without_specks(mesh: BoundedMesh, fixed: Mask, tolerance: float) -> BoundedMesh:
    """A piece stays if it has a `fixed` point."""
    points, triangles, deviations = mesh
    piece, boxes = pieces_of(points, triangles)
    owner = piece[triangles[:, 0]]
    sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
    small = (sizes < tolerance) | (np.bincount(owner, minlength=len(boxes)) <= _FEW_TRIANGLES)
    small[piece[fixed]] = False
    specks = np.flatnonzero(small)
    if small.all() or len(specks) > _MANY_SPECKS:  # Then the largest in each cube stays.
        specks = specks[np.argsort(-sizes[specks], kind="stable")]
        cubes = np.floor(boxes[specks].mean(axis=1) / tolerance)
        small[specks[np.unique(cubes, axis=0, return_index=True)[1]]] = False
    if not small.any():
        return mesh
    corners = points.take(triangles, axis=0)
    loose, rest = np.flatnonzero(small[owner]), np.flatnonzero(~small[owner])
    rest = rest[morton_order(corners[rest], np.zeros(len(rest), np.int64))]
    others = corners[rest]
    found, ways = _ways_from(others, build_bvh(others), corners[loose], deviations[loose])
    small[owner[loose[ways[:, RADIUS] > tolerance]]] = False
    gone, deviations = small[owner[loose]], deviations.copy()
    np.maximum.at(deviations, rest[found[gone]], ways[gone])
    return mesh._replace(deviations=deviations).take(~small[owner])


@kernel
def _ways_from(
    rest: Floats, boxes: Floats, loose: Floats, deviations: Floats
) -> tuple[Ints, Floats]:
    """For each loose triangle one of the rest, and that one's deviation if it stands in.

    Corners map to their nearest points on it, and the points between them linearly.
    """
    found, ways = np.empty(len(loose), np.int64), np.zeros((len(loose), RADIUS + 1))
    stack, at = np.empty(128, np.int64), np.int64(0)
    for row in range(len(loose)):
        p, q, r = corner(loose, row, 0), corner(loose, row, 1), corner(loose, row, 2)
        middle = (p[0] + q[0] + r[0]) / 3, (p[1] + q[1] + r[1]) / 3, (p[2] + q[2] + r[2]) / 3
        at = nearest_triangle(rest, boxes, middle, (0.0, 0.0, 0.0), at, stack)  # type: ignore[arg-type, assignment]
        a, b, c = corner(rest, at, 0), corner(rest, at, 1), corner(rest, at, 2)  # type: ignore[arg-type]
        for point in (p, q, r):
            squared, s, t = closest(point, a, b, c)
            ways[row, RADIUS] = max(ways[row, RADIUS], math.sqrt(squared))
            for axis in range(3):
                way = point[axis] - a[axis] - s * (b[axis] - a[axis]) - t * (c[axis] - a[axis])
                ways[row, axis] = max(ways[row, axis], -way)
                ways[row, axis + 3] = max(ways[row, axis + 3], way)
        for column in range(RADIUS + 1):
            ways[row, column] += deviations[row, column]
        found[row] = at
    return found, ways
