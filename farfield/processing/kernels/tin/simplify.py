"""From a height grid and an error limit to a mesh and the error that it reached."""

import threading
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.processing.kernels.tin.collapse import MOST_FACES, Effort, decimate
from farfield.processing.kernels.tin.grid import Grid, height_range
from farfield.processing.kernels.tin.hausdorff import new_bench
from farfield.processing.kernels.tin.insertion import refine
from farfield.processing.kernels.tin.mesh import empty_mesh, solid_part


class Simplified(NamedTuple):
    points: NDArray[np.int64]
    """Column, row and height in quanta, in raster order."""
    triangles: NDArray[np.int64]
    error: float


class _Scratch(threading.local):
    """Small tiles come by the thousand, so they share their arrays."""

    def __init__(self) -> None:
        self.side = 256
        self.mesh = empty_mesh(self.side, self.side)
        self.stack = np.empty(self.side**2, np.int32)
        self.bench = new_bench()
        self.fans = np.empty((3, 2 * MOST_FACES), np.int32)


_scratch = _Scratch()


def simplify(grid: Grid, rounds: int = 0, steep_trials: int = 0) -> Simplified:
    """Insert vertices until the limit holds, then remove some in `rounds` sweeps."""
    mesh, stack = _scratch.mesh, _scratch.stack
    if max(grid.heights.shape) > _scratch.side:
        mesh, stack = empty_mesh(*grid.heights.shape), np.empty(grid.heights.size, np.int32)
    error = refine(mesh, grid, stack)
    if rounds and error <= grid.limit:
        lowest, highest = height_range(grid.heights)
        effort = Effort(rounds, steep_trials, lowest - grid.quantum / 2, highest + grid.quantum / 2)
        if decimate(mesh, grid, _scratch.bench, _scratch.fans, effort):
            error = grid.limit
    return Simplified(*solid_part(mesh, grid.quantum), error)
