"""Divides space into buckets of points that fit in memory, from the blocks' boxes alone."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Ints, Mask, Rows
from farfield.processing.points.clustering import HALO
from farfield.processing.points.octree import Cube, level_holding
from farfield.processing.points.spill import SpilledRun

BUCKET_POINTS = 1_500_000

_SPACINGS_PER_BUCKET = 2.0**17
"""A bucket's coordinates are float32, which must still tell its nearest points well apart."""
_SMALLEST_LEVEL = -12


class Partition(NamedTuple):
    bounds: tuple[float, ...]
    roots: list[Cube]
    upper: list[Cube]
    """The cubes above the buckets."""
    buckets: dict[Cube, list[SpilledRun]]
    """Each bucket, with the blocks that reach into it or its halo."""


def divide(spilled: Sequence[SpilledRun], finest_level: int) -> Partition:
    blocks = np.concatenate([run.blocks for run in spilled])
    run_of = np.repeat(np.arange(len(spilled)), [len(run.blocks) for run in spilled])
    low, high = blocks["low"].min(axis=0), blocks["high"].max(axis=0)
    finest_level = max(finest_level, _SMALLEST_LEVEL)
    level = max(level_holding(float((high - low).max()) or 0.5), finest_level)
    ranges = zip(Cube.at(level, low)[1:], Cube.at(level, high)[1:], strict=True)
    partition = Partition((*low.tolist(), *high.tolist()), [], [], {})

    def visit(cube: Cube, rows: Ints) -> bool:
        rows = rows[_reaching(blocks[rows], cube, HALO * cube.cell)]
        near = blocks[rows]
        inside = near[_reaching(near, cube, 0.0)]
        if not len(inside):
            return False
        if cube.level > finest_level and _must_split(inside, cube):
            partition.upper.append(cube)
            for octant in range(8):
                visit(cube.child(octant), rows)
        else:
            partition.buckets[cube] = [
                spilled[run]._replace(blocks=near[run_of[rows] == run])
                for run in np.unique(run_of[rows])
            ]
        return True

    for x, y, z in product(*(range(first, last + 1) for first, last in ranges)):
        if visit(root := Cube(level, x, y, z), np.arange(len(blocks))):
            partition.roots.append(root)
    return partition


def _reaching(blocks: Rows, cube: Cube, margin: float) -> Mask:
    low, high = cube.corner - margin, cube.corner + cube.size + margin
    return np.asarray(((blocks["low"] < high) & (blocks["high"] >= low)).all(axis=1))


def _must_split(blocks: Rows, cube: Cube) -> bool:
    extent = blocks["high"] - blocks["low"]
    low, high = cube.corner, cube.corner + cube.size
    overlap = np.minimum(blocks["high"], high) - np.maximum(blocks["low"], low)
    shares = np.divide(overlap, extent, out=np.ones_like(extent), where=extent > 0).prod(axis=1)
    spacings = extent.max(axis=1) / np.sqrt(blocks["count"])
    finest = spacings[(spacings > 0) & (blocks["count"] > 16)].min(initial=np.inf)
    too_wide = cube.size > _SPACINGS_PER_BUCKET * finest
    return bool(shares @ blocks["count"] > BUCKET_POINTS or too_wide)
