"""A mesh that knows its distance from the source, and how it is joined and simplified."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.processing.photomesh.collapses import RADIUS, collapse
from farfield.processing.photomesh.cutting import measure
from farfield.processing.photomesh.sheets import separate, twins_of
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

    def take(self, rows: Mask) -> "BoundedMesh":
        """These triangles, with only the points that they use."""
        triangles = self.triangles.compress(rows, axis=0)
        used = np.zeros(len(self.points), np.bool_)
        used[triangles] = True
        renumbered = (np.cumsum(used) - 1)[triangles]
        points = self.points.compress(used, axis=0)
        return BoundedMesh(points, renumbered, self.deviations.compress(rows, axis=0))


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
    normals = measure(mesh.points.take(mesh.triangles, axis=0))[1]
    triangles, copied = separate(
        mesh.triangles, twins_of(mesh.triangles, normals, len(mesh.points))
    )
    mesh = BoundedMesh(mesh.points.take(copied, axis=0), triangles, mesh.deviations.copy())
    planes = planes_of(mesh.points, box)
    collapse(*mesh, planes, (planes != 0) & (not border), tolerance)
    return mesh.take(mesh.triangles[:, 0] >= 0)
