"""What all searches of a picture for features share: runs of pixels, and ranks of finds."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple, Protocol

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Ints32, Mask, Vector
from farfield.jit import borrowing
from farfield.render.pixel_rays import PixelRays, point_at
from farfield.render.semantics.box_grid import BoxGrid, cells_under
from farfield.render.semantics.features import MarkPicker
from farfield.render.semantics.picking import LEAST_SLACK, NEAREST_FAR_FIELD_PIXEL

NO_FEATURE = -1
MET, OWN, HELD, ON_AREA = range(4)
"""The ways to find a feature, in the order in which `Picker.pick` tries them."""
WAY_SHIFT = 61
WORST = (1 << 63) - 1
_STRIPS, _MOST_THREADS = 6, 4
_LEAST_STRIP_PIXELS, _STRIP_PIXELS = 1 << 16, 1 << 18
_LONGEST_RUN = 32
_DEEPEST_RUN = 24.0
"""Metres; and as many again as it is long."""


class PixelSearch(NamedTuple):
    depth: Floats32
    rays: PixelRays
    error: float
    far_field: bool
    found: Ints32
    rank: Ints
    """Of what is found, where something is. The least wins, and a cast's is 0."""
    refused: Ints
    """For each pixel, a rank that a find must exceed; or empty."""
    layer: Array
    takes: Mask
    """For each layer, then the sea and the sky: whether its pixels are searched."""


class FeatureSource(Protocol):
    """A layer's features, in tiles."""

    @property
    def boxes(self) -> Floats:
        """Each tile's lowest and highest corner."""

    @property
    def counts(self) -> list[int]:
        """Of each tile's features."""

    def ids(self) -> Iterator[str]:
        """Tile by tile."""

    def mark(self, tile: int, first: int, eye: Floats, search: PixelSearch, runs: Ints32) -> None:
        """Offer these pixels the tile's features, which are numbered from `first`."""


class MarkSearch(NamedTuple):
    """Of a whole picture, once all other features are found."""

    depth: Floats32
    layer: Array
    rays: PixelRays
    eye: Vector
    found: Ints32
    score: Ints
    """Of the mark that is found, or 0. The greatest wins."""
    height: int
    """The place of the layer that is searched, from the bottom."""


class MarkSource(Protocol):
    """A layer's lines, areas and markers."""

    @property
    def count(self) -> int: ...

    def ids(self) -> Iterator[str]: ...

    def mark(self, picker: MarkPicker, first: int, search: MarkSearch) -> None:
        """Offer all pixels the features in a frame's style. They are numbered from `first`."""


def in_strips(search: Callable[[slice], None], size: tuple[int, int]) -> None:
    """Call it for strips of rows, on a few threads. Strips bound the memory of a search."""
    (width, height), threads = size, min(os.cpu_count() or 1, _MOST_THREADS)
    pixels = min(max(width * height // _STRIPS, _LEAST_STRIP_PIXELS), _STRIP_PIXELS)
    step = -(-pixels // width)
    strips = [slice(top, min(top + step, height)) for top in range(0, height, step)]
    with ThreadPoolExecutor(threads, "farfield-features") as pool:
        list(pool.map(search, strips))


def layers_in(layer: Array, count: int) -> Mask:
    """Which of so many are at some pixel, in the order of `PixelSearch.takes`."""
    present = np.zeros(count, np.bool_)
    _note_layers(layer, present)
    return present


def open_runs(search: PixelSearch, eye: Floats) -> tuple[Ints32, Floats]:
    """The pixels that have no feature yet: a row, a first column and an end; and a box for each."""
    most = search.depth.size
    runs, reached = np.empty((most, 3), np.int32), np.empty((most, 2, 3))
    count = _find_runs(search, runs, reached)
    return runs[:count], reached[:count] + eye


def runs_by_tile(
    runs: Ints32, reached: Floats, grid: BoxGrid, boxes: Floats
) -> Iterator[tuple[int, Ints32]]:
    """The tiles that some run may show, each with those runs."""
    pairs = np.empty((2, 4 * len(reached)), np.int32)
    while (count := _pair(reached, grid, boxes, np.full(len(boxes), -1), pairs)) > pairs.shape[1]:
        pairs = np.empty((2, count), np.int32)
    tiles, members = pairs[:, :count]
    runs, counts = runs.take(members[np.argsort(tiles, kind="stable")], 0), np.bincount(tiles)
    ends = np.cumsum(counts)
    for tile in np.flatnonzero(counts).tolist():
        yield tile, runs[ends[tile] - counts[tile] : ends[tile]]


@borrowing
def slack_at(rays: PixelRays, error: float, far_field: bool, ahead: float) -> tuple[float, bool]:
    """How far a point may be from what it shows, and whether a stand-in may have drawn it."""
    pixel = (1.0 if rays.depth_range else ahead) * (1 / rays.focal)
    return LEAST_SLACK + error * pixel, far_field & (pixel >= NEAREST_FAR_FIELD_PIXEL)


@borrowing
def rank_of(way: int, distance: float, size: float) -> int:
    """It orders by the way, then by tenths of a millimetre, then by square metres."""
    return way << WAY_SHIFT | int(min(distance * 1e4, 5e8)) << 32 | int(min(size * 16, 4e9))


@borrowing
def rank_at(search: PixelSearch, x: int, y: int) -> int:
    return WORST if search.found[y, x] == NO_FEATURE else int(search.rank[y, x])


@borrowing
def offer(search: PixelSearch, x: int, y: int, feature: int, rank: int) -> None:
    if rank < rank_at(search, x, y) and not (len(search.refused) and rank <= search.refused[y, x]):
        search.found[y, x], search.rank[y, x] = feature, rank


@borrowing
def least(a: Vector, b: Vector, less: float) -> Vector:
    return min(a[0], b[0]) - less, min(a[1], b[1]) - less, min(a[2], b[2]) - less


@borrowing
def greatest(a: Vector, b: Vector, more: float) -> Vector:
    return max(a[0], b[0]) + more, max(a[1], b[1]) + more, max(a[2], b[2]) + more


@borrowing
def _note_layers(layer: Array, present: Mask) -> None:
    for y in range(len(layer)):
        low = high = layer[y, 0]
        for x in range(layer.shape[1]):  # vectorised, and most rows show one layer
            low, high = min(low, layer[y, x]), max(high, layer[y, x])
        for x in range(layer.shape[1] if low < high else 1):
            present[layer[y, x]] = True


@borrowing
def _find_runs(search: PixelSearch, runs: Ints32, reached: Floats) -> int:
    """Each has pixels of like depth, and a box from the eye around their points' slack."""
    depth, rays, found, count = search.depth, search.rays, search.found, 0
    layer, takes = search.layer, search.takes
    for y in range(len(depth)):
        end = 0
        while end < depth.shape[1]:
            first, end = end, end + 1
            near = far = depth[y, first]
            if not takes[layer[y, first]] or near == 0 or found[y, first] != NO_FEATURE:
                continue
            ahead = point_at(rays, first, y, near)[2]
            if rays.depth_range:
                leeway = (_DEEPEST_RUN + _LONGEST_RUN / rays.focal) / rays.depth_range
            else:
                leeway = near * min(_DEEPEST_RUN / ahead + _LONGEST_RUN / rays.focal, 0.5)
            lowest, highest = max(near - leeway, 1e-30), near + leeway
            stop = min(first + _LONGEST_RUN, depth.shape[1])
            while end < stop and lowest < depth[y, end] < highest and found[y, end] == NO_FEATURE:
                if not takes[layer[y, end]]:
                    break
                near, far, end = max(near, depth[y, end]), min(far, depth[y, end]), end + 1
            low, high = (np.inf, np.inf, np.inf), (-np.inf, -np.inf, -np.inf)
            for corner in range(4):
                x = first if corner & 1 else end - 1
                point, _, ahead = point_at(rays, x, y, near if corner & 2 else far)
                slack = slack_at(rays, search.error, False, ahead)[0]
                low = least(low, least(point, point, slack), 0.0)
                high = greatest(high, greatest(point, point, slack), 0.0)
            runs[count, 0], runs[count, 1], runs[count, 2] = y, first, end
            for axis in range(3):
                reached[count, 0, axis], reached[count, 1, axis] = low[axis], high[axis]
            count += 1
    return count


@borrowing
def _pair(reached: Floats, grid: BoxGrid, boxes: Floats, last_run: Ints, pairs: Ints32) -> int:
    """The tiles and runs whose boxes overlap, as many as fit. Returns how many there are."""
    count = 0
    for run in range(len(reached)):
        low, high = reached[run, 0], reached[run, 1]
        west, east, south, north = cells_under(grid, (low[0], low[1], 0.0), (high[0], high[1], 0.0))
        for row in range(south, north):
            cell = row * grid.columns
            for entry in range(grid.starts[cell + west], grid.starts[cell + east]):
                tile = grid.items[entry]
                overlap = last_run[tile] != run
                for axis in range(3):
                    overlap &= boxes[tile, 0, axis] <= high[axis]
                    overlap &= low[axis] <= boxes[tile, 1, axis]
                if overlap:
                    if count < pairs.shape[1]:
                        pairs[0, count], pairs[1, count] = tile, run
                    last_run[tile], count = run, count + 1
    return count
