"""Deals a viewshed out as tasks, and adds up their counts tile by tile."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from farfield.aliases import Floats
from farfield.analysis.grid import CellGrid
from farfield.analysis.raster import Answer
from farfield.analysis.tiling import OnProgress, completed, job_count
from farfield.analysis.viewsheds.sightlines import Sightlines
from farfield.analysis.viewsheds.sweep import CONES

_SWEPT_TILE, _DRAWN_TILE = 4096, 2048
"""Each tile sweeps anew from the eye, so they are large."""
_SWEPT_EYES, _DRAWN_EYES = 16, 4
"""The most in a task on this machine."""
_REMOTE_EYES = 64
"""A task on a cluster has to read the scene first."""


def counted(
    sight: Sightlines,
    eyes: Floats,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: OnProgress | None = None,
) -> Iterator[Answer]:
    """For each tile, how many eyes see its cells."""
    tiles = list(sight.grid.tiles(_DRAWN_TILE if sight.draws else _SWEPT_TILE))
    most = _REMOTE_EYES if scheduler else _DRAWN_EYES if sight.draws else _SWEPT_EYES
    workers, dtype = job_count(jobs), count_type(len(eyes))
    eyes = eyes[np.lexsort((eyes[:, 0], eyes[:, 1] // (sight.grid.resolution * 512)))]
    calls, owners = list[tuple[object, ...]](), list[int]()
    for number, tile in enumerate(tiles):
        box = np.reshape(tile.box, (2, 2))
        gaps = np.maximum(box[0] - eyes[:, :2], eyes[:, :2] - box[1]).clip(0)
        if not len(near := eyes[np.hypot(*gaps.T) <= sight.rules.radius]):
            yield Answer(tile, np.zeros(tile.shape, dtype), 0.0)
            continue
        batches = np.array_split(
            near, min(max(math.ceil(len(near) / most), 4 * workers), len(near))
        )
        by_cone = len(near) < 2 * workers and not (sight.draws or scheduler)
        shares = [[cone] for cone in CONES] if by_cone else [CONES]
        calls += [(sight, tile, batch, cones) for batch in batches for cones in shares]
        owners += [number] * (len(calls) - len(owners))
    waiting, sums = Counter(owners), dict[int, Answer]()
    for index, answer in completed(
        _count_once if scheduler else Sightlines.count, calls, jobs, scheduler, progress
    ):
        number = owners[index]
        tile = tiles[number]
        total = sums.pop(number, None) or Answer(tile, np.zeros(tile.shape, dtype), 0.0)
        total.values[tile.slices(answer.cells)] += answer.values
        errors = max(total.error, answer.error), max(total.source_error, answer.source_error)
        sums[number] = Answer(tile, total.values, *errors)
        waiting[number] -= 1
        if not waiting[number]:
            yield sums.pop(number)


def _count_once(sight: Sightlines, tile: CellGrid, eyes: Floats, cones: Sequence[int]) -> Answer:
    """A cluster's task has a copy of its own, whose device must not outlive it."""
    with closing(sight):
        return sight.count(tile, eyes, cones)


def count_type(most: int) -> str:
    return np.min_scalar_type(most).name
