"""Coarser levels of lines, polygons and points, each with a bound on its distance to the finer.

Lines and rings are simplified by Douglas and Peucker (1973). Where that leaves too much, whatever
only repeats the cells of a grid that larger features have marked is left out.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Mask, Rows
from farfield.jit import kernel
from farfield.processing.quadtree import QuadCell
from farfield.processing.vectors.shapes import ShapeSet, polygons_in, repaired

TOLERANCE = 1 / 256
"""Of a cell's side."""
FINEST_GRID = 512
MOST_PRIMITIVES = 24_000


class Generalised(NamedTuple):
    shapes: ShapeSet
    error: float
    """Metres, both ways."""
    thinning: float
    """The side of the grid's cells, or 0 if no feature was left out."""


def generalise(shapes: ShapeSet, cell: QuadCell) -> Generalised:
    tolerance = cell.side * TOLERANCE
    segments, line_error = _simplified_lines(shapes.segments, tolerance)
    polygons, rows, ring_error = _simplified_polygons(*_dissolved(shapes), cell, tolerance)
    simple = replace(shapes, segments=segments).with_polygons(polygons, rows)
    thinned, grid, spacing = simple, FINEST_GRID, 0.0
    while thinned.weight > MOST_PRIMITIVES and grid:
        spacing, grid = cell.side / grid, grid // 2
        thinned = _thinned(simple, cell, spacing)
    # A cell's diagonal, and half the step at which segments are sampled.
    reach = math.sqrt(3 if segments["a"][:, 2].any() else 2) + 0.25
    return Generalised(thinned.compacted(), max(line_error, ring_error) + reach * spacing, spacing)


def _simplified_lines(segments: Rows, tolerance: float) -> tuple[Rows, float]:
    """The ends of each run stay, so it meets its continuation in a cell of any level."""
    if not len(segments):
        return segments, 0.0
    segments = segments.take(np.lexsort((segments["along"], segments["owner"])))
    before, after = segments[:-1], segments[1:]
    breaks = (before["owner"] != after["owner"]) | (before["role"] != after["role"])
    breaks |= (before["b"] != after["a"]).any(axis=1)
    first, last = np.append(True, breaks), np.append(breaks, True)
    starts = np.arange(len(segments)) + np.cumsum(first) - 1
    points = np.empty((starts[-1] + 2, 3))
    points[starts + 1], points[starts] = segments["b"], segments["a"]
    kept = np.zeros(len(points), np.bool_)
    kept[starts[first]] = kept[starts[last] + 1] = True
    error = douglas_peucker(points, kept, tolerance)
    simple = segments.compress(kept[starts])
    simple["b"] = segments["b"][kept[starts + 1]]
    return simple, error


def _dissolved(shapes: ShapeSet) -> tuple[Array, Ints]:
    """Join the pieces that the edges of finer cells have cut a polygon into."""
    order = np.argsort(shapes.polygon_owners, kind="stable")
    pieces = shapes.polygons[order]
    owners, starts, counts = np.unique(
        shapes.polygon_owners[order], return_index=True, return_counts=True
    )
    whole = pieces[starts]
    for row in np.flatnonzero(counts > 1).tolist():
        whole[row] = shapely.union_all(pieces[starts[row] : starts[row] + counts[row]])
    polygons, rows = polygons_in(whole)
    return polygons, owners[rows]


def _simplified_polygons(
    polygons: Array, owners: Ints, cell: QuadCell, tolerance: float
) -> tuple[Array, Ints, float]:
    """No gap opens at the cell's edges, or between neighbours that share their vertices."""
    if not len(polygons):
        return polygons, owners, 0.0
    _, xy, (ring_starts, polygon_starts) = shapely.to_ragged_array(polygons)
    starts, lengths = ring_starts[:-1], np.diff(ring_starts) - 1
    places = np.unique(xy[:, 0] + 1j * xy[:, 1], return_inverse=True)[1]
    uses = np.bincount(np.delete(places, starts))[places]
    locked = uses > 2
    locked[1:] |= uses[1:] > uses[:-1]
    locked[:-1] |= uses[:-1] > uses[1:]
    # Along an edge of the cell, only the ends of a stretch matter.
    for on_edge in (xy[:, side % 2] == edge for side, edge in enumerate(cell.box)):
        locked |= on_edge & ~(np.roll(on_edge, 1) & np.roll(on_edge, -1))
    for quarter in range(4):  # so that a small ring keeps most of its area
        locked[starts + quarter * lengths // 4] = True
    kept = np.bincount(places, locked)[places] > 0
    error = douglas_peucker(np.column_stack([xy, np.zeros(len(xy))]), kept, tolerance)
    offsets = np.append(0, np.cumsum(kept))[ring_starts], polygon_starts
    simple = shapely.from_ragged_array(shapely.GeometryType.POLYGON, xy[kept], offsets)
    simple, rows = repaired(simple)
    # A sliver whose corners are in line has no area left, and stays as it was.
    lost = np.setdiff1d(np.arange(len(polygons)), rows)
    return np.append(simple, polygons[lost]), owners[np.append(rows, lost)], error


def _thinned(shapes: ShapeSet, cell: QuadCell, spacing: float) -> ShapeSet:
    segments = shapes.segments
    sizes = shapes.features["size"][segments["owner"]]
    segments = segments.take(np.argsort(-sizes, kind="stable"))
    kept = np.zeros(len(segments), np.bool_)
    for role in np.unique(segments["role"]).tolist():
        own = segments["role"] == role
        ends = np.stack([segments["a"][own], segments["b"][own]], axis=1) / spacing
        ends[..., :2] -= np.floor(ends[..., :2].min(axis=(0, 1)))
        columns, rows = ends[..., :2].max(axis=(0, 1)).astype(int) + 2
        kept[own] = _first_to_mark(ends, np.full((columns, rows), np.inf))
    thin = replace(shapes, segments=segments.compress(kept))
    return thin.with_polygons(*_gathered(shapes.polygons, shapes.polygon_owners, cell, spacing))


def _gathered(polygons: Array, owners: Ints, cell: QuadCell, spacing: float) -> tuple[Array, Ints]:
    """The specks in each cell of the grid become one square of their area, as in tippecanoe."""
    low, high = np.split(shapely.bounds(polygons), 2, axis=1)
    small = (high - low).max(axis=1) <= spacing
    areas = shapely.area(polygons[small])
    order = np.argsort(-areas, kind="stable")
    places = (((low + high)[small] / 2 - cell.box[:2]) // spacing)[order]
    _, largest, groups = np.unique(places @ (1, 1j), return_index=True, return_inverse=True)
    half = np.sqrt(np.bincount(groups, areas[order])).clip(max=spacing)[:, None] / 2
    middles = (places[largest] + 0.5) * spacing + cell.box[:2]
    squares = shapely.box(*(middles - half).T, *(middles + half).T)
    speck_owners = owners[small][order][largest]
    return np.append(polygons[~small], squares), np.append(owners[~small], speck_owners)


@kernel
def douglas_peucker(points: Floats, kept: Mask, tolerance: float) -> float:
    """Keep more points between those that are kept. Returns how far the others are off, at most."""
    start, worst = 0, 0.0
    while start < len(points) - 1:
        end = start + 1
        while not kept[end]:
            end += 1
        dx, dy = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
        dz = points[end, 2] - points[start, 2]
        scale = 1 / max(dx * dx + dy * dy + dz * dz, 1e-30)
        farthest, most = start, 0.0
        for at in range(start + 1, end):
            x, y = points[at, 0] - points[start, 0], points[at, 1] - points[start, 1]
            z = points[at, 2] - points[start, 2]
            t = min(max((x * dx + y * dy + z * dz) * scale, 0.0), 1.0)
            squared = (x - t * dx) ** 2 + (y - t * dy) ** 2 + (z - t * dz) ** 2
            if squared > most:
                farthest, most = at, squared
        if most > tolerance * tolerance:
            kept[farthest] = True
        else:
            start, worst = end, max(worst, most)
    return math.sqrt(worst)


@kernel
def _first_to_mark(ends: Floats, heights: Floats) -> Mask:
    """Which segments reach a cell that none before them has marked at about their height."""
    kept = np.zeros(len(ends), np.bool_)
    for row in range(len(ends)):
        x, y, z = ends[row, 0, 0], ends[row, 0, 1], ends[row, 0, 2]
        dx, dy, dz = ends[row, 1, 0] - x, ends[row, 1, 1] - y, ends[row, 1, 2] - z
        steps = int(min(2 * math.sqrt(dx * dx + dy * dy + dz * dz), 1e5)) + 1
        for step in range(steps + 1):
            t = step / steps
            column, line = int(x + t * dx), int(y + t * dy)
            if abs(heights[column, line] - z - t * dz) > 1:
                heights[column, line], kept[row] = z + t * dz, True
    return kept
