"""Samples a built terrain's heights at arbitrary points, for quantized-mesh tiles."""

import math

import numpy as np
from scipy import ndimage

from farfield.aliases import Box, Floats, Ints
from farfield.catalog.terrain.triangles import surface_of
from farfield.catalog.traversal import StoredTree
from farfield.sources import boxes
from farfield.sources.buildings.batch import run_of, starts_of

_ON_EDGE = 1e-7
_PATCH_SQUARES = 256


class VoidPatches:
    """Heights for the voids that a terrain encloses. One coarse grid makes all tiles agree."""

    def __init__(self, tree: StoredTree, box: Box) -> None:
        self._low, self._step = np.array(box[:2]), np.subtract(box[2:], box[:2]) / _PATCH_SQUARES
        along = np.arange(_PATCH_SQUARES + 1)
        x, y = np.meshgrid(*(self._low + along[:, None] * self._step).T, indexing="ij")
        heights = terrain_heights(tree, x.ravel(), y.ravel(), self._step.min() / 8).reshape(x.shape)
        void = np.isnan(heights)
        nearest = ndimage.distance_transform_edt(void, self._step, False, True)
        filled = heights[tuple(nearest)]
        heights[void] = ndimage.uniform_filter(filled, 5)[void]
        self._heights = np.where(ndimage.binary_fill_holes(~void), heights, np.nan)

    def at(self, x: Floats, y: Floats) -> Floats:
        """NaN beyond the terrain's outline."""
        places = (np.column_stack([x, y]) - self._low) / self._step
        return np.asarray(ndimage.map_coordinates(self._heights, places.T, order=1, mode="nearest"))


def terrain_heights(tree: StoredTree, x: Floats, y: Floats, error: float) -> Floats:
    """From the coarsest nodes within `error`; NaN where there is no terrain."""
    heights = np.full(len(x), np.nan)
    box = boxes.around(x, y) if len(x) else None
    for node in tree.cut(box, lambda node: node.row["error"] <= error) if box else ():
        low, high, origin, scale = (node.row[key] for key in ("low", "high", "origin", "scale"))
        near = np.flatnonzero((x >= low[0]) & (x <= high[0]) & (y >= low[1]) & (y <= high[1]))
        if len(near):
            stored, top, _ = surface_of(tree, node)
            places = (np.column_stack([x[near], y[near]]) - origin[:2]) / scale[:2]
            found = origin[2] + scale[2] * _interpolated(stored[top, :3].astype(float), places)
            heights[near] = np.fmax(heights[near], found)
    return heights


def _interpolated(corners: Floats, places: Floats) -> Floats:
    """The places are sorted into cells, and each triangle tries those in the cells of its box."""
    side = math.isqrt(len(places)) + 1
    low = places.min(axis=0)
    size = np.maximum(places.max(axis=0) - low, 1e-6) / (side - 0.5)
    cells = ((places - low) // size).astype(np.int64) @ (1, side)
    order, starts = np.argsort(cells), starts_of(np.bincount(cells, minlength=side * side))

    a, b, c = corners.transpose(1, 0, 2)
    least, most = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    first = ((least[:, :2] - _ON_EDGE - low) // size).clip(0, side).astype(np.int64)
    end = ((most[:, :2] + _ON_EDGE - low) // size + 1).clip(0, side).astype(np.int64)
    ab, ac = b - a, c - a
    area = ab[:, 0] * ac[:, 1] - ab[:, 1] * ac[:, 0]
    triangle, row = _ranges(first[:, 1], np.where(area == 0, first[:, 1], end[:, 1]))
    run, sorted_place = _ranges(
        starts[row * side + first[triangle, 0]], starts[row * side + end[triangle, 0]]
    )
    triangle, place = triangle[run], order[sorted_place]

    x, y = places[place, 0] - a[triangle, 0], places[place, 1] - a[triangle, 1]
    of_b = (x * ac[triangle, 1] - y * ac[triangle, 0]) / area[triangle]
    of_c = (y * ab[triangle, 0] - x * ab[triangle, 1]) / area[triangle]
    hit = np.minimum(np.minimum(of_b, of_c), 1 - of_b - of_c) >= -_ON_EDGE
    triangle, heights = triangle[hit], np.full(len(places), np.nan)
    heights[place[hit]] = a[triangle, 2] + of_b[hit] * ab[triangle, 2] + of_c[hit] * ac[triangle, 2]
    return heights


def _ranges(first: Ints, end: Ints) -> tuple[Ints, Ints]:
    """For every number in each of the ranges: which range, and the number."""
    starts = starts_of(end - first)
    which = run_of(starts)
    return which, np.arange(starts[-1]) + (first - starts[:-1])[which]
