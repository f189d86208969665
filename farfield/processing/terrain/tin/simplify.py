"""Simplifies a height grid to a TIN within an error limit, and reports the error reached."""

import threading
from typing import NamedTuple

import numpy as np

from farfield.aliases import Ints, Ints32
from farfield.processing.terrain.tin.greedy_insertion import refine
from farfield.processing.terrain.tin.grid import Grid, height_range
from farfield.processing.terrain.tin.half_edges import Tin, empty_mesh, solid_part
from farfield.processing.terrain.tin.hausdorff import new_check_state
from farfield.processing.terrain.tin.vertical_collapse import MAX_FACES, collapse_gentle
from farfield.processing.terrain.tin.wall_collapse import collapse_steep, list_steep

STEEP = 1.7
"""Above this slope the Hausdorff check is worth its cost."""
COST_SCHEDULE = (0.35, 0.7, 1.0, 1.0, 1.0, 1.0)
"""Each sweep's share of the limit. Cheap collapses go first, and the corners of buildings last."""


class Effort(NamedTuple):
    sweeps: int
    """Passes of collapses on gentle ground. With 0, no vertex is removed anywhere."""
    walls: bool = True


class Simplified(NamedTuple):
    points: Ints
    """Column, row and height in quanta, in raster order."""
    triangles: Ints
    error: float


def _allocate(rows: int, columns: int) -> tuple[Tin, Ints32]:
    return empty_mesh(rows, columns), np.empty((rows + 4) * (columns + 4), np.int32)


class _Scratch(threading.local):
    """Small tiles come by the thousand, so they share their arrays."""

    def __init__(self) -> None:
        self.side = 256
        self.mesh, self.stack = _allocate(self.side, self.side)
        self.work = new_check_state()
        self.fans = np.empty((2, 2 * MAX_FACES), np.int32)


_scratch = _Scratch()


def simplify(grid: Grid, effort: Effort) -> Simplified:
    """Insert vertices until the limit holds, then remove those that can be spared."""
    mesh, stack = _scratch.mesh, _scratch.stack
    if max(grid.heights.shape) > _scratch.side:
        mesh, stack = _allocate(*grid.heights.shape)
    error = refine(mesh, grid, stack)
    if effort.sweeps and error <= grid.limit and _decimate(mesh, grid, stack, effort):
        error = grid.limit
    return Simplified(*solid_part(mesh, grid.quantum), error)


def _decimate(mesh: Tin, grid: Grid, listed: Ints32, effort: Effort) -> int:
    low, high = height_range(grid.heights)
    heights = low - grid.quantum / 2, high + grid.quantum / 2
    collapses = 0
    for sweep, share in enumerate(COST_SCHEDULE[-2 * effort.sweeps :]):
        if sweep < effort.sweeps:
            collapses += collapse_gentle(mesh, grid, _scratch.fans, heights)
        if count := list_steep(mesh, grid, STEEP if effort.walls else np.inf, listed):
            steep, cost = listed[:count], share * grid.limit
            collapses += collapse_steep(mesh, grid, _scratch.work, _scratch.fans, steep, cost)
        elif sweep + 1 >= effort.sweeps:
            break
    return collapses
