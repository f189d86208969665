"""Fits one octree node: detects planes among its cells, textures them, and keeps the rest."""

import math
import zlib
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints32, Rows
from farfield.catalog.points import payload
from farfield.catalog.points.payload import ATLAS, Precision, QuadAtlas
from farfield.processing.points import clustering, plane_textures
from farfield.processing.points.atlas import place_tiles
from farfield.processing.points.clustering import Cells, PointRows
from farfield.processing.points.octree import Cube
from farfield.processing.points.plane_detection import MAX_QUADS, MIN_CELLS, PLANE, find_planes
from farfield.processing.points.plane_textures import TexelLimits

POINT_ERROR = math.sqrt(3) / 2
"""In cells: from a cell's centre to its corner. Planes stay within it too, so that a node with
planes is never refined sooner than one of plain points."""

_ROUNDING = 0.005
_WIDEST_BRIDGE = 2.6
_STEPS = {Precision.CELL: 1, Precision.HALF: 2, Precision.STEP: payload.STEPS}
_FEW_POINTS = 256


class CellHulls(NamedTuple):
    """Points whose convex hull, cell by cell, holds all source points; and each one's cell."""

    points: PointRows
    owners: Ints32


@dataclass
class OctreeNode:
    cube: Cube
    box: Floats
    """In cells. It bounds the source points, and after fitting all that the node draws."""
    cells: int
    is_leaf: bool
    children: list["OctreeNode"] = field(default_factory=list)
    error: float = 0.0
    """In cells."""
    points: Rows = field(default_factory=lambda: np.empty(0, payload.STORED_POINT))
    atlas: QuadAtlas | None = None


class NodeFitter:
    """Fits nodes one after another, with the same working memory."""

    def __init__(self, with_planes: bool) -> None:
        self.grid = np.full(clustering.SPAN**3, clustering.EMPTY, np.int32)
        self._with_planes = with_planes
        self._counts = np.zeros(len(self.grid), np.float32)
        self._planes = np.zeros(MAX_QUADS + 1, PLANE)

    def fit(self, node: OctreeNode, cells: Cells, hull: CellHulls, allowed: float) -> None:
        """Fill in what the node draws. Planes keep within `allowed` cells of the source."""
        clustering.measure_spacing(cells, self._counts)
        if self._with_planes and node.cells >= MIN_CELLS:
            clustering.mark(self.grid, cells, True)
            self._fit_planes(node, cells, hull, allowed)
            clustering.mark(self.grid, cells, False)
        precision = Precision.CELL
        if node.is_leaf:  # Seen from nearby, the centres of cells would show as a lattice.
            precision = Precision.STEP if node.cells <= _FEW_POINTS else Precision.HALF
        points = np.zeros(node.cells, payload.STORED_POINT)
        count, error = clustering.remaining_points(cells, _STEPS[precision], points)
        points = points[:count]
        points["precision"] = precision
        node.points = points.take(np.argsort(payload.morton(points["position"] // payload.STEPS)))
        node.error = max(node.error, error) + _ROUNDING
        node.box += [[-node.error], [node.error]]
        if node.atlas:
            plane_textures.enclose_quads(self._planes[: len(node.atlas.quads)], node.box)

    def _fit_planes(self, node: OctreeNode, cells: Cells, hull: CellHulls, allowed: float) -> None:
        seed = zlib.crc32(repr(tuple(node.cube)).encode())
        # Leaves are seen magnified, where slices would show as slices.
        count = find_planes(cells, self.grid, self._planes, seed, not node.is_leaf)
        if not count:
            return
        quads = _quads(self._planes[:count])
        while not place_tiles(quads[:count], np.zeros(ATLAS, np.int32)):
            count -= 1
            cells["quad"][cells["quad"] == count] = clustering.EMPTY
        planes, quads = self._planes[:count], quads[:count]
        # A wide bridge raises the parent's error, which only pays where little else is drawn.
        is_flat = node.is_leaf and planes["cells"] @ planes["is_surface"] > 0.75 * node.cells
        bridge = max(allowed, min(1.35 * float(planes["spacing"][0]), _WIDEST_BRIDGE) * is_flat)
        limits = TexelLimits(allowed, float(bridge), node.is_leaf)
        to_texel = plane_textures.release_outliers(cells, planes, *hull, limits)

        texels = int(quads["size"].prod(axis=1).sum())
        node.atlas = QuadAtlas(
            quads,
            np.zeros((texels, 4), np.uint8),
            np.zeros(texels, np.uint8),
            np.zeros(texels, np.float32),
            np.zeros(texels, np.uint32),
        )
        to_source = plane_textures.rasterize(cells, self.grid, planes, node.atlas, limits)
        as_points = 0.0 if node.is_leaf else clustering.farthest_from_centre(cells)
        node.error = max(to_texel, to_source, as_points)


def _quads(planes: Rows) -> Rows:
    quads = np.zeros(len(planes), payload.QUAD)
    for key in ("axis", "slope", "offset"):
        quads[key] = planes[key]
    quads["first"], quads["size"] = planes["first"] - 1, planes["last"] - planes["first"] + 3
    quads["spacing"] = np.searchsorted(clustering.SPACING_STEPS, planes["spacing"])
    return quads
