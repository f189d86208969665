"""Divides the plane into cells whose triangles fit in memory, from the blocks' boxes alone."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.catalog.nodes import cells_covering
from farfield.processing.photomesh.spill import SpilledBlocks
from farfield.processing.quadtree import QuadCell

FINEST_LEVEL = -12

_HEAVIEST = 300_000
"""In triangles. It bounds a task's memory, and with `_TEXELS_A_TRIANGLE` its time and its shard."""
_TEXELS_A_TRIANGLE = 150


class Region(NamedTuple):
    cell: QuadCell
    weight: float
    spilled: list[SpilledBlocks]


def box_of(cell: QuadCell) -> Floats:
    """Its lowest and highest corner."""
    x, y, side = cell.x, cell.y, 2.0**cell.level
    return np.array([[x * side, y * side, -np.inf], [(x + 1) * side, (y + 1) * side, np.inf]])


def divide(spilled: Sequence[SpilledBlocks]) -> tuple[list[Region], int]:
    """The regions, and the level of the roots, of which there are up to four."""
    blocks = np.concatenate([each.blocks for each in spilled])
    owners = np.repeat(np.arange(len(spilled)), [len(each.blocks) for each in spilled])
    low, high = blocks["low"], blocks["high"]
    weights = blocks["count"] + blocks["texels"] / _TEXELS_A_TRIANGLE

    def regions(cell: QuadCell, rows: Ints) -> Iterator[Region]:
        start, end = box_of(cell)[:, :2]
        rows = rows[((low[rows] < end) & (high[rows] >= start)).all(axis=1)]
        if not len(rows):
            return
        inner_low, inner_high = np.maximum(low[rows], start), np.minimum(high[rows], end)
        shares = (inner_high - inner_low + 1e-9) / (high[rows] - low[rows] + 1e-9)
        weight = float((weights[rows] * shares.prod(axis=1)).sum())
        # A region is no larger than its blocks suggest, so that distant data do not change it.
        is_loose = end[0] - start[0] > 2 * np.ptp([*low[rows], *high[rows]], axis=0).max()
        if (weight > _HEAVIEST or is_loose) and cell.level > FINEST_LEVEL:
            for quarter in cell.quarters():
                yield from regions(quarter, rows)
        else:
            groups = np.split(rows, np.flatnonzero(np.diff(owners[rows])) + 1)
            near = [SpilledBlocks(spilled[owners[each[0]]].name, blocks[each]) for each in groups]
            yield Region(cell, weight, near)

    bounds = [*low.min(axis=0), *high.max(axis=0)]
    extent = max(bounds[2] - bounds[0], bounds[3] - bounds[1], 2.0**FINEST_LEVEL)
    top, everything = math.ceil(math.log2(extent)), np.arange(len(blocks))
    roots = [QuadCell(top, x, y) for x, y in cells_covering(bounds, top)]
    return [region for root in roots for region in regions(root, everything)], top
