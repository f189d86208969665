"""The quadtree of shadow pages in the sun's frame. `spirv/include/shadow.glsl` reads it."""

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Rows
from farfield.lod.camera import View, axes_towards, corners
from farfield.render.layouts import INTEGERS

FINEST, LEVELS, TABLE_SIDE = (INTEGERS[n] for n in ("FINEST_PAGE", "PAGE_LEVELS", "TABLE_SIDE"))
BORDER = 4
"""Texels that a page shares with each neighbour, for lookups that are moved or filtered."""
MOST_COARSENING = 8
"""How many levels above a page one may be that stands in for it."""


class PageKey(NamedTuple):
    level: int
    column: int
    row: int

    def above(self, levels: int) -> "PageKey":
        return PageKey(self.level + levels, self.column >> levels, self.row >> levels)


class SunGrid:
    """Pages of `side` texels, counted from the CRS's origin, over a scene with these bounds."""

    def __init__(self, sun: Floats, bounds: Floats, side: int) -> None:
        self.side, self.inner, self.axes = side, side - 2 * BORDER, axes_towards(-sun)
        self._across = self.axes[:2] * [[1.0], [-1.0]]  # rows of texels run down
        box = corners(bounds[:3], bounds[3:])
        along = box @ self.axes[2]
        margin = 0.01 * float(np.ptp(along)) + 1.0
        self._start, self._range = float(along.min()) - margin, float(np.ptp(along)) + 2 * margin
        self._low, self._high = self.extent(bounds[:3], bounds[3:])
        self._metres = self.inner * 2.0 ** (np.arange(LEVELS) + FINEST)

    def extent(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Of a box, across the rays."""
        across = corners(low, high) @ self._across.T
        return across.min(axis=0), across.max(axis=0)

    def places(self, eye: Floats) -> tuple[Ints, Ints]:
        """The eye's page at each level, and the shaders' `eye_page`."""
        fixed = np.floor(self._across @ eye * (65536 / self._metres[0])).astype(np.int64)
        return fixed >> 16 + np.arange(LEVELS)[:, None], fixed.view(np.int32)[[0, 2, 1, 3]]

    def in_scene(self, keys: Ints) -> Ints:
        """Those of these rows of level, column and row in which something could cast a shadow."""
        metres = self._metres[keys[:, :1]]
        reached = ((keys[:, 1:] + 1.1) * metres >= self._low) & (
            (keys[:, 1:] - 0.1) * metres <= self._high
        )
        kept: Ints = keys[reached.all(axis=1)]
        return kept

    def covering(self, low: Floats, high: Floats, level: int) -> Iterable[PageKey]:
        first, last = (each // self._metres[level] for each in self.extent(low, high))
        spans = (range(int(start), int(end) + 1) for start, end in zip(first, last, strict=True))
        return (PageKey(level, *cell) for cell in product(*spans))

    def view(self, key: PageKey) -> View:
        texel = 2.0 ** (key.level + FINEST)
        metres, half = self.inner * texel, self.side * texel / 2
        middle = np.array([(key.column + 0.5) * metres, -(key.row + 0.5) * metres, self._start])
        window = -half, half, -half, half
        return View(middle @ self.axes, self.axes, (self.side,) * 2, window, self._range)

    def describe(self, block: Rows, eye: Floats, per_metre_ahead: float, levels: range) -> None:
        """`per_metre_ahead` is the least size of a texel, for each metre from the eye."""
        to_light = block["to_light"][0]
        to_light[:2, :3] = self._across
        nearness = 1 - (eye @ self.axes[2] - self._start) / self._range
        to_light[2] = *(-self.axes[2] / self._range), nearness
        least, most = (0.75 * 2.0 ** (level + FINEST) for level in (levels[0], levels[-1]))
        block["shadow"] = per_metre_ahead, least, most, 1 / self._range
        block["page"] = 1 / self.inner, self.inner / self.side, BORDER / self.side, 1 / self.side


def table_entry(wanted: PageKey, found: PageKey, slot: int) -> int:
    coarser = found.level - wanted.level
    part = (1 << coarser) - 1
    return slot + 1 | (wanted.column & part) << 12 | (wanted.row & part) << 20 | coarser << 28
