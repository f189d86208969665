"""Finds the ground around places that lie in the voids of a terrain."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.sources import boxes
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source

_ANGLES = np.arange(8) * np.pi / 4
_DIRECTIONS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])
"""The second half is opposite to the first."""
_GROWTH = 1.25
_STEPS_AT_ONCE = 8
_PLACES_AT_ONCE = 20_000


class GroundAround(NamedTuple):
    """The first heights along rays from each place. NaN for a ray that meets none."""

    distances: Floats
    heights: Floats

    @classmethod
    def of(
        cls, dataset: Elevation, sources: Sequence[Source], grid: mosaic.SampleGrid, xy: Floats
    ) -> "GroundAround":
        """Cast the rays from each place. Places beyond the files get no heights."""
        found = cls(*np.full((2, len(xy), len(_DIRECTIONS)), np.nan))
        if not sources:
            return found
        box = boxes.union(source.bounds for source in sources)
        dataset, spacing = mosaic.without_filling(dataset), min(grid.dx, grid.dy)
        steps = math.ceil(math.log(boxes.diagonal(box) / spacing + 1, _GROWTH))
        reaches = spacing * np.cumsum(_GROWTH ** np.arange(steps))
        inside = np.flatnonzero(((xy >= box[:2]) & (xy <= box[2:])).all(axis=1))
        for start in range(0, len(inside), _PLACES_AT_ONCE):
            rows = inside[start : start + _PLACES_AT_ONCE]
            for step in range(0, steps, _STEPS_AT_ONCE):
                reach = reaches[step : step + _STEPS_AT_ONCE]
                place, ray = np.nonzero(np.isnan(found.heights[rows]))
                place = rows[place]
                points = xy[place, None] + reach[:, None] * _DIRECTIONS[ray, None]
                within = ((points >= box[:2]) & (points <= box[2:])).all(axis=2)
                z = np.full(within.shape, np.nan)
                z[within] = mosaic.heights_at(dataset, sources, grid, *points[within].T)
                first = np.isfinite(z).argmax(axis=1)
                found.heights[place, ray] = z[np.arange(len(z)), first]
                found.distances[place, ray] = reach[first]
        found.distances[np.isnan(found.heights)] = np.nan
        return found

    @property
    def in_hole(self) -> Mask:
        """Marks the places with ground on two opposite sides, unlike those past its rim."""
        return np.asarray(np.isfinite(self.widths).any(axis=1))

    @property
    def widths(self) -> Floats:
        """The void's width along each pair of opposite rays."""
        return np.asarray(np.add(*np.split(self.distances, 2, axis=1)))

    def across(self) -> Floats:
        """Heights between opposite sides, which continue any plane. NaN unless `in_hole`."""
        (near, far), (here, there) = (np.split(each, 2, axis=1) for each in self)
        return _weighted_mean((here * far + there * near) / (near + far), 1 / (near * far))

    def nearby(self) -> Floats:
        """As `across`, or else the heights of the nearest ground."""
        nearest = _weighted_mean(self.heights, self.distances**-4)
        return np.where(self.in_hole, self.across(), nearest)


def _weighted_mean(values: Floats, weights: Floats) -> Floats:
    total = np.nansum(weights, axis=1)
    return np.asarray(np.nansum(values * weights, axis=1) / np.where(total > 0, total, np.nan))
