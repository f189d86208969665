"""Measures the winding and the corners of a city model's first objects."""

from collections.abc import Sequence

import numpy as np

from farfield.aliases import Floats
from farfield.sources.buildings.batch import following, starts_of
from farfield.sources.survey import SolidShapes

_ENOUGH = 30


class SolidSample:
    def __init__(self) -> None:
        self._signs: list[float] = []
        self._corners = [np.zeros((0, 4))]

    @property
    def wants_more(self) -> bool:
        return len(self._signs) < _ENOUGH

    def solids(self) -> SolidShapes:
        return SolidShapes(
            self._signs.count(1), self._signs.count(-1), np.concatenate(self._corners)
        )

    def add(self, rings: Sequence[Floats]) -> None:
        """The rings of one object. It needs walls, but no floor."""
        rings = [ring for ring in rings if len(ring) > 2]
        if not (rings and self.wants_more):
            return
        points, starts = np.concatenate(rings), starts_of([len(ring) for ring in rings])
        with np.errstate(all="ignore"):
            points = points - points.min(axis=0)
            after, first = points[following(starts)], np.repeat(starts[:-1], np.diff(starts))
            u, v = points - points[first], after - points[first]
            # The volume under each triangle of a ring's fan, down to the lowest point.
            heights = points[:, 2] + after[:, 2] + points[first, 2]
            volume = ((u[:, 0] * v[:, 1] - u[:, 1] * v[:, 0]) * heights).sum() / 6
            steps = np.abs(after - points)
            upright = (steps[:, :2] <= 1e-3 * points[:, :2].max(axis=0)).all(axis=1)
            has_walls = (upright & (steps[:, 2] > 0.3 * points[:, 2].max())).any()
            is_solid = has_walls and abs(volume) > 1e-3 * points.max(axis=0).prod()
        self._signs.append(float(np.sign(volume)) if is_solid else 0.0)
        for ring in rings[:20]:
            self._add_corners(ring)

    def _add_corners(self, ring: Floats) -> None:
        if not np.isfinite(ring).all():
            return
        edges = (np.roll(ring, -1, axis=0) - ring)[:, :2]
        edges = edges[edges.any(axis=1)]
        if len(edges) > 3:  # No wall, nor a triangle.
            self._corners.append(np.hstack([edges, np.roll(edges, -1, axis=0)])[:8])
