"""The rules of `Picker.pick` for one tile of proxies, as kernels that go over many pixels."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Ints32, Mask, Rows, Vector
from farfield.catalog.semantics import payload
from farfield.catalog.semantics.interaction_model import FeatureTile
from farfield.catalog.semantics.payload import ABOVE_GROUND, AREA, DRAWN, UNBOUNDED
from farfield.catalog.semantics.solids import extruded
from farfield.jit import borrowing
from farfield.render.pixel_rays import as_vector, cross, dot, minus, moved, point_at
from farfield.render.semantics.box_grid import BoxGrid, box_grid, cells_under
from farfield.render.semantics.pixel_search import (
    HELD,
    MET,
    ON_AREA,
    PixelSearch,
    greatest,
    least,
    offer,
    probe,
    rank_at,
    rank_of,
)

_CELL = 8.0
_ON_FACE = 0.05
"""Metres from a proxy's face within which a pixel's point was drawn from that very face."""
_UP = (0.0, 0.0, 1.0)

Triangle = tuple[Vector, Vector, Vector]


class PackedProxies(NamedTuple):
    """A tile's solids, from its origin."""

    features: Rows
    corners: Floats32
    base: Floats32
    """Of each triangle, as in `payload.PIECE`."""
    grid: BoxGrid
    """Of the triangles."""
    groups: Ints32
    """For the triangles of one feature in one cell: its row, and where they start in the grid."""
    first_group: Ints32
    """Of each cell."""
    low: Vector
    high: Vector
    margin: float
    """The widest."""

    @property
    def nbytes(self) -> int:
        arrays = self.corners, self.base, self.grid.items, self.groups, self.first_group
        return sum(each.nbytes for each in arrays)


def proxies_of(tile: FeatureTile) -> PackedProxies:
    features, pieces = tile.features, tile.table(payload.PIECES).copy()
    # With no two features' faces numbered alike, all can be extruded at once.
    numbers = pieces["owner"].astype(np.int64) << 32 | pieces["face"]
    pieces["face"] = np.unique(numbers, return_inverse=True)[1]
    faces = extruded(pieces)
    owner, base = faces["owner"], np.full(len(faces), np.inf, np.float32)
    base[: len(pieces)] = pieces["base"]
    order = np.argsort(owner, kind="stable")
    corners = faces["corners"][order]
    a, b, c = corners.transpose(1, 0, 2)
    grid = box_grid(np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c), _CELL)
    owners = np.append(owner[order][grid.items], -1)
    opens = np.diff(owners, prepend=-2) != 0
    opens[grid.starts] = True
    starts = np.flatnonzero(opens)
    return PackedProxies(
        *(features, corners, base[order], grid),
        np.column_stack([owners[starts], starts]).astype(np.int32),
        np.searchsorted(starts, grid.starts).astype(np.int32),
        as_vector(features["low"].min(axis=0, initial=np.inf)),
        as_vector(features["high"].max(axis=0, initial=-np.inf)),
        float(features["margin"].max(initial=0)),
    )


@borrowing
def mark_proxies(
    proxies: PackedProxies, hidden: Mask, first: int, eye: Vector, search: PixelSearch, runs: Ints32
) -> None:
    """`eye` is from the tile's origin."""
    row, face = -1, (_UP, _UP, _UP)
    for run in range(len(runs)):
        y = runs[run, 0]
        for x in range(runs[run, 1], runs[run, 2]):
            point, direction, ahead = point_at(search.rays, x, y, search.depth[y, x])
            point = moved(point, eye, 1.0)
            if row >= 0 and abs(_crossing(face, point, direction)) < _ON_FACE:
                offer(search, x, y, first + row, 0)  # as most do, it shows its neighbour's face
                continue
            if rank_at(search, x, y) == 0:
                continue
            start, end, slack, distant = probe(search, point, direction, ahead)
            step = minus(end, start)
            met, triangle, along = _cast(proxies, hidden, start, step)
            if met >= 0:
                row, face = met, _capped(proxies, met, triangle)
                offer(search, x, y, first + row, rank_of(MET, along * _length(step) + 1e-3, 0.0))
            elif rank_at(search, x, y) > rank_of(HELD, 0.0, 0.0):
                _hold(proxies, hidden, first, search, x, y, point, slack, distant)


@borrowing
def near_triangles(
    corners: Floats, eye: Vector, search: PixelSearch, pixels: Ints, out: Mask
) -> None:
    """Which of these pixels' points lie within their slack of any triangle."""
    for i in range(len(pixels)):
        y, x = divmod(pixels[i], search.depth.shape[1])
        point, direction, ahead = point_at(search.rays, x, y, search.depth[y, x])
        slack, point = probe(search, point, direction, ahead)[2], moved(point, eye, 1.0)
        for triangle in range(len(corners)):
            if _distance(_triangle(corners, triangle), point, slack) <= slack:
                out[i] = True
                break


@borrowing
def _cast(
    proxies: PackedProxies, hidden: Mask, start: Vector, step: Vector
) -> tuple[int, int, float]:
    """The first drawn solid on a segment, or -1; its triangle; and the share of the way there."""
    enter, leave = _clipped(proxies.low, proxies.high, start, step)
    grid, groups, met, nearest, best = proxies.grid, proxies.groups, -1, 0, 1.0
    stride = 1 / (max(abs(step[0]), abs(step[1])) * grid.cells_a_metre + 1e-9)
    while enter <= min(leave, best):
        one, other = moved(start, step, enter), moved(start, step, min(enter + stride, leave))
        low, high, enter = least(one, other, 1e-4), greatest(one, other, 1e-4), enter + stride
        west, east, south, north = cells_under(grid, low, high)
        for line in range(south, north):
            cell = line * grid.columns
            for group in range(proxies.first_group[cell + west], proxies.first_group[cell + east]):
                row = groups[group, 0]
                feature = proxies.features[row]
                if not _overlaps(feature, low, high, 0.0) or hidden[row]:
                    continue
                if feature.flags & (DRAWN | AREA) != DRAWN:
                    continue
                for entry in range(groups[group, 1], groups[group + 1, 1]):
                    along = _crossing(_capped(proxies, row, grid.items[entry]), start, step)
                    if 0 <= along < best:
                        met, nearest, best = row, grid.items[entry], along
    return met, nearest, best


@borrowing
def _hold(
    proxies: PackedProxies,
    hidden: Mask,
    first: int,
    search: PixelSearch,
    x: int,
    y: int,
    point: Vector,
    slack: float,
    distant: bool,
) -> None:
    """Offer the features whose inflated proxies hold a point."""
    grid, groups, widest = proxies.grid, proxies.groups, max(proxies.margin, slack)
    low, high = least(point, point, widest), greatest(point, point, widest)
    west, east, south, north = cells_under(grid, low, high)
    for line in range(south, north):
        cell = line * grid.columns
        for group in range(proxies.first_group[cell + west], proxies.first_group[cell + east]):
            row = groups[group, 0]
            feature, reach = proxies.features[row], 0.0
            if distant and feature.flags & DRAWN:
                continue
            if feature.flags & AREA:
                reach = feature.margin
            elif not point[2] < feature.ground + ABOVE_GROUND:
                reach = max(feature.margin, slack)
            if not _overlaps(feature, point, point, reach) or hidden[row]:
                continue
            way = ON_AREA if feature.flags & AREA else HELD
            size = float(feature.high[0] - feature.low[0]) * (feature.high[1] - feature.low[1])
            if rank_of(way, 0.0, size) < rank_at(search, x, y):
                away = _away(proxies, groups[group, 1], groups[group + 1, 1], point, reach)
                if away <= reach:
                    offer(search, x, y, first + row, rank_of(way, away, size))


@borrowing
def _away(proxies: PackedProxies, first: int, end: int, point: Vector, reach: float) -> float:
    """From a point to the solid that these entries of the grid are part of: 0 inside it."""
    under = over = False
    for entry in range(first, end):
        triangle = proxies.grid.items[entry]
        rise = _crossing(_triangle(proxies.corners, triangle), point, _UP)
        over |= rise >= 0
        under |= rise <= 0 or (rise > 0 and proxies.base[triangle] <= point[2])
    if under and over:
        return 0.0
    away = np.inf
    for entry in range(first, end if reach else first):
        corners = _triangle(proxies.corners, proxies.grid.items[entry])
        away = min(away, _distance(corners, point, reach))
    return away


@borrowing
def _triangle(corners: Array, i: int) -> Triangle:
    a, b, c, wide = corners[i, 0], corners[i, 1], corners[i, 2], np.float64
    return (
        (wide(a[0]), wide(a[1]), wide(a[2])),
        (wide(b[0]), wide(b[1]), wide(b[2])),
        (wide(c[0]), wide(c[1]), wide(c[2])),
    )


@borrowing
def _capped(proxies: PackedProxies, row: int, triangle: int) -> Triangle:
    """A proxy with no top is drawn only up to its feature's."""
    a, b, c = _triangle(proxies.corners, triangle)
    if proxies.features[row].high[2] < UNBOUNDED:
        return a, b, c
    top = (np.inf, np.inf, np.fmin(np.float64(proxies.features[row].top), np.inf))
    return least(a, top, 0.0), least(b, top, 0.0), least(c, top, 0.0)


@borrowing
def _overlaps(feature: Rows, low: Vector, high: Vector, reach: float) -> bool:
    overlap = True
    for axis in range(3):
        overlap &= feature["low"][axis] - reach <= high[axis]
        overlap &= low[axis] <= feature["high"][axis] + reach
    return overlap


@borrowing
def _clipped(low: Vector, high: Vector, start: Vector, step: Vector) -> tuple[float, float]:
    """The shares of a segment at which it enters and leaves a box."""
    enter, leave = 0.0, 1.0
    for axis in range(3):
        scale = 1 / (step[axis] if abs(step[axis]) > 1e-9 else 1e-9)
        one = (low[axis] - 1e-3 - start[axis]) * scale
        other = (high[axis] + 1e-3 - start[axis]) * scale
        enter, leave = max(enter, min(one, other)), min(leave, max(one, other))
    return enter, leave


@borrowing
def _crossing(triangle: Triangle, start: Vector, step: Vector) -> float:
    """The steps to where a line meets a triangle, or NaN (Möller and Trumbore)."""
    first, second, third = triangle
    to_second, to_third, offset = minus(second, first), minus(third, first), minus(start, first)
    normal, turned = cross(to_second, to_third), cross(offset, step)
    total = -dot(step, normal)
    u, v = dot(to_third, turned) * total, -dot(to_second, turned) * total
    met = (u >= 0) & (v >= 0) & (u + v <= total * total) & (abs(total) > 1e-12)
    return dot(offset, normal) / total if met else np.nan


@borrowing
def _distance(triangle: Triangle, point: Vector, reach: float) -> float:
    """It may be infinite where it is beyond reach."""
    a, b, c = minus(triangle[0], point), minus(triangle[1], point), minus(triangle[2], point)
    if (
        max(least(least(a, b, 0.0), c, reach)) > 0
        or min(greatest(greatest(a, b, 0.0), c, reach)) < 0
    ):
        return np.inf
    normal, squared = cross(minus(b, a), minus(c, a)), np.inf
    over = dot(normal, normal) > 1e-18
    for start, end in ((a, b), (b, c), (c, a)):
        edge = minus(end, start)
        nearest = moved(
            start, edge, min(max(-dot(start, edge) / max(dot(edge, edge), 1e-30), 0), 1)
        )
        squared = min(squared, dot(nearest, nearest))
        over &= dot(cross(start, edge), normal) >= 0
    return abs(dot(a, normal)) / _length(normal) if over else math.sqrt(squared)


@borrowing
def _length(vector: Vector) -> float:
    return math.sqrt(dot(vector, vector))
