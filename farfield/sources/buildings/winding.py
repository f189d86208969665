"""Tells which way a city model's solids are wound, which gives away the order of its axes."""

from collections.abc import Sequence

import numpy as np

from farfield.aliases import Floats
from farfield.sources.buildings.batch import following, starts_of

_ENOUGH = 30


class Winding:
    """Counts the first solids that face outwards and inwards, if x, y and z are right-handed."""

    def __init__(self) -> None:
        self._signs: list[float] = []

    @property
    def wants_more(self) -> bool:
        return len(self._signs) < _ENOUGH

    @property
    def counts(self) -> tuple[int, int]:
        return self._signs.count(1), self._signs.count(-1)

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
