"""Bounding volumes: their extent in plan, their implicit parts, and the area of `bounds`."""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Box, Floats, Json, Mask
from farfield.sources import geocentric
from farfield.sources.placement import convert

_CORNERS = np.array(list(product((-1.0, 1.0), repeat=3)))
_WIDEST = 100_000.0
"""Metres. The corners of a wider box do not tell what it covers of the globe."""


class PlanExtent(NamedTuple):
    box: Box
    on_globe: bool
    """Whether it is in degrees. Its east may then lie beyond 180."""


class CutArea(NamedTuple):
    """Where a tileset is read."""

    bounds: Box | None
    """In degrees for what lies on the globe, and else in the tileset's own x and y."""
    may_be_geocentric: bool

    def plan(self, xyz: Floats) -> tuple[Floats, bool]:
        """Rows that start with longitude and latitude, and True; or else `xyz`, and False."""
        radius = np.median(np.linalg.norm(xyz[:: len(xyz) // 8 + 1], axis=1)) if len(xyz) else 0
        if not (self.may_be_geocentric and abs(radius - 6_367_000) < _WIDEST):
            return xyz, False
        placed = convert(geocentric.pipeline(geocentric.WGS84), xyz)
        placed[:, 0] = geocentric.unwrapped(placed[:, 0])
        return placed, True

    def extent(self, volume: Json, transform: Floats) -> PlanExtent | None:
        """None if it is too large to tell, or of an unknown kind."""
        if "region" in volume:
            west, south, east, north = np.degrees(np.array(volume["region"][:4], float)).tolist()
            return PlanExtent((west, south, east + 360 * (east < west), north), True)
        if "box" in volume:
            box = np.array(volume["box"], np.float64).reshape(4, 3)
            corners = box[0] + _CORNERS @ box[1:]
        elif "sphere" in volume:
            sphere = np.array(volume["sphere"], np.float64).reshape(4)
            corners = sphere[:3] + _CORNERS * sphere[3]
        else:
            return None
        corners = corners @ transform[:3, :3].T + transform[:3, 3]
        if not (size := np.ptp(corners, axis=0).max()) < _WIDEST:
            return None
        plan, on_globe = self.plan(corners)
        low, high = plan[:, :2].min(axis=0), plan[:, :2].max(axis=0)
        if on_globe and high[0] - low[0] > 10:  # Near a pole.
            return None
        bulge = (high - low) * size / 1e6 * on_globe  # A straight edge is no parallel.
        (west, south), (east, north) = (low - bulge).tolist(), (high + bulge).tolist()
        return PlanExtent((west, south, east, north), on_globe)

    def touches(self, volume: Json, transform: Floats) -> bool:
        if self.bounds is None or (extent := self.extent(volume, transform)) is None:
            return True
        return bool(self._meets(np.array([extent.box[:2]]), np.array([extent.box[2:]]), extent[1]))

    def holds(self, xyz: Floats, triangles: Array | None = None) -> Mask:
        """Marks the points in it, or the triangles that reach into it."""
        if self.bounds is None:
            return np.ones(len(xyz if triangles is None else triangles), np.bool_)
        plan, on_globe = self.plan(xyz)
        if triangles is None:
            return self._meets(plan, plan, on_globe)
        corners = plan[:, :2][triangles]
        return self._meets(corners.min(axis=1), corners.max(axis=1), on_globe)

    def _meets(self, low: Floats, high: Floats, on_globe: bool) -> Mask:
        assert self.bounds
        west, south, east, north = self.bounds
        apart = (low[:, 0] + high[:, 0] - west - east) / 2
        if on_globe:
            apart = (apart + 180) % 360 - 180
        across = np.abs(apart) <= (high[:, 0] - low[:, 0] + east - west) / 2
        return np.asarray(across & (low[:, 1] <= north) & (high[:, 1] >= south))


def subdivided(volume: Json, level: int, place: Sequence[int]) -> Json:
    """The part of an implicit root's volume that a tile has. A quadtree's `place` has no z."""
    start, size = np.zeros(3), np.ones(3)
    size[: len(place)] = 0.5**level
    start[: len(place)] = np.array(place, np.float64) * 0.5**level
    if "region" in volume:
        west, south, east, north, bottom, top = volume["region"]
        span = np.array([east - west + 2 * np.pi * (east < west), north - south, top - bottom])
        low, high = ((west, south, bottom) + span * share for share in (start, start + size))
        return {"region": [*low[:2], *high[:2], low[2], high[2]]}
    if "box" in volume:
        box = np.array(volume["box"], np.float64).reshape(4, 3)
        return {"box": [box[0] + (2 * start + size - 1) @ box[1:], *(box[1:] * size[:, None])]}
    return {}
