"""Which of a tile's three sets of slices are drawn, for an eye or for the sun."""

import math

from farfield.aliases import Floats32, Vector
from farfield.catalog.vegetation.payload import SLICE_ROWS, USUAL_HEIGHT, USUAL_SLENDERNESS, Extra
from farfield.jit import borrowing

_SIDE, _ROWS, _COVER = int(Extra.SIDE), int(Extra.ROWS), int(Extra.COVER)
_SLENDERNESS, _HEIGHT = int(Extra.SLENDERNESS), int(Extra.HEIGHT)
_FEWEST_ROWS = min(SLICE_ROWS.values())


@borrowing
def slenderness_of(extra: Floats32) -> float:
    return float(extra[_SLENDERNESS] or USUAL_SLENDERNESS)


@borrowing
def height_of(extra: Floats32) -> float:
    return float(extra[_HEIGHT] or USUAL_HEIGHT)


@borrowing
def closure(extra: Floats32, ray: Vector) -> float:
    """From 0, where a ray meets single plants, to 1, where it passes several crowns."""
    level = math.hypot(ray[0], ray[1]) * slenderness_of(extra)
    return between(extra[_COVER] * math.hypot(level, ray[2]) / (abs(ray[2]) + 1e-9), 1.2, 2.4)


@borrowing
def shares(extra: Floats32, ray: Vector, seen: bool) -> Vector:
    """How much is drawn of the upright sets across x and y, and of the level one.

    Single plants need crossed slices to keep their outline. In a closed wood, the set that faces
    the ray best is enough.
    """
    x, y, z = abs(ray[0]), abs(ray[1]), abs(ray[2])
    closed, spacing = closure(extra, ray), extra[_SIDE] / max(extra[_ROWS], _FEWEST_ROWS)
    crossed = 0.6 * height_of(extra) * max(x, y) / (z * spacing + 1e-9)
    # The share of a crown's outline that each set shows.
    x, y = x * slenderness_of(extra), y * slenderness_of(extra)
    if seen and extra[_ROWS] <= _FEWEST_ROWS:
        z *= 1 - 0.45 * closed  # level slices would show the nearest crowns as flat blobs
    best = max(x, y, z, 1e-9)
    # A steep ray would pass between upright slices, however closed their wood is.
    level = max(_share(z / best, closed), closed * between(crossed, 2.4, 1.3))
    return _share(x / best, closed), _share(y / best, closed), level


@borrowing
def _share(shown: float, closed: float) -> float:
    """How much is drawn of a set that shows so much of what the best one does."""
    return between(shown, 0.29 + 0.58 * closed, 0.7 + 0.28 * closed)


@borrowing
def between(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)
