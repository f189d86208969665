"""A mesh that knows its distance from the source, and how it is joined and simplified."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from farfield.aliases import Floats, Ints, Mask
from farfield.processing.mesh.hausdorff import build_bvh, morton_order, project
from farfield.processing.photomesh.collapses import RADIUS, collapse
from farfield.processing.photomesh.welding import is_proper, planes_of, stitch, weld


class BoundedMesh(NamedTuple):
    points: Floats
    triangles: Ints
    deviations: Floats
    """A row for each triangle: see `collapses.py`."""

    @property
    def error(self) -> float:
        """A bound on the Hausdorff distance to the source."""
        return float(self.deviations[:, RADIUS].max(initial=0))

    def take(self, rows: Mask | Ints) -> "BoundedMesh":
        """These triangles, with only the points that they use."""
        triangles, used = self.triangles[rows], np.zeros(len(self.points), np.bool_)
        used[triangles] = True
        renumbered = (np.cumsum(used) - 1)[triangles]
        return BoundedMesh(self.points[used], renumbered, self.deviations[rows])


def joined(meshes: Sequence[BoundedMesh], boxes: Sequence[Floats], box: Floats) -> BoundedMesh:
    """One mesh from those of the `boxes` that a box was cut into."""
    starts = np.cumsum([0, *(len(mesh.points) for mesh in meshes)])
    points, rows = weld(np.concatenate([mesh.points for mesh in meshes]))
    triangles = np.concatenate([m.triangles + n for m, n in zip(meshes, starts, strict=False)])
    on_cut = np.zeros(len(points), np.bool_)
    for axis in range(3):
        for plane in {each[end, axis] for each in boxes for end in (0, 1)} - {*box[:, axis]}:
            on_cut |= points[:, axis] == plane
    triangles, origins = stitch(points, rows[triangles], on_cut)
    deviations = np.concatenate([mesh.deviations for mesh in meshes])[origins]
    return BoundedMesh(points, np.ascontiguousarray(triangles), deviations)


def exact(corners: Floats) -> tuple[BoundedMesh, Mask]:
    """The mesh of some of the source's triangles, and which of them it has."""
    points, rows = weld(corners[..., :3].reshape(-1, 3))
    proper = is_proper(triangles := rows.reshape(-1, 3))
    return BoundedMesh(points, triangles[proper], np.zeros((proper.sum(), RADIUS + 1))), proper


def simplified(mesh: BoundedMesh, box: Floats, tolerance: float, *, border: bool) -> BoundedMesh:
    """What lies on the box's sides stays on them, and without `border` is not changed at all."""
    planes = planes_of(mesh.points, box)
    mesh = BoundedMesh(mesh.points, mesh.triangles.copy(), mesh.deviations.copy())
    collapse(*mesh, planes, (planes != 0) & (not border), tolerance)
    return mesh.take(mesh.triangles[:, 0] >= 0)


def without_specks(mesh: BoundedMesh, box: Floats | None, tolerance: float) -> BoundedMesh:
    """Without the loose pieces that the rest stands in for, unless they reach the box's sides."""
    points, triangles, _ = mesh
    links = triangles[:, [0, 0]].ravel(), triangles[:, 1:].ravel()
    graph = coo_array((np.ones(len(links[0]), np.bool_), links), (len(points), len(points)))
    count, piece = connected_components(graph, directed=False)
    order = np.argsort(piece, kind="stable")
    starts = np.searchsorted(piece[order], np.arange(count))
    low, high = (each.reduceat(points[order], starts) for each in (np.minimum, np.maximum))
    middle, reach = (low + high) / 2, np.linalg.norm(high - low, axis=1) / 2
    small = reach < tolerance / 2
    if box is not None:
        small[piece[planes_of(points, box) != 0]] = False
    # Where there are only specks, one in each cube stays.
    specks = np.flatnonzero(small)
    cubes = np.floor(middle[specks] / (tolerance / 2))
    if 2 * small[piece].sum() > len(points):
        small[specks[np.unique(cubes, axis=0, return_index=True)[1]]] = False
    if not small.any():
        return mesh
    owner = piece[triangles[:, 0]]
    rest = np.flatnonzero(~small[owner])
    rest = rest[morton_order(points[triangles[rest]], np.zeros(len(rest), np.int64))]
    corners, specks = points[triangles[rest]], np.flatnonzero(small)
    found, weights = project(corners, build_bvh(corners), middle[specks], 0 * middle[specks])
    a, b, c = corners[found].transpose(1, 0, 2)
    nearest = a + weights[:, :1] * (b - a) + weights[:, 1:] * (c - a)
    own = np.zeros(count)
    np.maximum.at(own, owner, mesh.deviations[:, RADIUS])
    away = np.linalg.norm(nearest - middle[specks], axis=1) + (reach + own)[specks]
    small[specks] = near = away <= tolerance
    deviations = mesh.deviations.copy()
    np.maximum.at(deviations, rest[found[near]], away[near, None])
    return mesh._replace(deviations=deviations).take(~small[owner])
