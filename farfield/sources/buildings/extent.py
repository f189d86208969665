"""Accumulates a file's bounds from many small arrays, and makes its survey."""

from collections.abc import Iterable

import numpy as np

from farfield.aliases import Floats
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.survey import FARTHEST, Survey


class SurveyBounds:
    def __init__(self) -> None:
        self.low, self.high = np.full(3, np.inf), np.full(3, -np.inf)

    def add(self, points: Floats) -> None:
        points = points[(np.abs(points) < FARTHEST).all(axis=1)]
        self.low = np.minimum(self.low, points.min(axis=0, initial=np.inf))
        self.high = np.maximum(self.high, points.max(axis=0, initial=-np.inf))

    def survey(
        self, crs: str | None, finder: FileFinder, names: Iterable[str], **details: object
    ) -> Survey:
        """`names` are the other files that it mentions."""
        (west, south, low), (east, north, high) = self.low.tolist(), self.high.tolist()
        if west > east:
            return Survey(crs, None, details=details)
        found = {path for name in names if (path := finder.find(name))}
        heights = (low, high) if high > low else None
        return Survey(crs, (west, south, east, north), heights, None, tuple(sorted(found)), details)
