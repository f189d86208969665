"""A pyramid of height summaries, so that coarse tiles need not read the source samples.

Each level keeps every other sample, and for each square conservative bounds on the surface in it.
From that, `reference_grid` makes a grid with local bounds on its Hausdorff distance to the source.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.terrain.mesh_codec import FALLING, WHOLE
from farfield.jit import borrowing, kernel
from farfield.processing.terrain.tin.grid import CoverFlags, as_int64

# The planes of `HeightSummary.squares`.
DEVIATION, LOWEST, HIGHEST, GAP = range(4)


class HeightSummary(NamedTuple):
    heights: Floats32
    squares: Floats32
    """(rows, columns, 4). The source's largest vertical deviation from the square's two triangles,
    infinite if it has a void; its lowest and highest point, NaN if it has none; and how far a
    height between these can be from one that the source takes in the square."""


class HeightSpan(NamedTuple):
    low: float
    high: float
    gap: float


@borrowing
def _span_of(squares: Floats32, y: int, x: int) -> HeightSpan:
    low, high, gap = squares[y, x, LOWEST], squares[y, x, HIGHEST], squares[y, x, GAP]
    return HeightSpan(np.float64(low), np.float64(high), np.float64(gap))


@borrowing
def _joined(one: HeightSpan, other: HeightSpan) -> HeightSpan:
    if np.isnan(one.low) or np.isnan(other.low):
        return other if np.isnan(one.low) else one
    low, high = min(one.low, other.low), max(one.high, other.high)
    apart = max(one.low, other.low) - min(one.high, other.high)
    gap = max(one.gap, other.gap) + max(apart / 2, 0.0)
    # One of them alone may bound the whole range more tightly than both.
    gap = min(gap, one.gap + max(one.low - low, high - one.high))
    return HeightSpan(low, high, min(gap, other.gap + max(other.low - low, high - other.high)))


@borrowing
def _corner_span(heights: Floats32, y: int, x: int) -> HeightSpan:
    low, high = np.inf, -np.inf
    for corner in range(4):
        height = np.float64(heights[y + (corner >> 1), x + (corner & 1)])
        low, high = (height if height < low else low), (height if height > high else high)
    return HeightSpan(low, high, 0.0)


@kernel
def summary_of(heights: Floats32, cover: CoverFlags) -> HeightSummary:
    squares = np.empty((cover.shape[0], cover.shape[1], 4), np.float32)
    void = HeightSpan(np.nan, np.nan, 0.0)
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            span = _corner_span(heights, y, x) if cover[y, x] & WHOLE else void
            squares[y, x, DEVIATION] = 0.0 if cover[y, x] & WHOLE == WHOLE else np.inf
            squares[y, x, LOWEST], squares[y, x, HIGHEST], squares[y, x, GAP] = span
    return HeightSummary(heights, squares)


@borrowing
def _height_in(heights: Floats32, cut: int, y: int, x: int, at: tuple[float, float]) -> float:
    east, north = at
    a, b, c, d = heights[y, x], heights[y, x + 1], heights[y + 1, x], heights[y + 1, x + 1]
    if cut & FALLING:
        if east + north <= 1:
            return float(a + (b - a) * east + (c - a) * north)
        return float(d + (c - d) * (1 - east) + (b - d) * (1 - north))
    if north <= east:
        return float(a + (b - a) * east + (d - b) * north)
    return float(a + (d - c) * east + (c - a) * north)


@kernel
def coarsen(
    fine: HeightSummary, fine_cover: CoverFlags, heights: Floats32, cover: CoverFlags
) -> HeightSummary:
    """The next coarser summary. `heights` are about every other sample of the fine one."""
    squares = np.empty((cover.shape[0], cover.shape[1], 4), np.float32)
    off = np.empty((3, 3))
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            span, deviation, cut = HeightSpan(np.nan, np.nan, 0.0), 0.0, as_int64(cover[y, x])
            if cut & WHOLE == WHOLE:
                for north in range(3):
                    for east in range(3):
                        coarse = _height_in(heights, cut, y, x, (east / 2, north / 2))
                        off[north, east] = abs(fine.heights[2 * y + north, 2 * x + east] - coarse)
            for quarter in range(4):
                east, north = quarter & 1, quarter >> 1
                row, column = 2 * y + north, 2 * x + east
                span = _joined(span, _span_of(fine.squares, row, column))
                own = fine.squares[row, column, DEVIATION]
                if np.isinf(own):
                    deviation = np.inf
                elif cut & WHOLE == WHOLE:
                    worst = max(off[north, east], off[north, east + 1])
                    worst = max(worst, off[north + 1, east], off[north + 1, east + 1])
                    fine_cut = as_int64(fine_cover[row, column])
                    if (fine_cut ^ cut) & FALLING:  # the diagonals may cross in the middle
                        middle = _height_in(fine.heights, fine_cut, row, column, (0.5, 0.5))
                        at = east / 2 + 0.25, north / 2 + 0.25
                        worst = max(worst, abs(middle - _height_in(heights, cut, y, x, at)))
                    deviation = max(deviation, own + worst)
            squares[y, x, DEVIATION] = deviation
            squares[y, x, LOWEST], squares[y, x, HIGHEST], squares[y, x, GAP] = span
    return HeightSummary(heights, squares)


@kernel
def infer_spans(summary: HeightSummary, smooth: float) -> None:
    """Fill in the spans of smooth squares, which are not stored."""
    heights, squares = summary
    for y in range(squares.shape[0]):
        for x in range(squares.shape[1]):
            deviation = squares[y, x, DEVIATION]
            if deviation <= smooth:
                low, high, _ = _corner_span(heights, y, x)
                squares[y, x, LOWEST], squares[y, x, HIGHEST] = low - deviation, high + deviation
                squares[y, x, GAP] = 2 * deviation


@kernel
def reference_grid(
    summary: HeightSummary, cover: CoverFlags, diagonal: float
) -> tuple[Floats32, Floats32]:
    """Heights that keep the peaks and pits between the samples, and their error bounds.

    `cover` comes in as that of the summary's heights, and leaves as that of the reference.
    """
    sampled, squares = summary
    heights = sampled.copy()
    taken = np.zeros(heights.shape, np.uint8)
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            span = _span_of(squares, y, x)
            cover[y, x] = 0 if np.isnan(span.low) else cover[y, x] | WHOLE
            if cover[y, x] and squares[y, x, DEVIATION] > 1.5 * diagonal:
                _keep_extremes(heights, taken, y, x, span, diagonal / 2)
    base_error = np.zeros(heights.shape, np.float32)
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            if not cover[y, x]:
                continue
            moved = 0.0
            for corner in range(4):
                at = y + (corner >> 1), x + (corner & 1)
                if taken[at]:
                    moved = max(moved, abs(heights[at] - sampled[at]))
            bound = squares[y, x, DEVIATION] + moved
            if not bound <= diagonal:
                in_3d = _distance_3d(squares, y, x, _corner_span(heights, y, x), diagonal)
                bound = bound if bound < in_3d else in_3d
            for corner in range(4):
                at = y + (corner >> 1), x + (corner & 1)
                base_error[at] = max(base_error[at], bound)
    return heights, base_error


@borrowing
def _keep_extremes(
    heights: Floats32, taken: CoverFlags, y: int, x: int, span: HeightSpan, worthwhile: float
) -> None:
    """Give a square's highest and lowest point to corners that no other extreme has taken."""
    for corner in range(4):
        if np.isnan(heights[y + (corner >> 1), x + (corner & 1)]):
            heights[y + (corner >> 1), x + (corner & 1)] = span.low
    for sign, extreme in ((1.0, span.high), (-1.0, span.low)):
        nearest, least, free = (y, x), np.inf, np.inf
        for corner in range(4):
            at = y + (corner >> 1), x + (corner & 1)
            short = sign * (extreme - heights[at])
            least = min(least, short)
            if short < free and taken[at] != (2 if sign > 0 else 1):
                nearest, free = at, short
        if least > worthwhile and free < np.inf:
            heights[nearest] = extreme
        if free < np.inf and (least > worthwhile or least == free):
            taken[nearest] = 1 if sign > 0 else 2


@borrowing
def _distance_3d(squares: Floats32, y: int, x: int, drawn: HeightSpan, diagonal: float) -> float:
    """A bound in 3D: two surfaces that reach one height over a square are within its diagonal."""
    span = _span_of(squares, y, x)
    to_drawn = np.hypot(diagonal, max(span.high - drawn.high, drawn.low - span.low, 0.0))
    to_source = np.hypot(diagonal, _beyond(drawn, span))
    if to_source > 2 * diagonal:
        least = np.inf
        for row in range(max(y - 1, 0), min(y + 2, squares.shape[0])):
            for column in range(max(x - 1, 0), min(x + 2, squares.shape[1])):
                span = _joined(span, _span_of(squares, row, column))
                least = min(least, _beyond(drawn, span))
        to_source = min(to_source, np.hypot(2 * diagonal, least))
    return float(max(to_drawn, to_source))


@borrowing
def _beyond(drawn: HeightSpan, span: HeightSpan) -> float:
    return max(drawn.high - span.high, span.low - drawn.low, 0.0) + span.gap
