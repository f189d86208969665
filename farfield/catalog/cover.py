"""Where terrain gives way to other layers, and its triangles cut to fit."""

from collections.abc import Sequence
from functools import cached_property
from threading import Lock
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from farfield.aliases import Array, Floats, Ints, Mask


class CutMesh(NamedTuple):
    """The first vertices are the old ones. Each further one lies on an old triangle, or a wall."""

    positions: Floats
    triangles: Ints
    sources: Ints
    weights: Floats

    def carried(self, values: Array) -> Array:
        """The old vertices' values, for all vertices."""
        added = np.einsum("nk,nk...->n...", self.weights, values[self.sources])
        return np.concatenate([values, added.astype(values.dtype)])


class Cover:
    def __init__(self, shape: shapely.Geometry, rim: Floats, step: float) -> None:
        """`rim` has points of the covering surface along the outline, `step` metres apart."""
        self.shape, self.rim, self.step = shapely.orient_polygons(shape), rim, step
        shapely.prepare(self.shape)
        self._lock = Lock()  # a prepared shape serves one thread at a time

    @classmethod
    def joined(cls, covers: Sequence["Cover"]) -> "Cover":
        """No strip of terrain is left between those that abut."""
        if len(covers) == 1:
            return covers[0]
        gap = 4 * max(each.step for each in covers)
        grown = [each.shape.buffer(gap, join_style="mitre") for each in covers]
        shape = shapely.union_all(grown).buffer(-gap, join_style="mitre")
        return cls(shape, np.concatenate([each.rim for each in covers]), gap / 4)

    def holds(self, x: Floats | float, y: Floats | float) -> Mask:
        with self._lock:
            return np.asarray(shapely.contains_xy(self.shape, x, y))

    def reaches(self, low: Floats, high: Floats) -> tuple[Mask, Mask]:
        """For rows of boxes' corners: which it touches, and which it holds whole."""
        bounds = self.shape.bounds
        touched = ((low[:, :2] <= bounds[2:]) & (high[:, :2] >= bounds[:2])).all(axis=1)
        held = touched.copy()
        if touched.any():
            boxes = shapely.box(*low[touched, :2].T, *high[touched, :2].T)
            with self._lock:
                held[touched] = shapely.contains_properly(self.shape, boxes)
                touched[touched] = shapely.intersects(self.shape, boxes)
        return touched, held

    @cached_property
    def edges(self) -> Floats:
        """The start and the end of each piece of the outline. The cover is on their left."""
        rings = shapely.get_rings(shapely.get_parts(shapely.segmentize(self.shape, 2 * self.step)))
        return segments_of(rings)[0]

    def rim_heights(self, xy: Floats) -> Floats:
        """Of the covering surface, at places on the outline."""
        return np.asarray(self.rim[self._nearest.query(xy)[1], 2])

    def cut(self, positions: Floats, triangles: Ints) -> CutMesh:
        """Ground without what is covered, and with walls from its new edge to the cover's."""
        corners = positions[triangles]
        touched, held = self.reaches(corners.min(axis=1), corners.max(axis=1))
        crossed = np.flatnonzero(touched & ~held)
        outlines = shapely.polygons(corners[crossed, :, :2])
        with self._lock:
            meets = shapely.intersects(self.shape, shapely.convex_hull(outlines))
        touched[crossed] = meets
        # Upright ones are skirts, which would hang into the hole.
        meets &= shapely.area(outlines) > 1e-6 * self.step**2
        crossed, outlines = crossed[meets], outlines[meets]

        left, owner = shapely.get_parts(shapely.difference(outlines, self.shape), return_index=True)
        pieces = shapely.constrained_delaunay_triangles(left)
        pieces, part = shapely.get_parts(pieces, return_index=True)
        tops = shapely.get_coordinates(shapely.orient_polygons(pieces)).reshape(-1, 4, 2)[:, :3]
        ends, wall_owner = self._crossings(outlines)

        xy = np.concatenate([tops.reshape(-1, 2), np.tile(ends, (1, 2, 1)).reshape(-1, 2)])
        under = crossed[np.concatenate([owner[part].repeat(3), wall_owner.repeat(4)])]
        weights = _barycentric(corners[under, :, :2], xy)
        added = np.column_stack([xy, (weights * corners[under, :, 2]).sum(axis=1)])
        walls = added[3 * len(tops) :].reshape(-1, 4, 3)
        walls[:, 2:, 2] = self.rim_heights(ends.reshape(-1, 2)).reshape(-1, 2)
        # Whichever surface is higher, a wall faces the lower one.
        quads = 3 * len(tops) + 4 * np.arange(len(walls))[:, None] + (0, 1, 3, 0, 3, 2)
        new = np.concatenate([np.arange(3 * len(tops)), quads.ravel()]).reshape(-1, 3)
        kept = np.concatenate([triangles[~touched], len(positions) + new])
        return CutMesh(np.concatenate([positions, added]), kept, triangles[under], weights)

    @cached_property
    def _nearest(self) -> KDTree:
        return KDTree(self.rim[:, :2])

    @cached_property
    def _pieces(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.linestrings(self.edges))

    def _crossings(self, outlines: Array) -> tuple[Floats, Ints]:
        """The pieces of the outline within each triangle, and which triangle that is."""
        owner, edge = self._pieces.query(outlines, "intersects")
        inner = shapely.intersection(self._pieces.geometries[edge], outlines[owner])
        ends, which = segments_of(inner)
        along = np.diff(ends, axis=1) * np.diff(self.edges[edge[which]], axis=1)
        backwards = along.sum(axis=(1, 2)) < 0
        ends[backwards] = ends[backwards, ::-1]
        return ends, owner[which]


def segments_of(lines: Array) -> tuple[Floats, Ints]:
    """The start and the end of each segment that has a length, and the line that it is of."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    kept = (line[1:] == line[:-1]) & (xy[1:] != xy[:-1]).any(axis=1)
    return np.stack([xy[:-1], xy[1:]], axis=1)[kept], line[1:][kept]


def _barycentric(corners: Floats, xy: Floats) -> Floats:
    offsets = corners - xy[:, None]
    after, last = offsets[:, (1, 2, 0)], offsets[:, (2, 0, 1)]
    areas = after[..., 0] * last[..., 1] - after[..., 1] * last[..., 0]
    return np.asarray(areas / areas.sum(axis=1, keepdims=True))
