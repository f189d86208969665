"""Accumulates a file's bounds from many small arrays, and makes its survey."""

from collections.abc import Iterable, Sequence

import numpy as np

from farfield.aliases import Floats
from farfield.sources import geocentric
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.survey import FARTHEST, Survey


class SurveyBounds:
    """`origin` is the offset of the coordinates, with which they may be geocentric."""

    def __init__(self, origin: Sequence[float] | None = None) -> None:
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)
        self._origin = np.array([*(origin or (0.0, 0.0)), 0.0][:3])
        self._outermost: Floats | None = None
        self._may_be_geocentric = True

    def add(self, points: Floats) -> None:
        points = points[(np.abs(points) < FARTHEST).all(axis=1)]
        self.low = np.minimum(self.low, points.min(axis=0, initial=np.inf))
        self.high = np.maximum(self.high, points.max(axis=0, initial=-np.inf))
        if self._may_be_geocentric and len(points):
            if self._outermost is None:  # The first points tell, so other files cost nothing.
                self._outermost = geocentric.outermost(points, self._origin)
                self._may_be_geocentric = self._outermost is not None
            elif (found := geocentric.outermost(points, self._origin)) is not None:
                both = np.concatenate([self._outermost, found])
                self._outermost = geocentric.outermost(both, self._origin)

    def survey(
        self, crs: str | None, finder: FileFinder, names: Iterable[str], **details: object
    ) -> Survey:
        """`names` are the other files that it mentions."""
        (west, south, low), (east, north, high) = self.low.tolist(), self.high.tolist()
        if west > east:
            return Survey(crs, None, details=details)
        found = {path for name in names if (path := finder.find(name))}
        heights = (low, high) if high > low else None
        bounds, companions = (west, south, east, north), tuple(sorted(found))
        return Survey(crs, bounds, heights, None, companions, details, outermost=self._outermost)
