"""A terrain's heights on a grid, from its stored samples or triangles and with no device."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Box, Bytes, Floats, Floats32, Ints, Mask, Rows
from farfield.analysis.grid import CellGrid
from farfield.catalog.container import Container
from farfield.catalog.nodes import NONE, PART
from farfield.catalog.terrain.mesh_codec import (
    GRID,
    HEADER,
    MAX_VERTICES,
    _from_varints,
    _unzigzag,
    predict_grid_height,
)
from farfield.catalog.terrain.payload import GEOMETRY
from farfield.catalog.terrain.samples import SampledTree, ShardSamples
from farfield.catalog.traversal import _DEEPEST, StoredTree
from farfield.jit import borrowing, kernel

_GEOMETRY = 0
_ON_EDGE = 1e-6
_SPACINGS_AN_ERROR = 20
"""Where a larger error is allowed, most samples would be decoded for nothing."""
_PART_BYTES = np.dtype((np.void, PART.itemsize))
"""numpy joins structured arrays field by field, which is slow."""


class TerrainCut:
    """The coarsest nodes in a box that are within an error. None is read until it is needed."""

    def __init__(self, trees: Sequence[StoredTree], box: Box, error: float) -> None:
        runs = [(tree, *run) for tree in trees for run in _cut(tree, box, error)]
        self._runs = [(tree, container) for tree, container, _ in runs]
        self._samples = [_samples_of(*run, error) for run in runs]
        self._run = np.repeat(np.arange(len(runs)), [len(rows) for *_, rows in runs])
        slots = [container.page.nodes["parts"][rows, _GEOMETRY] for _, container, rows in runs]
        self._index = np.concatenate([np.empty(0, np.int64), *slots])
        parts = (
            run[1].page.parts[own].view(_PART_BYTES) for run, own in zip(runs, slots, strict=True)
        )
        self._parts = np.concatenate([np.empty(0, _PART_BYTES), *parts]).view(PART)
        tables = [container.page.nodes[rows] for _, container, rows in runs]
        low, high, origin, scale = (
            np.concatenate([np.empty((0, 3)), *(table[key] for table in tables)])
            for key in ("low", "high", "origin", "scale")
        )
        self._bounds, self._placings = np.hstack([low, high]), np.hstack([origin, scale])
        self._bounds[:, 5] += np.concatenate([np.empty(0), *(table["error"] for table in tables)])
        self.error = self.source_error = 0.0
        for table, samples in zip(tables, self._samples, strict=True):
            own = samples.error if samples else float(table["error"].max())
            self.source_error = max(self.source_error, own)
            if not samples:
                inner = table["error"][table["child_count"] > 0]
                self.error = max(self.error, float(inner.max(initial=0)))

    def tops(self, grid: CellGrid, side: int) -> Floats32:
        """For each square of `side` + 1 centres, a height that none exceeds; NaN beside the data.

        Neighbouring squares share their edges.
        """
        tops = np.full((grid.height // side, grid.width // side), np.nan, np.float32)
        x, y = float(grid.x[0]), float(grid.y[0])
        _raise_tops(self._bounds, x, y, grid.resolution * side, tops)
        return tops

    def heights(self, grid: CellGrid) -> Floats32:
        """At the centres of the cells; NaN beside the data."""
        heights = np.full(grid.shape, np.nan, np.float32)
        step, near = grid.resolution, np.empty(len(self._index), np.int64)
        x, y = grid.west + step / 2, grid.north - step / 2
        east, south = x + (grid.width - 1) * step, y - (grid.height - 1) * step
        near = near[: _touching(self._bounds, x, south, east, y, near)]
        touched = {run: self._samples[run] for run in set(self._run[near].tolist())}
        for samples in set(filter(None, touched.values())):
            samples.raise_grid(grid.x, grid.y, heights)
        if all(touched.values()):
            return heights
        near = near[np.isin(self._run[near], [run for run in touched if not touched[run]])]
        # Where the origin is and how far one stored unit goes, in columns, rows and metres up.
        placings = (self._placings[near] - (x, y, 0, 0, 0, 0)) / (step, -step, 1, step, -step, 1)
        misfits = np.abs(placings[:, :2] - placings[:, :2].round()) + np.abs(
            placings[:, 3:5] - (1, -1)
        )
        aligned, runs = misfits.max(axis=1, initial=0) < _ON_EDGE, self._run[near]
        parts = self._parts.take(near)
        # Leaves are small, and threads would spend their time in turns at Python for each.
        copied = aligned & (parts["form"] == GRID) & (parts["link"] == NONE)
        for run in set(runs[copied].tolist()):
            own = np.flatnonzero(copied & (runs == run))
            stored = np.frombuffer(
                self._runs[run][1].read_parts(grids := parts.take(own)), np.uint8
            )
            _copy_grids(stored, grids, own, placings, heights, copied)
        for at in np.flatnonzero(~copied).tolist():
            (tree, container), part = self._runs[runs[at]], parts[at]
            if part["pool"].decode() != GEOMETRY:
                raise container.damaged("a terrain node's first part is no mesh")
            words = tree._decoded(container, int(self._index[near[at]])).view(np.uint16)
            vertices, indices, *_ = part["shape"].tolist()
            _rasterise(words, vertices, indices, placings[at], bool(aligned[at]), heights)
        return heights


def _samples_of(
    tree: StoredTree, container: Container, rows: Ints, error: float
) -> ShardSamples | None:
    """Those that take the place of a run of nodes, if there are any and they are needed."""
    if not isinstance(tree, SampledTree):
        return None
    part = container.page.parts[container.page.nodes["parts"][rows[0], _GEOMETRY]]
    samples = tree.samples(tree._linked(container, part))
    return samples if samples and error * _SPACINGS_AN_ERROR < min(samples.step) else None


def _cut(tree: StoredTree, box: Box, error: float) -> Iterator[tuple[Container, Ints]]:
    """As `StoredTree.cut`, in rows of shards, a level at a time: leaves are small and many."""
    first = tree.entry.first_root
    waiting = [(tree.scene.catalog, np.arange(first, first + tree.entry.root_count), 0)]
    while waiting:
        container, rows, depth = waiting.pop()
        table = container.page.nodes
        if depth > _DEEPEST or rows.max(initial=-1) >= len(table):
            raise container.damaged("a child is out of range")
        low, high = table["low"][rows, :2], table["high"][rows, :2]
        rows = rows[((low <= box[2:]) & (high >= box[:2])).all(axis=1)]
        ends = (table["child_count"][rows] == 0) | (table["error"][rows] <= error)
        ends &= table["parts"][rows, _GEOMETRY] != NONE
        holders = container.page.parts["link"][table["parts"][last := rows[ends], _GEOMETRY]]
        for link in set(holders.tolist()):
            yield container, last[holders == link]
        links = table["link"][parents := rows[~ends]]
        for link in set(links.tolist()):
            own = parents[links == link]
            counts = table["child_count"][own].astype(np.int64)
            children = np.repeat(table["first_child"][own] - counts.cumsum() + counts, counts)
            holder = tree._linked(container, table[own[0]])
            waiting.append((holder, children + np.arange(len(children)), depth + 1))


@borrowing
def _touching(
    bounds: Floats, west: float, south: float, east: float, north: float, found: Ints
) -> int:
    count = 0
    for index in range(len(bounds)):
        across = bounds[index, 0] <= east + _ON_EDGE and bounds[index, 3] >= west - _ON_EDGE
        if across and bounds[index, 1] <= north + _ON_EDGE and bounds[index, 4] >= south - _ON_EDGE:
            found[count] = index
            count += 1
    return count


@borrowing
def _raise_tops(bounds: Floats, x: float, y: float, side: float, tops: Floats32) -> None:
    for box in bounds:
        left, right = (box[0] - x) / side - _ON_EDGE, (box[3] - x) / side + _ON_EDGE
        top, bottom = (y - box[4]) / side - _ON_EDGE, (y - box[1]) / side + _ON_EDGE
        for row in range(max(math.floor(top), 0), min(math.floor(bottom) + 1, len(tops))):
            for column in range(
                max(math.floor(left), 0), min(math.floor(right) + 1, tops.shape[1])
            ):
                if not tops[row, column] >= box[5]:
                    tops[row, column] = box[5]


@kernel
def _copy_grids(
    stored: Bytes, parts: Rows, nodes: Ints, placings: Floats, heights: Floats32, copied: Mask
) -> None:
    """`stored` has the bytes of the `parts` of `nodes`. Each is marked if it could be copied."""
    start = 0
    for index, node in enumerate(nodes):
        end = start + parts[index].raw_size
        indices = parts[index]["shape"][1]
        copied[node] = _copy_samples(stored[start:end], indices, placings[node], heights)
        start = end


@kernel
def _copy_samples(stored: Bytes, indices: int, placing: Floats, heights: Floats32) -> bool:
    """Raise the heights to those of a `GRID` mesh with no voids, and spare making its triangles."""
    numbers = _from_varints(stored)
    if len(numbers) < HEADER or max(numbers[0], numbers[1]) > MAX_VERTICES:
        return False
    width, height, pitch = numbers[0], numbers[1], numbers[0] + 1
    if indices != 6 * width * height or HEADER + pitch * (height + 1) > len(numbers):
        return False
    z, left, bottom = numbers[HEADER:], round(placing[0]), round(placing[1])
    for y in range(height + 1):
        for x in range(pitch):
            at, row, column = y * pitch + x, bottom - y, left + x
            z[at] = predict_grid_height(z, at, x, y, pitch) + _unzigzag(z[at])
            if 0 <= row < len(heights) and 0 <= column < heights.shape[1]:
                found = placing[2] + placing[5] * z[at]
                if not heights[row, column] >= found:
                    heights[row, column] = found
    return True


@borrowing
def _rasterise(
    words: NDArray[np.uint16],
    vertices: int,
    indices: int,
    placing: Floats,
    on_samples: bool,
    heights: Floats32,
) -> None:
    """Raise the heights to a node's triangles."""
    rows, columns = heights.shape
    left, top, base, across, down, rise = placing
    # On the terrain's own samples, a triangle of half a square holds none but its corners.
    least_area = 2 if on_samples else 1
    if on_samples:
        first_column, first_row = round(left), round(top)
        for at in range(0, 4 * vertices, 4):
            row, column = first_row - np.int64(words[at + 1]), first_column + np.int64(words[at])
            if 0 <= row < rows and 0 <= column < columns and not words[at + 3]:
                z = base + rise * words[at + 2]
                if not heights[row, column] >= z:
                    heights[row, column] = z
    for at in range(4 * vertices, 4 * vertices + indices, 3):
        a, b, c = 4 * np.int64(words[at]), 4 * np.int64(words[at + 1]), 4 * np.int64(words[at + 2])
        ax, ay = np.int64(words[a]), np.int64(words[a + 1])
        bx, by = np.int64(words[b]) - ax, np.int64(words[b + 1]) - ay
        cx, cy = np.int64(words[c]) - ax, np.int64(words[c + 1]) - ay
        area = bx * cy - by * cx
        if area < least_area:
            continue
        az = base + rise * words[a + 2]
        bz, cz = base + rise * words[b + 2] - az, base + rise * words[c + 2] - az
        a_column, a_row = left + across * ax, top + down * ay
        start = max(math.ceil(a_column + across * min(0, bx, cx) - _ON_EDGE), 0)
        end = min(math.floor(a_column + across * max(0, bx, cx) + _ON_EDGE) + 1, columns)
        above = max(math.ceil(a_row + down * max(0, by, cy) - _ON_EDGE), 0)
        below = min(math.floor(a_row + down * min(0, by, cy) + _ON_EDGE) + 1, rows)
        per_column, per_row = 1 / (across * area), 1 / (down * area)
        for row in range(above, below):
            v = (row - a_row) * per_row
            for column in range(start, end):
                u = (column - a_column) * per_column
                of_b, of_c = u * cy - v * cx, v * bx - u * by
                if min(of_b, of_c, 1 - of_b - of_c) >= -_ON_EDGE:
                    z = az + of_b * bz + of_c * cz
                    if not heights[row, column] >= z:
                        heights[row, column] = z
