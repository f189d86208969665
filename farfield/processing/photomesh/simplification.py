"""Joins the meshes of a node's children and simplifies them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.errors import FarfieldError
from farfield.processing.photomesh.collapses import collapse
from farfield.processing.photomesh.cutting import measure
from farfield.processing.photomesh.sheets import separate, twins_of
from farfield.processing.photomesh.specks import specks_of
from farfield.processing.photomesh.welding import is_proper, planes_of, stitch, weld

_KEPT_SHARE = 0.85
"""Of a tolerance. The rest is for the border."""
_ESTIMATED_FROM = 0.7
"""The tolerance in edges. Under it measuring is slow, and the collapses' own bound is tight."""
_ESTIMATED_SHARE = 0.8
"""Of the wanted error, for estimates: the measured one comes out larger."""
_REMEMBERED = 0.6
"""Of earlier estimates. Many steps slide along the surface, and take it nowhere."""
_MOST_ROUNDS = 60
_MOST_POINTS = 13_000
"""Each may have four skirts' feet, and all are counted in 16 bits."""


class BoundedMesh(NamedTuple):
    points: Floats
    triangles: Ints
    deviations: Floats
    """How far each triangle is from the source: see `collapses.py`."""
    estimated: bool
    """If so, the deviations are no bounds."""

    @property
    def corners(self) -> Floats:
        return np.asarray(self.points.take(self.triangles, axis=0))

    def take(self, kept: Mask) -> "BoundedMesh":
        """These triangles, with only the points that they use."""
        triangles = self.triangles.compress(kept, axis=0)
        used = np.zeros(len(self.points), np.bool_)
        used[triangles] = True
        points, renumbered = self.points.compress(used, axis=0), (np.cumsum(used) - 1)[triangles]
        return BoundedMesh(points, renumbered, self.deviations[kept], self.estimated)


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
    estimated = any(mesh.estimated for mesh in meshes)
    return BoundedMesh(points, np.ascontiguousarray(triangles), deviations, estimated)


def exact(corners: Floats) -> tuple[BoundedMesh, Mask]:
    """The mesh of some of the source's triangles, and which of them it has."""
    points, rows = weld(corners[..., :3].reshape(-1, 3))
    proper = is_proper(triangles := rows.reshape(-1, 3))
    return BoundedMesh(points, triangles[proper], np.zeros(proper.sum()), False), proper


def simplified(
    mesh: BoundedMesh, box: Floats, wanted: float, most: int
) -> tuple[BoundedMesh, BoundedMesh]:
    """A mesh whose border along the box is unchanged, and one of at most `most` triangles.

    The second's error is about `wanted`, if that leaves so few.
    """
    edge = math.sqrt(2 * measure(mesh.corners)[0].sum() / len(mesh.triangles))
    for attempt in range(_MOST_ROUNDS):
        if mesh.estimated or wanted > _ESTIMATED_FROM * edge:
            mesh = mesh._replace(estimated=True, deviations=_REMEMBERED * mesh.deviations)
        tolerance = wanted * (_ESTIMATED_SHARE if mesh.estimated else 1)
        mesh = _collapsed(_parted(mesh), box, _KEPT_SHARE * tolerance, border=False)
        if mesh.estimated:
            mesh = _parted(mesh)
            mesh = _without_specks(mesh, planes_of(mesh.points, box) != 0, _KEPT_SHARE * tolerance)
        drawn = _collapsed(mesh, box, tolerance, border=True)
        if mesh.estimated and attempt and len(drawn.points) > most / 2:
            drawn = _parted(drawn)
            drawn = _without_specks(drawn, np.zeros(len(drawn.points), np.bool_), tolerance)
        excess = max(len(drawn.triangles) / most, len(drawn.points) / _MOST_POINTS)
        if excess <= 1:
            return mesh, drawn
        wanted *= 1.05 * excess
    raise FarfieldError(f"the mesh is too tangled to simplify near {box[0, 0]}, {box[0, 1]}")


def _parted(mesh: BoundedMesh) -> BoundedMesh:
    twins = twins_of(mesh.triangles, measure(mesh.corners)[1], len(mesh.points))
    triangles, copied = separate(mesh.triangles, twins)
    return mesh._replace(points=mesh.points.take(copied, axis=0), triangles=triangles)


def _collapsed(mesh: BoundedMesh, box: Floats, tolerance: float, *, border: bool) -> BoundedMesh:
    """What lies on the box's sides stays on them, and without `border` is not changed at all."""
    mesh = mesh._replace(triangles=mesh.triangles.copy(), deviations=mesh.deviations.copy())
    planes = planes_of(mesh.points, box)
    fixed = (planes != 0) & (not border)
    collapse(mesh.points, mesh.triangles, mesh.deviations, planes, fixed, tolerance, mesh.estimated)
    return mesh.take(mesh.triangles[:, 0] >= 0)


def _without_specks(mesh: BoundedMesh, fixed: Mask, tolerance: float) -> BoundedMesh:
    return mesh.take(~specks_of(mesh.points, mesh.triangles, fixed, tolerance))
