"""Finds loose pieces that lie so near the rest of a mesh that it can stand in for them."""

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.processing.mesh.hausdorff import build_bvh, project
from farfield.processing.photomesh.distances import in_morton_order
from farfield.processing.photomesh.sheets import pieces_of

_FEW_TRIANGLES = 16
_MANY_SPECKS = 200


def specks_of(points: Floats, triangles: Ints, fixed: Mask, tolerance: float) -> Mask:
    """Their triangles. A piece with a `fixed` point is none."""
    piece, boxes = pieces_of(points, triangles)
    owner = piece[triangles[:, 0]]
    sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
    small = (sizes < tolerance) | (np.bincount(owner, minlength=len(boxes)) <= _FEW_TRIANGLES)
    small[piece[fixed]] = False

    def near_the_rest(chosen: Mask) -> Mask:
        near = chosen & (not chosen.all())
        if near.any():
            rest = in_morton_order(points.take(triangles[~near[owner]], axis=0))
            loose = points[near[piece]]
            found, weights = project(rest, build_bvh(rest), loose, np.zeros_like(loose))
            a, b, c = rest[found].transpose(1, 0, 2)
            gaps = a + weights[:, :1] * (b - a) + weights[:, 1:] * (c - a) - loose
            near[piece[near[piece]][np.linalg.norm(gaps, axis=1) > tolerance]] = False
        return np.asarray(near)

    gone = near_the_rest(small)
    left = np.flatnonzero(small & ~gone)
    if len(left) > _MANY_SPECKS:  # A swarm: the largest in each cube stands in for the others.
        left = left[np.argsort(-sizes[left], kind="stable")]
        cubes = np.floor(boxes[left].mean(axis=1) / tolerance)
        small[left[np.unique(cubes, axis=0, return_index=True)[1]]] = False
        gone = near_the_rest(small)
    return np.asarray(gone[owner])
