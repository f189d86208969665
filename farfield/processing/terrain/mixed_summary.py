"""The height summary of a tile whose children lie on different levels of the sample grid."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.shard import Shard
from farfield.catalog.terrain.mesh_codec import FALLING
from farfield.processing.terrain.height_pyramid import DEVIATION, HeightSummary, coarsen, summary_of
from farfield.processing.terrain.pyramid_codec import SQUARES, load_summary
from farfield.processing.terrain.quadtree import LAST_FULL_LEVEL, SIDE, ElevationMosaic, TileKey
from farfield.processing.terrain.tin.grid import cover_of

MIXED_SUMMARY_LEVEL = 2
"""A mixed tile stores one square a sample, as an ordinary tile of this level would."""


class Quadrant(NamedTuple):
    """A child of a mixed tile, on its own level of the grid."""

    tile: TileKey
    heights: ElevationMosaic
    shard: Shard
    is_mixed: bool


def joint_summary(children: Sequence[Quadrant]) -> HeightSummary:
    """A summary of `2 * SIDE` squares across."""
    joint = _void(2 * SIDE)
    placed = [(SIDE * (c.tile.x & 1), SIDE * (c.tile.y & 1), _summary(c)) for c in children]
    for x, y, own in placed:
        target = joint.heights[y : y + SIDE + 1, x : x + SIDE + 1]
        np.copyto(target, own.heights, where=np.isnan(target))
    for x, y, own in placed:
        # Neighbours round the heights of their shared border differently.
        heights = np.ascontiguousarray(joint.heights[y : y + SIDE + 1, x : x + SIDE + 1])
        own.squares[..., DEVIATION] += _distance(own.heights, heights)
        joint.squares[y : y + SIDE, x : x + SIDE] = own.squares
    return joint


def _summary(child: Quadrant) -> HeightSummary:
    tile = child.tile
    if child.is_mixed:
        summary = _stored(child, MIXED_SUMMARY_LEVEL, SIDE)
    elif tile.level >= LAST_FULL_LEVEL:
        summary = _stored(child, tile.level, SQUARES // 2)
    else:
        side = int(tile.squares)
        heights = child.heights.read(tile.x * side, tile.y * side, side + 1)
        summary = summary_of(heights, cover_of(heights))
    while len(summary.squares) > SIDE:
        heights = np.ascontiguousarray(summary.heights[::2, ::2])
        summary = coarsen(summary, cover_of(summary.heights), heights, cover_of(heights))
    return summary


def _stored(child: Quadrant, level: int, side: int) -> HeightSummary:
    part, x, y = load_summary({TileKey(level, 0, 0): child.shard}, child.heights.spacing)
    whole, (rows, columns, _) = _void(side), part.squares.shape
    whole.heights[y : y + rows + 1, x : x + columns + 1] = part.heights
    whole.squares[y : y + rows, x : x + columns] = part.squares
    return whole


def _void(side: int) -> HeightSummary:
    squares = np.full((side, side, 4), np.nan, np.float32)
    squares[..., DEVIATION] = np.inf
    return HeightSummary(np.full((side + 1, side + 1), np.nan, np.float32), squares)


def _distance(one: Floats32, other: Floats32) -> Floats32:
    """For each square, a bound on the vertical distance between two grids' triangles."""
    moved = np.abs(one - other)
    moved = np.maximum.reduce([moved[:-1, :-1], moved[:-1, 1:], moved[1:, :-1], moved[1:, 1:]])
    twist = np.abs(np.diff(np.diff(other, axis=0), axis=1))
    turned = (cover_of(one) ^ cover_of(other)) & FALLING > 0
    bound: Floats32 = np.nan_to_num(moved + turned * twist / 2)
    return bound
