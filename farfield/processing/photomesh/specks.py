"""Finds loose pieces that lie so near the rest of a mesh that it can stand in for them."""

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.processing.mesh.hausdorff import build_bvh, project
from farfield.processing.photomesh.distances import in_morton_order
from farfield.processing.photomesh.sheets import pieces_of

_FEW_TRIANGLES = 16
_MANY_SPECKS = 1500


def specks_of(points: Floats, triangles: Ints, fixed: Mask, tolerance: float) -> Mask:
    """Their triangles. A piece with a `fixed` point is none."""
    piece, boxes = pieces_of(points, triangles)
    owner = piece[triangles[:, 0]]
    sizes = np.linalg.norm(boxes[:, 1] - boxes[:, 0], axis=1)
    small = (sizes < tolerance) | (np.bincount(owner, minlength=len(boxes)) <= _FEW_TRIANGLES)
    small[piece[fixed]] = False
    specks = np.flatnonzero(small)
    if small.all() or len(specks) > _MANY_SPECKS:  # Then the largest in each cube stays.
        specks = specks[np.argsort(-sizes[specks], kind="stable")]
        cubes = np.floor(boxes[specks].mean(axis=1) / (2 * tolerance))
        small[specks[np.unique(cubes, axis=0, return_index=True)[1]]] = False
    if small.any():
        rest = in_morton_order(points.take(triangles[~small[owner]], axis=0))
        loose = points[small[piece]]
        found, weights = project(rest, build_bvh(rest), loose, np.zeros_like(loose))
        a, b, c = rest[found].transpose(1, 0, 2)
        gaps = a + weights[:, :1] * (b - a) + weights[:, 1:] * (c - a) - loose
        small[piece[small[piece]][np.linalg.norm(gaps, axis=1) > tolerance]] = False
    return np.asarray(small[owner])
