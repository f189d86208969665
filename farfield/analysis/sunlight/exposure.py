"""Sums rays into hours of sun and into the share of open sky, for points and for cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Mask
from farfield.analysis.grid import CellGrid
from farfield.analysis.sunlight.casters import Casters, Surroundings, TooManyCastersError
from farfield.analysis.sunlight.sun_path import DayPath, Period, place_at
from farfield.catalog.scene import Scene

TILE = 512
_SMALLEST_TILE = 32
_PATCH = 128
"""Cells along the squares whose rays are cast together."""
_LIFT = 0.02
"""Metres above a surface at which its rays start."""


class Exposure(Protocol):
    """What is summed over the rays of one place."""

    @property
    def directions(self) -> Floats: ...

    def at(self, casters: Casters, points: Floats32) -> Floats32:
        """`points` has rows of x, y and z."""


@dataclass(frozen=True)
class SunExposure:
    paths: Sequence[DayPath]

    @property
    def directions(self) -> Floats:
        return np.concatenate([np.zeros((0, 3)), *(path.directions for path in self.paths)])

    def at(self, casters: Casters, points: Floats32) -> Floats32:
        hours = np.zeros(points.shape[1], np.float32)
        for directions, step in self.paths:
            quarters, before = np.zeros(len(hours), np.int32), None
            for index in range(0, len(directions), 2):
                lit = casters.clear(points, directions[index])
                quarters += lit.view(np.uint8) * np.uint8(4)
                if before is not None and len(changed := np.flatnonzero(lit != before)):
                    # One more ray tells in which half of the step a shadow's edge passed.
                    between = casters.clear(points.take(changed, axis=1), directions[index - 1])
                    quarters[changed] += np.where(between, 1, -1)
                before = lit
            hours += np.float32(step / 4) * quarters
        return hours


@dataclass(frozen=True)
class SkyExposure:
    rays: int

    @property
    def directions(self) -> Floats:
        """A Fibonacci spiral on the unit disc, lifted to the sky: each has the same weight."""
        index = np.arange(self.rays)
        radius, turn = np.sqrt((index + 0.5) / self.rays), index * math.pi * (3 - math.sqrt(5))
        return np.column_stack(
            [radius * np.sin(turn), radius * np.cos(turn), np.sqrt(1 - radius**2)]
        )

    def at(self, casters: Casters, points: Floats32) -> Floats32:
        clear = np.zeros(points.shape[1], np.int32)
        for direction in self.directions:
            clear += casters.clear(points, direction)
        return (clear / self.rays).astype(np.float32)


def sun_at(period: Period, scene: Scene, x: float, y: float) -> SunExposure:
    return SunExposure(period.paths(place_at(scene, x, y)))


def on_cells(
    around: Surroundings, asked: Period | SkyExposure, grid: CellGrid, wanted: Mask | None = None
) -> tuple[Floats32, float]:
    """The values of all cells or of some, NaN elsewhere, and the error of the geometry."""
    values = np.full(grid.shape, np.nan, np.float32)
    casters = Casters(around, grid.box, grid.resolution, divisible=max(grid.shape) > _SMALLEST_TILE)
    x, y, _ = casters.origin
    exposure: Exposure = (
        sun_at(asked, around.subject.scene, x, y) if isinstance(asked, Period) else asked
    )
    try:
        heights = casters.heights(grid, around.subject.on)
        rows, columns = _by_patches(np.isfinite(heights) & (True if wanted is None else wanted))
        lift = _LIFT + 1e-6 * TILE * grid.resolution  # above what single precision rounds
        points = np.array(
            [(grid.x - x)[columns], (grid.y - y)[rows], heights[rows, columns] + lift], np.float32
        )
        if len(rows) and len(exposure.directions):
            casters.gather(points, exposure.directions)
    except TooManyCastersError:
        del casters
        error = 0.0
        for part in grid.tiles(-(-max(grid.shape) // 2)):
            cells = grid.slices(part)
            values[cells], own = on_cells(
                around, asked, part, None if wanted is None else wanted[cells]
            )
            error = max(error, own)
        return values, error
    if len(rows):
        values[rows, columns] = exposure.at(casters, points)
    return values, casters.error


def _by_patches(chosen: Mask) -> tuple[Ints, Ints]:
    """The rows and the columns of these cells, one square after another."""
    padded = np.pad(chosen, [(0, -side % _PATCH) for side in chosen.shape])
    patches = padded.reshape(-1, _PATCH, padded.shape[1] // _PATCH, _PATCH).transpose(0, 2, 1, 3)
    down, across, rows, columns = np.nonzero(patches)
    return down * _PATCH + rows, across * _PATCH + columns
