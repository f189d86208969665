"""Simplifies the four sides of a mesh to polylines that never dip under the grid.

Two tiles that meet are then both on or above the source, whatever their levels. So a skirt as deep
as a tile's own error closes the crack between them, and every point of it is within that error too.
"""

import numpy as np

from farfield.aliases import Floats, Ints32
from farfield.jit import borrowing
from farfield.processing.terrain.tin.grid import Grid, as_int64


@borrowing
def trace_borders(grid: Grid, borders: Floats, knots: Ints32) -> int:
    """Fill in each side's heights in quanta, and list the x and y of its bends."""
    count = 0
    for side in range(4):
        line, length = borders[side], grid.heights.shape[side >> 1]
        at = as_int64(0)
        line[0] = _band(grid, side, at)[0]
        while at < length - 1:
            end, height = _longest_step(grid, side, at, line[at])
            for between in range(at + 1, end):
                line[between] = line[at] + (height - line[at]) * (between - at) / (end - at)
            at, line[end] = end, height
            if not np.isnan(height):
                knots[2 * count], knots[2 * count + 1] = _sample_on(grid, side, at)
                count += 1
    return count


@borrowing
def _sample_on(grid: Grid, side: int, at: int) -> tuple[int, int]:
    rows, columns = grid.cover.shape
    return (columns * side, at) if side < 2 else (at, rows * (side - 2))


@borrowing
def _band(grid: Grid, side: int, at: int) -> tuple[float, float]:
    """The lowest and highest quanta allowed. One is spared for vertices that round up."""
    x, y = _sample_on(grid, side, at)
    height, base_error = np.float64(grid.heights[y, x]), grid.base_error[y, x]
    high = np.floor((height + grid.limit - base_error) / grid.quantum) - 1
    low = np.ceil((height + base_error) / grid.quantum)
    return min(low, high), high


@borrowing
def _longest_step(grid: Grid, side: int, at: int, start: float) -> tuple[int, float]:
    """The farthest sample that a straight line in the band reaches, and its height there."""
    last = grid.heights.shape[side >> 1] - 1
    best = at + 1, _band(grid, side, at + 1)[0]
    if np.isnan(start):
        return best
    least, most = -np.inf, np.inf
    for end in range(at + 1, last + 1):
        low, high = _band(grid, side, end)
        run = end - at
        if np.isnan(low):
            break
        least, most = max(least, (low - start) / run), min(most, (high - start) / run)
        if least > most:
            break
        lowest, highest = np.ceil(start + least * run - 1e-9), np.floor(start + most * run + 1e-9)
        if lowest <= highest and end < last:
            best = end, np.floor((lowest + highest) / 2)
        elif lowest <= highest and lowest == low:  # a corner, on which two sides must agree
            best = end, low
    return best
