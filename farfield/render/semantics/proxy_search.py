"""Finds the inflated proxies that hold pixels' points, as `Picker.pick` does where a cast fails."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Ints32, Mask, Rows, Vector
from farfield.catalog.semantics import payload
from farfield.catalog.semantics.interaction_model import FeatureTile
from farfield.catalog.semantics.payload import ABOVE_GROUND, AREA, DRAWN
from farfield.catalog.semantics.solids import extruded
from farfield.jit import borrowing
from farfield.render.pixel_rays import cross, dot, minus, moved, point_at
from farfield.render.semantics.box_grid import BoxGrid, box_grid, cells_under
from farfield.render.semantics.pixel_search import (
    HELD,
    ON_AREA,
    PixelSearch,
    greatest,
    least,
    offer,
    rank_at,
    rank_of,
    slack_at,
)

_CELL = 8.0

Triangle = tuple[Vector, Vector, Vector]


class PackedProxies(NamedTuple):
    """A tile's solids, from its origin."""

    features: Rows
    corners: Floats32
    """By corner, by axis and last by triangle, so that many can be projected at once."""
    base: Floats32
    """Of each triangle, as in `payload.PIECE`."""
    first_triangle: Ints
    """Of each feature."""
    grid: BoxGrid
    """Of the triangles."""
    groups: Ints32
    """For the triangles of one feature in one cell: its row, and where they start in the grid."""
    first_group: Ints32
    """Of each cell."""
    all_drawn: bool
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
        features,
        np.ascontiguousarray(corners.transpose(1, 2, 0)),
        base[order],
        np.searchsorted(owner[order], np.arange(len(features) + 1)),
        grid,
        np.column_stack([owners[starts], starts]).astype(np.int32),
        np.searchsorted(starts, grid.starts).astype(np.int32),
        bool((features["flags"] & DRAWN).all()),
        float(features["margin"].max(initial=0)),
    )


@borrowing
def mark_proxies(
    proxies: PackedProxies, hidden: Mask, first: int, eye: Vector, search: PixelSearch, runs: Ints32
) -> None:
    """Offer the features whose inflated proxies hold a point. `eye` is from the tile's origin."""
    grid, groups, first_group, rays = proxies.grid, proxies.groups, proxies.first_group, search.rays
    for run in range(len(runs)):
        y = runs[run, 0]
        for x in range(runs[run, 1], runs[run, 2]):
            point, _, ahead = point_at(rays, x, y, search.depth[y, x])
            slack, distant = slack_at(rays, search.error, search.far_field, ahead)
            if distant and proxies.all_drawn:
                continue
            point, widest = moved(point, eye, 1.0), max(proxies.margin, slack)
            low, high = least(point, point, widest), greatest(point, point, widest)
            west, east, south, north = cells_under(grid, low, high)
            for cell in range(south * grid.columns, north * grid.columns, grid.columns):
                for group in range(first_group[cell + west], first_group[cell + east]):
                    row = groups[group, 0]
                    feature = proxies.features[row]
                    reach = _reach_of(feature, point[2], slack)
                    if not _holds(feature, point, reach) or hidden[row]:
                        continue
                    if distant and feature.flags & DRAWN:  # its cast has missed those
                        continue
                    way, size = ON_AREA if feature.flags & AREA else HELD, _size_of(feature)
                    if rank_of(way, 0.0, size) < rank_at(search, x, y):
                        away = _away(proxies, groups[group, 1], groups[group + 1, 1], point, reach)
                        if away <= reach:
                            offer(search, x, y, first + row, rank_of(way, away, size))


@borrowing
def _reach_of(feature: Rows, height: float, slack: float) -> float:
    margin = float(feature["margin"])
    if feature["flags"] & AREA:
        return margin
    return 0.0 if height < feature["ground"] + ABOVE_GROUND else max(margin, slack)


@borrowing
def _size_of(feature: Rows) -> float:
    low, high = feature["low"], feature["high"]
    return float((high[0] - low[0]) * (high[1] - low[1]))


@borrowing
def near_triangles(
    corners: Floats, eye: Vector, search: PixelSearch, pixels: Ints, out: Mask
) -> None:
    """Which of these pixels' points lie within their slack of any triangle."""
    for i in range(len(pixels)):
        y, x = divmod(pixels[i], search.depth.shape[1])
        point, _, ahead = point_at(search.rays, x, y, search.depth[y, x])
        slack, point = slack_at(search.rays, search.error, False, ahead)[0], moved(point, eye, 1.0)
        for triangle in range(corners.shape[2]):
            if _distance(_triangle(corners, triangle), point, slack) <= slack:
                out[i] = True
                break


@borrowing
def _away(proxies: PackedProxies, first: int, end: int, point: Vector, reach: float) -> float:
    """From a point to the solid that these entries of the grid are part of: 0 inside it."""
    under = over = False
    for entry in range(first, end):
        triangle = proxies.grid.items[entry]
        rise = _rise(_triangle(proxies.corners, triangle), point)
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
    a, b, c, wide = corners[0, :, i], corners[1, :, i], corners[2, :, i], np.float64
    return (
        (wide(a[0]), wide(a[1]), wide(a[2])),
        (wide(b[0]), wide(b[1]), wide(b[2])),
        (wide(c[0]), wide(c[1]), wide(c[2])),
    )


@borrowing
def _holds(feature: Rows, point: Vector, reach: float) -> bool:
    """Whether its box does, inflated."""
    low, high, (x, y, z) = feature["low"], feature["high"], point
    outside = max(low[0] - x, x - high[0], low[1] - y, y - high[1], low[2] - z, z - high[2])
    return bool(outside <= reach)


@borrowing
def _rise(triangle: Triangle, point: Vector) -> float:
    """From a point straight up to a triangle, or NaN."""
    a, b, c = minus(triangle[0], point), minus(triangle[1], point), minus(triangle[2], point)
    weights = cross(b, c)[2], cross(c, a)[2], cross(a, b)[2]
    total = weights[0] + weights[1] + weights[2]
    met = (min(weights) >= 0 or max(weights) <= 0) and abs(total) > 1e-12
    return dot(weights, (a[2], b[2], c[2])) / total if met else np.nan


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
    return abs(dot(a, normal)) / math.sqrt(dot(normal, normal)) if over else math.sqrt(squared)
