"""The quadtree of shadow pages in the sun's frame. `spirv/include/shadow.glsl` reads it."""

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Ints, Rows
from farfield.jit import borrowing
from farfield.lod.camera import View, axes_towards, corners
from farfield.render.layouts import INTEGERS

FINEST, LEVELS, TABLE_SIDE = (INTEGERS[n] for n in ("FINEST_PAGE", "PAGE_LEVELS", "TABLE_SIDE"))
TEXEL_PIXELS = 0.7
"""A texel is from once to twice this."""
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
        self._scene = np.array(self.extent(bounds[:3], bounds[3:]))
        self._finest = self.inner * 2.0**FINEST
        self._rows = [*self._across.tolist(), self.axes[2].tolist()]
        self._views: dict[int, View] = {}
        self._keys = np.empty((LEVELS * TABLE_SIDE**2, 3), np.int64)

    def extent(self, low: Floats, high: Floats) -> tuple[Floats, Floats]:
        """Of a box, across the rays."""
        across = corners(low, high) @ self._across.T
        return across.min(axis=0), across.max(axis=0)

    def place(self, eye: Floats) -> tuple[int, int]:
        """Across the rays, in 65536ths of the finest page: the shaders' `eye_page`."""
        (x, y, z), scale = eye.tolist(), 65536 / self._finest
        column, row = (math.floor((a * x + b * y + c * z) * scale) for a, b, c in self._rows[:2])
        return column, row

    def marked(self, marks: NDArray[np.uint32], eye: tuple[int, int]) -> list[PageKey]:
        """Those pages of a survey from this `place` in which something could cast a shadow."""
        count = _read_marks(marks, eye, self._finest, self._scene, self._keys)
        return [*map(PageKey._make, self._keys[:count].tolist())]

    def covering(self, low: Floats, high: Floats, level: int) -> Iterable[PageKey]:
        first, last = (each // (self._finest * 2**level) for each in self.extent(low, high))
        spans = (range(int(start), int(end) + 1) for start, end in zip(first, last, strict=True))
        return (PageKey(level, *cell) for cell in product(*spans))

    def view(self, key: PageKey) -> View:
        texel = 2.0 ** (key.level + FINEST)
        metres, half = self.inner * texel, self.side * texel / 2
        middle = np.array([(key.column + 0.5) * metres, -(key.row + 0.5) * metres, self._start])
        eye, window = middle.dot(self.axes), (-half, half, -half, half)
        if key.level not in self._views:
            self._views[key.level] = View(eye, self.axes, (self.side,) * 2, window, self._range)
        return self._views[key.level].moved(eye)

    def describe(self, block: Rows, eye: Floats) -> None:
        """What does not depend on the levels in use."""
        (x, y, z), (across, down, (a, b, c)), scale = eye.tolist(), self._rows, 1 / self._range
        nearness = 1 - (a * x + b * y + c * z - self._start) * scale
        block["to_light"] = (*across, 0), (*down, 0), (-a * scale, -b * scale, -c * scale, nearness)
        block["page"] = 1 / self.inner, self.inner / self.side, BORDER / self.side, 1 / self.side
        (column, high_column), (row, high_row) = (_words(each) for each in self.place(eye))
        block["eye_page"] = column, row, high_column, high_row

    def describe_levels(self, block: Rows, per_metre_ahead: float, levels: range) -> None:
        """`per_metre_ahead` is the least size of a texel, for each metre from the eye."""
        least, most = 0.75 * 2.0 ** (levels[0] + FINEST), 0.75 * 2.0 ** (levels[-1] + FINEST)
        block["shadow"] = per_metre_ahead, least, most, 1 / self._range


def _words(value: int) -> tuple[int, int]:
    """The low and the high one, both signed."""
    return (value + 2**31) % 2**32 - 2**31, value >> 32


@borrowing
def _read_marks(
    marks: NDArray[np.uint32],
    eye: tuple[int, int],
    finest: float,
    scene: Floats,
    keys: Ints,
) -> int:
    """A mark has its page's column and row, each from the eye's and in 16 bits."""
    count = 0
    for place in range(LEVELS * TABLE_SIDE**2):
        if marks[place]:
            level = place // TABLE_SIDE**2
            metres, reached = finest * (1 << level), True
            for axis in range(2):
                page = (
                    (eye[axis] >> 16 + level)
                    + (np.int64(marks[place]) >> 16 * axis & 65535)
                    - 32768
                )
                reached &= (page + 1.1) * metres >= scene[0, axis]
                reached &= (page - 0.1) * metres <= scene[1, axis]
                keys[count, 0], keys[count, 1 + axis] = level, page
            count += reached
    return count


def table_entry(wanted: PageKey, found: PageKey, slot: int) -> int:
    coarser = found.level - wanted.level
    part = (1 << coarser) - 1
    return slot + 1 | (wanted.column & part) << 12 | (wanted.row & part) << 20 | coarser << 28
