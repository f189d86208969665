"""Compares two one-band rasters at the same places."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats, Mask
from farfield.sources import boxes
from farfield.sources.raster import mosaic
from farfield.sources.recognition.raster_values import RasterValues

_PATCH = 48
"""Samples along the side of each of nine patches."""
_MOST_AVERAGED = 8
"""Pixels of the finer raster along the side of one sample."""
_FEWEST = 16
"""Fewer shared samples show nothing."""
_UNIT_RATIOS = (1 / 0.3048, 10, 100, 1000)
FARTHEST_DATUM = 110
"""Metres between the geoid and the ellipsoid, at most."""


@dataclass(frozen=True)
class RasterPair:
    """Patches of a raster and of the one under it. Rows go north."""

    one: RasterValues
    other: RasterValues
    values: Floats
    heights: Floats
    spacing: tuple[float, float]
    """Metres between rows, and between columns."""

    @classmethod
    def of(cls, one: RasterValues, other: RasterValues) -> "RasterPair | None":
        """None if they share too little."""
        a, b = one.dataset.bounds, other.dataset.bounds
        if not (a and b and (shared := boxes.intersection(a, b))):
            return None
        fine, coarse = sorted((one, other), key=lambda raster: raster.pixel)
        grid = replace(mosaic.grid_of(coarse.model, coarse.sources), coarser=())
        if (step := _MOST_AVERAGED * fine.pixel) < coarse.pixel:
            grid = mosaic.SampleGrid(step / 2, step / 2, step, step)
        col0, row0, cols, rows = grid.window(shared)
        if min(cols, rows) < 3:
            return None
        windows = [
            (col, row, width, height)
            for row, height in _spans(row0, rows)
            for col, width in _spans(col0, cols)
        ]
        values, heights = (
            np.array([mosaic.read_heights(r.model, r.sources, grid, *w) for w in windows], float)
            for r in (one, other)
        )
        values[np.isin(values, one.codes)] = heights[np.isin(heights, other.codes)] = np.nan
        pair = cls(one, other, values, heights, (grid.dy, grid.dx))
        return pair if len(pair._shared[0]) >= _FEWEST else None

    @cached_property
    def swapped(self) -> "RasterPair":
        return RasterPair(self.other, self.one, self.heights, self.values, self.spacing)

    @cached_property
    def _shared(self) -> tuple[Floats, Floats]:
        known = np.isfinite(self.values + self.heights)
        # Zero over a sea floor is the water's surface, and no disagreement.
        for top, floor, raster in (
            (self.values, self.heights, self.other),
            (self.heights, self.values, self.one),
        ):
            if raster.low < -10 and not raster.starts_at_zero:
                known &= (top != 0) | (floor >= 0)
        return self.values[known], self.heights[known]

    @property
    def gap(self) -> float:
        return abs(float(np.median(np.subtract(*self._shared))))

    @property
    def is_far(self) -> bool:
        """Whether they lie further apart than any two height datums do."""
        return self.gap > FARTHEST_DATUM + self._tolerance

    @property
    def crosses(self) -> bool:
        """Whether each lies far above the other in places."""
        rise, far = np.subtract(*self._shared), 10 + self._tolerance
        return bool(min(np.mean(rise > far), np.mean(rise < -far)) > 0.1)

    @property
    def _tolerance(self) -> float:
        """Metres by which two models of one ground may differ. A coarse one misses small forms."""
        fine, coarse = sorted((self.one.pixel, self.other.pixel))
        return 2 + coarse / 5 if coarse >= 3 * fine else 0.5

    @cached_property
    def follows(self) -> bool:
        """Whether both have the same relief, in any datum and any usual unit."""
        values, heights = self._shared
        scales = (1, *_UNIT_RATIOS, *(1 / ratio for ratio in _UNIT_RATIOS))
        middles = np.median(values), np.median(heights)
        return any(
            np.std(values - scale * heights) < 0.5 * min(np.std(values), scale * np.std(heights))
            for scale in scales
            if scale == 1 or abs(middles[0] - scale * middles[1]) < 0.1 * abs(middles[0])
        )

    @property
    def touches(self) -> bool:
        """Whether they lie close, or the upper one rests on the lower as a surface model does."""
        rise = np.subtract(*self._shared)
        if np.median(np.abs(rise)) < self._tolerance:
            return True
        upper, lower = (self.one, self.other) if rise.mean() > 0 else (self.other, self.one)
        rise = rise * np.sign(rise.mean())
        datum = np.percentile(rise, 10)
        rests = np.mean(np.abs(rise - datum) < 0.3) > 0.15 and np.mean(rise < datum - 2) < 0.05
        shifted = upper.roughness > lower.roughness and abs(datum) < FARTHEST_DATUM
        return bool(rests and (abs(datum) < 1 or shifted))

    @cached_property
    def is_above_ground(self) -> bool:
        """Whether open ground is zero in it, wherever that lies. The sea is zero in both."""
        values, heights = self._shared
        bare, apart = np.abs(values) < 0.05, np.abs(values - heights) >= 0.3
        if bare.mean() <= 0.2 or apart[bare].mean() <= 0.5:
            return False
        return self.other.high > 360 or not self.swapped.is_rougher

    @cached_property
    def is_rougher(self) -> bool:
        """Whatever is computed from heights, or stands on them, varies faster than they do."""
        known = np.isfinite(self.values + self.heights)
        return _roughness(self.values, known) > 1.15 * _roughness(self.heights, known)

    @property
    def emptier(self) -> float:
        """By what share of the area it is more often zero or void."""
        return float(
            np.mean(~(np.abs(self.values) > 0.05)) - np.mean(~(np.abs(self.heights) > 0.05))
        )

    @cached_property
    def is_depth(self) -> bool:
        """Whether it is deep where the ground is low, as under a level of water."""
        # The ground mirrors the depths as they mirror it, but goes on where they end.
        is_water = self.emptier > 0 if abs(self.emptier) > 0.05 else self.one.low < self.other.low
        if self.one.low < -0.05 or not is_water:
            return False
        wet = np.where(self.values > 0.05, self.values, np.nan)
        known = np.isfinite(wet + self.heights)
        if known.sum() < _FEWEST:
            return False
        if np.std((wet + self.heights)[known]) < 0.6 * np.std(wet[known]):
            return True
        # The surface of a river is level only from one pixel to the next.
        deeper, higher = np.diff(wet), np.diff(self.heights)
        known = np.isfinite(deeper + higher)
        return bool(np.abs(deeper + higher)[known].sum() < 0.5 * np.abs(deeper[known]).sum())

    @cached_property
    def derivative(self) -> tuple[float, str]:
        """What it most resembles of the things computed from heights, and how much, up to 1."""
        return max(self._likenesses(), default=(0.0, ""))

    def _likenesses(self) -> Iterator[tuple[float, str]]:
        one = self.one
        north, east = np.gradient(self.heights, *self.spacing, axis=(1, 2))
        slope = np.hypot(east, north)
        known = np.isfinite(slope + self.values)
        values, east, north, slope = np.stack([self.values, east, north, slope])[:, known]
        if len(values) < _FEWEST or not (np.ptp(values) and np.ptp(slope) > 1e-6):
            return
        if one.low >= -1 and one.low < 0.7 * one.high:
            likeness = _correlation(_ranks(values), _ranks(slope))
            yield likeness, "the slope or roughness"
            if one.high < 40 and one.low > 0:
                yield -likeness, "a wetness index"
        if one.low >= -1 and one.high <= 360:
            for turn in (np.radians(values), values):
                facing = np.cos(turn - np.arctan2(-east, -north))[slope > 0]
                yield float(facing.mean()) * (np.std(turn) > 0.3), "the aspect"
        if one.low >= -1 and one.high <= 255:
            normals = np.column_stack([east, north, np.ones_like(east)])
            normals /= np.hypot(slope, 1)[:, None]
            terms = np.column_stack([normals, np.ones_like(east)])
            # Any smooth raster is somewhat like some light, so this has to fit more closely.
            yield (
                _correlation(values, terms @ np.linalg.lstsq(terms, values)[0]) ** 2,
                "a hillshade",
            )
        if one.low < 0 < one.high:
            for size in (3, 9):
                around = ndimage.uniform_filter(np.nan_to_num(self.heights), (1, size, size))
                whole = ndimage.minimum_filter(known, (1, size, size), mode="constant")
                if whole.sum() >= _FEWEST:
                    likeness = _correlation(self.values[whole], (self.heights - around)[whole])
                    yield abs(likeness), "the curvature or position index"


def _spans(first: int, count: int) -> list[tuple[int, int]]:
    """All of a short range, or three parts of a long one."""
    if count <= 3 * _PATCH:
        return [(first, count)]
    return [(first + count * sixths // 6 - _PATCH // 2, _PATCH) for sixths in (1, 3, 5)]


def _roughness(values: Floats, known: Mask) -> float:
    """The mean step between neighbours, in standard deviations."""
    masked = np.where(known, values, np.nan)
    steps = np.abs(np.concatenate([np.diff(masked, axis=axis).ravel() for axis in (1, 2)]))
    spread = np.nanstd(masked)
    return float(np.nanmean(steps) / spread) if spread and np.isfinite(steps).any() else 0.0


def _ranks(values: Floats) -> Floats:
    ordered = np.sort(values)
    return (np.searchsorted(ordered, values) + np.searchsorted(ordered, values, "right")) / 2


def _correlation(a: Floats, b: Floats) -> float:
    spread = np.std(a) * np.std(b)
    return float(np.mean((a - a.mean()) * (b - b.mean())) / spread) if spread else 0.0
