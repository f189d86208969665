"""A uniform grid on the ground that lists the boxes in each cell, for kernels to search."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints32, Vector
from farfield.jit import borrowing

MOST_CELLS_A_SIDE = 128


class BoxGrid(NamedTuple):
    west: float
    south: float
    cells_a_metre: float
    columns: int
    rows: int
    starts: Ints32
    """Where each cell's boxes start in `items`, row by row; and where the last one's end."""
    items: Ints32
    """The boxes' numbers, rising within each cell."""


def box_grid(low: Floats, high: Floats, cell: float) -> BoxGrid:
    """Cells are `cell` metres wide, or wider if there would be too many."""
    low, high = (np.ascontiguousarray(each[:, :2], np.float64) for each in (low, high))
    corner = low.min(axis=0) if len(low) else np.zeros(2)
    extent = (high - corner).max(axis=0, initial=0.0)
    scale = 1 / max(cell, float(extent.max()) / MOST_CELLS_A_SIDE)
    columns, rows = (int(side * scale) + 1 for side in extent)
    ends, (west, south) = np.zeros(columns * rows + 1, np.int32), corner.tolist()
    grid = BoxGrid(west, south, scale, columns, rows, ends, np.zeros(0, np.int32))
    _enter(grid, low, high, True)
    np.cumsum(ends, out=ends)
    grid = grid._replace(items=np.empty(ends[-1], np.int32))
    _enter(grid, low, high, False)
    return grid


@borrowing
def cells_under(grid: BoxGrid, low: Vector, high: Vector) -> tuple[int, int, int, int]:
    """The first column and the one past the last, and the same of the rows."""
    scale, columns, rows = grid.cells_a_metre, float(grid.columns), float(grid.rows)
    return (
        math.floor(min(max((low[0] - grid.west) * scale, 0.0), columns)),
        math.floor(min(max((high[0] - grid.west) * scale + 1, 0.0), columns)),
        math.floor(min(max((low[1] - grid.south) * scale, 0.0), rows)),
        math.floor(min(max((high[1] - grid.south) * scale + 1, 0.0), rows)),
    )


@borrowing
def _enter(grid: BoxGrid, low: Floats, high: Floats, counting: bool) -> None:
    """Count each cell's boxes; or, given the counts' running sums, fill the cells from the back."""
    for box in range(len(low) - 1, -1, -1):
        west, east, south, north = cells_under(
            grid, (low[box, 0], low[box, 1], 0.0), (high[box, 0], high[box, 1], 0.0)
        )
        for row in range(south, north):
            for cell in range(row * grid.columns + west, row * grid.columns + east):
                grid.starts[cell] += 1 if counting else -1
                if not counting:
                    grid.items[grid.starts[cell]] = box
