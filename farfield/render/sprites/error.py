"""The error test (Chen, Swan, Kuo and Kaufman, "LOD-Sprite", section 3.2), and what it redraws."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats

CELL = 32
"""Errors are summed over squares of so many pixels a side, and patches are made of them."""
MOST_REPAIRS = 3
REPAIR_OVERHEAD = 0.08
"""What a patch costs beside its pixels, as a share of the picture."""
MOST_REDRAWN = 0.7
"""Beyond this share of the picture, one whole frame is quicker."""


class Area(NamedTuple):
    """In pixels of the kept picture."""

    left: int
    top: int
    right: int
    bottom: int

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    def grown(self, pixels: int, within: tuple[int, int]) -> "Area":
        right, bottom = min(self.right + pixels, within[0]), min(self.bottom + pixels, within[1])
        return Area(max(self.left - pixels, 0), max(self.top - pixels, 0), right, bottom)


class Repairs(NamedTuple):
    areas: list[Area]
    error: float
    """The root of the mean squared displacement that is left, in pixels."""


def repairs(
    squares: Floats, shown: Floats, threshold: float, *, hurried: bool = False
) -> Repairs | None:
    """What to draw anew for the picture to pass the test. None asks for a whole frame.

    Each cell has a sum of squared displacements, and so many pixels that are `shown`. A picture
    that passes is still mended where its error is gathered in one place, though less
    readily if it is `hurried`.
    """
    total, areas, redrawn = float(shown.sum()), list[Area](), 0.0
    squares, worthwhile = squares / threshold**2, REPAIR_OVERHEAD * total * (3 if hurried else 1)
    while len(areas) < MOST_REPAIRS:
        excess, least = squares - shown - 1e-3, worthwhile if squares.sum() <= total else 0
        if excess.clip(0).sum() <= least:  # which spares most frames the search
            break
        gain, rows, columns = _richest(excess)
        if gain <= least:
            break
        squares[rows, columns] = 0
        redrawn += shown[rows, columns].sum() / total + REPAIR_OVERHEAD
        areas.append(
            Area(*(CELL * n for n in (columns.start, rows.start, columns.stop, rows.stop)))
        )
    if squares.sum() > total or redrawn > MOST_REDRAWN:
        return None
    return Repairs(areas, threshold * math.sqrt(squares.sum() / total))


def _richest(values: Floats) -> tuple[float, slice, slice]:
    """The rectangle with the greatest sum: Kadane's algorithm, for all spans of rows at once."""
    sums = np.zeros((values.shape[0] + 1, values.shape[1] + 1))
    sums[1:, 1:] = values.cumsum(0).cumsum(1)
    tops, bottoms = np.triu_indices(len(sums), 1)
    spans = sums[bottoms] - sums[tops]
    gains = spans - np.minimum.accumulate(spans, axis=1)
    span, right = divmod(int(gains.argmax()), gains.shape[1])
    rows = slice(int(tops[span]), int(bottoms[span]))
    return float(gains[span, right]), rows, slice(int(spans[span, : right + 1].argmin()), right)
