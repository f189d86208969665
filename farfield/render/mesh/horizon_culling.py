"""Leaves out single buildings that nearer walls hide: triangles are costly on a software driver.

After Downs, Möller and Séquin, "Occlusion Horizons for Driving through Urban Scenery" (2001). Seen
by a level camera, a wall hides an interval of slopes in each column of the picture. The intervals
are kept for rings of distance, so nothing needs sorting. A building that can be seen always stays.
"""

import math
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Floats32, Ints, Row, Rows
from farfield.jit import borrowing
from farfield.lod.camera import View

COLUMNS = 1024
RINGS = 56
_RINGS_AN_OCTAVE = 6
_FIRST_RING = 8.0
_NEAREST = 0.5
_MAX_SORTED = 128
_MARGIN = 2e-4
"""In slope: far more than rounding and the rasteriser's snapping can move an edge."""

PLAN = np.dtype(
    [
        ("origin", np.float64, 3),  # from the eye
        ("scale", np.float64),
        ("start", np.int64),  # in the pool's words: its clusters, then its walls, then its indices
        ("clusters", np.int64),
        ("walls", np.int64),
        ("hides", np.int64),  # whether its walls are opaque
        ("first", np.int64),  # the result, in the list of indices
        ("count", np.int64),
    ]
)


class Sector(NamedTuple):
    """A level camera that sees all that a view does."""

    cos: float
    sin: float
    left: float
    columns_a_unit: float
    lowest: float
    highest: float

    @classmethod
    def around(cls, view: View) -> "Sector | None":
        """None for a view that is bent, parallel, or too steep for walls to hide much."""
        if view.orthographic or view.curvature:
            return None
        rightward, up, forward = (view.axes / (1, 1, view.exaggeration**2)).tolist()
        rays = [
            [x * a + y * b + c for a, b, c in zip(rightward, up, forward, strict=True)]
            for x, y in product(view.window[:2], view.window[2:])
        ]
        east, north, _ = map(sum, zip(*rays, strict=True))
        angle = math.atan2(east, north)
        cos, sin = math.cos(angle), math.sin(angle)
        level = [(x * cos - y * sin, x * sin + y * cos, z) for x, y, z in rays]
        if min(ahead for _, ahead, _ in level) < 0.3:
            return None
        u, v = [x / ahead for x, ahead, _ in level], [z / ahead for _, ahead, z in level]
        return cls(
            cos, sin, min(u), COLUMNS / (max(u) - min(u)), min(v) - _MARGIN, max(v) + _MARGIN
        )


class OcclusionHorizons:
    def __init__(self, most_indices: int) -> None:
        self._slopes = np.empty((RINGS, 2, COLUMNS), np.float32)
        self._indices = np.empty(most_indices, np.uint16)
        self._queue = np.empty(most_indices // 3, np.int64)

    def cull(self, sector: Sector, pool: Bytes, plans: Rows, room: int) -> Array:
        """The indices that stay, up to `room` of them. A plan that does not fit gets count -1."""
        words = pool[: len(pool) // 2 * 2].view(np.uint16)
        self._slopes[:, 0], self._slopes[:, 1] = np.inf, -np.inf
        _raise_walls(sector, words, plans, self._slopes)
        _carry_outwards(self._slopes)
        kept = self._indices[: max(room, 0)]
        return kept[: _keep_visible(sector, words, plans, self._slopes, (self._queue, kept))]


@borrowing
def _ring(ahead: float) -> int:
    """What a ring holds is nearer than all that lies in it."""
    return math.floor(_RINGS_AN_OCTAVE * math.log2(ahead / _FIRST_RING))


@borrowing
def _level(sector: Sector, plan: Row, x: int, y: int) -> tuple[float, float]:
    east, north = plan.origin[0] + plan.scale * x, plan.origin[1] + plan.scale * y
    return east * sector.cos - north * sector.sin, east * sector.sin + north * sector.cos


@borrowing
def _raise_walls(sector: Sector, words: Array, plans: Rows, slopes: Floats32) -> None:
    """Walls that face the eye and join each other count as one, so that no corner leaks."""
    for plan in plans:
        start = plan.start + 6 * plan.clusters
        left = right = low = high = far = 0.0
        last_end = -1
        for at in range(start, start + 6 * plan.walls * plan.hides, 6):
            ax, ay = _level(sector, plan, words[at], words[at + 1])
            bx, by = _level(sector, plan, words[at + 2], words[at + 3])
            if ax * by >= ay * bx or max(ay, by) <= _NEAREST:
                continue
            if ay < _NEAREST:
                ax, ay = ax + (bx - ax) * (_NEAREST - ay) / (by - ay), _NEAREST
            if by < _NEAREST:
                bx, by = bx + (ax - bx) * (_NEAREST - by) / (ay - by), _NEAREST
            over_a, over_b = 1 / ay, 1 / by
            if np.int64(words[at]) << 16 | words[at + 1] != last_end or ax * over_a > right + 1e-9:
                if last_end >= 0:
                    _hide(sector, slopes, far, left, right, low, high)
                left, low, high, far = ax * over_a, -np.inf, np.inf, 0.0
            foot = plan.origin[2] + plan.scale * words[at + 4]
            top = plan.origin[2] + plan.scale * words[at + 5]
            low = max(low, foot * over_a, foot * over_b)
            high = min(high, top * over_a, top * over_b)
            right, far = bx * over_b, max(far, ay, by)
            last_end = np.int64(words[at + 2]) << 16 | words[at + 3]
        if last_end >= 0:
            _hide(sector, slopes, far, left, right, low, high)


@borrowing
def _hide(
    sector: Sector, slopes: Floats32, far: float, left: float, right: float, low: float, high: float
) -> None:
    first = int(min(max((left + _MARGIN - sector.left) * sector.columns_a_unit + 1, 0), COLUMNS))
    end = int(min(max((right - _MARGIN - sector.left) * sector.columns_a_unit, 0), COLUMNS))
    ring = max(_ring(far) + 1, 0) if first < end and low < high else RINGS
    if ring < RINGS:
        for column in range(first, end):
            _unite(slopes, ring, column, np.float32(low), np.float32(high))


@borrowing
def _unite(slopes: Floats32, ring: int, column: int, low: np.float32, high: np.float32) -> None:
    """Of two intervals that do not touch, the higher one stays."""
    old_low, old_high = slopes[ring, 0, column], slopes[ring, 1, column]
    joined = old_low if high < old_low else min(low, old_low)
    slopes[ring, 0, column] = low if low > old_high else joined
    slopes[ring, 1, column] = max(high, old_high)


@borrowing
def _carry_outwards(slopes: Floats32) -> None:
    for ring in range(1, RINGS):
        for column in range(COLUMNS):
            low, high = slopes[ring - 1, 0, column], slopes[ring - 1, 1, column]
            if low < np.inf:
                _unite(slopes, ring, column, low, high)


@borrowing
def _keep_visible(
    sector: Sector, words: Array, plans: Rows, slopes: Floats32, work: tuple[Ints, Array]
) -> int:
    """A node's buildings go from front to back, so that fewer pixels are shaded twice."""
    (queue, kept), count = work, 0
    for plan in plans:
        plan.first, plan.count = count, 0
        indices, source, queued = plan.start + 6 * (plan.clusters + plan.walls), 0, 0
        for at in range(plan.start, plan.start + 6 * plan.clusters, 6):
            size = 3 * int(words[at + 5])
            if size and _shows(sector, words, plan, slopes, at):
                plan.count += size
                if count + plan.count > len(kept):
                    plan.count, queued = -1, 0
                    break
                x, y = _level(sector, plan, words[at], words[at + 1])
                metres = int(min(math.sqrt(x * x + y * y), 32767))
                _enqueue(queue, queued, metres << 48 | source << 18 | size)
                queued += 1
            source += size
        for entry in queue[:queued]:
            first, size = indices + (entry >> 18 & (1 << 30) - 1), entry & (1 << 18) - 1
            for index in range(size):
                kept[count + index] = words[first + index]
            count += size
    return count


@borrowing
def _enqueue(queue: Ints, place: int, entry: int) -> None:
    """Where a node shows very many buildings they are small, and not worth sorting."""
    while 0 < place < _MAX_SORTED and queue[place - 1] > entry:
        queue[place] = queue[place - 1]
        place -= 1
    queue[place] = entry


@borrowing
def _shows(sector: Sector, words: Array, plan: Row, slopes: Floats32, at: int) -> bool:
    """Whether any of a cluster's upright cylinder is in the sector and not hidden."""
    x, y = _level(sector, plan, words[at], words[at + 1])
    radius = plan.scale * words[at + 2]
    if y - radius < _NEAREST:
        return bool(y + radius > 0)
    over_near, over_far = 1 / (y - radius), 1 / (y + radius)
    spread = radius * math.sqrt(x * x + y * y - radius * radius)
    left = ((x * y - spread) * over_near * over_far - sector.left) * sector.columns_a_unit
    right = ((x * y + spread) * over_near * over_far - sector.left) * sector.columns_a_unit
    foot = plan.origin[2] + plan.scale * words[at + 3]
    top = plan.origin[2] + plan.scale * words[at + 4]
    low = max(min(foot * over_near, foot * over_far) - _MARGIN, sector.lowest)
    high = min(max(top * over_near, top * over_far) + _MARGIN, sector.highest)
    if right < -1 or left > COLUMNS + 1 or low > high:
        return False
    ring = min(_ring(y - radius), RINGS - 1)
    if ring < 0:
        return True
    first, last = int(min(max(left, 0), COLUMNS - 1)), int(min(max(right, 0), COLUMNS - 1))
    for column in range(first, last + 1):
        if high > slopes[ring, 1, column] or low < slopes[ring, 0, column]:
            return True
    return False
