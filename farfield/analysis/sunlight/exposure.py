"""Sums rays into hours of sun and into the share of open sky, for points and for cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32, Mask
from farfield.analysis.grid import CellGrid
from farfield.analysis.sunlight.casters import Casters, Surroundings, TooManyCastersError
from farfield.analysis.sunlight.sun_path import DayPath, Period, place_at
from farfield.jit import borrowing

TILE = 512
_SMALLEST_TILE = 32
_PATCH = 128
"""Cells along the squares whose rays are cast together."""
_LIFT = 0.02
"""Metres above a surface at which its rays start."""


class RaySum(Protocol):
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
        changed = np.empty(len(hours) + 1, np.int64)
        for directions, step in self.paths:
            quarters, before = np.zeros(len(hours), np.int32), None
            for index in range(0, len(directions), 2):
                lit = casters.clear(points, directions[index])
                count = _count_step(lit, lit if before is None else before, quarters, changed)
                if count:
                    # One more ray tells in which half of the step a shadow's edge passed.
                    rows = changed[:count]
                    between = casters.clear(points.take(rows, axis=1), directions[index - 1])
                    quarters[rows] += 2 * between.view(np.int8) - 1
                before = lit
            hours += np.float32(step / 4) * quarters
        return hours


@dataclass(frozen=True)
class SkyExposure:
    rays: int

    @property
    def directions(self) -> Floats:
        """Even over the unit disc, so each has the same weight for a level surface."""
        return _spiral(np.sqrt(1 - (np.arange(self.rays) + 0.5) / self.rays))

    def at(self, casters: Casters, points: Floats32) -> Floats32:
        clear = np.zeros(points.shape[1], np.int32)
        for direction in self.directions:
            clear += casters.clear(points, direction)
        return (clear / self.rays).astype(np.float32)


@dataclass(frozen=True)
class TiltedSkyExposure:
    """Weighted by the cosine from each point's own normal: an open wall has a half."""

    rays: int
    normals: Floats

    @property
    def directions(self) -> Floats:
        """Even over the sky, since a wall takes most from near the horizon."""
        return _spiral(1 - (np.arange(self.rays) + 0.5) / self.rays)

    def at(self, casters: Casters, points: Floats32) -> Floats32:
        seen, whole = np.zeros((2, points.shape[1]))
        for direction in self.directions:
            facing = np.flatnonzero((weights := self.normals @ direction) > 0)
            whole[facing] += weights[facing]
            seen[facing] += weights[facing] * casters.clear(points.take(facing, axis=1), direction)
        unobstructed = (1 + self.normals[:, 2]) / 2
        return np.asarray(unobstructed * seen / np.maximum(whole, 1e-9), np.float32)


def _spiral(heights: Floats) -> Floats:
    """Unit vectors of these z, a golden angle apart."""
    radius, turn = np.sqrt(1 - heights**2), np.arange(len(heights)) * math.pi * (3 - math.sqrt(5))
    return np.column_stack([radius * np.sin(turn), radius * np.cos(turn), heights])


def exposure_at(
    asked: Period | SkyExposure, casters: Casters, normals: Floats | None = None
) -> RaySum:
    """For level surfaces around a place, or for those with these normals."""
    if isinstance(asked, Period):
        return SunExposure(asked.paths(place_at(casters.scene, *casters.origin[:2])))
    return asked if normals is None else TiltedSkyExposure(asked.rays, normals)


def on_cells(
    around: Surroundings, asked: Period | SkyExposure, grid: CellGrid, wanted: Mask | None = None
) -> tuple[Floats32, Floats]:
    """The values of all cells or of some, NaN elsewhere, and the errors of the geometry."""
    values = np.full(grid.shape, np.nan, np.float32)
    casters = Casters(around, grid.box, grid.resolution, divisible=max(grid.shape) > _SMALLEST_TILE)
    x, y, _ = casters.origin
    exposure = exposure_at(asked, casters)
    try:
        heights = casters.heights(grid, on := around.subject.on)
        heights += _LIFT + 1e-6 * TILE * grid.resolution  # above what single precision rounds
        if wanted is not None:
            heights[~wanted] = np.nan
        cells = np.empty(np.count_nonzero(~np.isnan(heights)), np.int64)
        points = np.empty((3, len(cells)), np.float32)
        _list_by_patches(heights, grid.x - x, grid.y - y, points, cells)
        if len(cells) and len(exposure.directions):
            casters.gather(points, exposure.directions, [on] if on else around.layers)
    except TooManyCastersError:
        del casters
        errors = np.zeros(3)
        for part in grid.tiles(-(-max(grid.shape) // 2)):
            inner = grid.slices(part)
            values[inner], own = on_cells(
                around, asked, part, None if wanted is None else wanted[inner]
            )
            errors = np.maximum(errors, own)
        return values, errors
    if len(cells):
        values.ravel()[cells] = exposure.at(casters, points)
    return values, casters.errors


@borrowing
def _count_step(lit: Mask, before: Mask, quarters: Ints32, changed: Ints) -> int:
    """Adds a step to the lit points, and lists and counts those that have changed."""
    for i in range(len(lit)):
        quarters[i] += np.int32(4) * np.int32(lit[i])
    count, whole = 0, len(lit) // 8 * 8
    now, then = lit[:whole].view(np.uint64), before[:whole].view(np.uint64)
    for word in range(len(now) + 1):
        if word == len(now) or now[word] != then[word]:
            for i in range(8 * word, min(8 * word + 8, len(lit))):
                changed[count] = i
                count += lit[i] != before[i]
    return count


@borrowing
def _list_by_patches(
    heights: Floats32, x: Floats, y: Floats, points: Floats32, cells: Ints
) -> None:
    """The cells that have a height, one square after another."""
    count = 0
    for top in range(0, len(y), _PATCH):
        for left in range(0, len(x), _PATCH):
            for row in range(top, min(top + _PATCH, len(y))):
                for column in range(left, min(left + _PATCH, len(x))):
                    if not np.isnan(heights[row, column]):
                        points[0, count], points[1, count] = x[column], y[row]
                        points[2, count], cells[count] = heights[row, column], row * len(x) + column
                        count += 1
