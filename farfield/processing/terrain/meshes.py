"""One tile's mesh: simplified or exact, quantised and encoded."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32, Vector
from farfield.catalog.terrain.mesh_codec import GRID, MOST_VERTICES, TIN
from farfield.processing.terrain.tin.encoding import Counts, encode_grid, encode_tin, solid_window
from farfield.processing.terrain.tin.grid import Cover, Grid, cover_of, height_range
from farfield.processing.terrain.tin.simplify import Effort, Simplified, simplify

ROUNDING = 1 + 2.0**-10
"""The share of the limit that is kept back for floating-point rounding."""
FINEST_QUANTUM = 2.0**-14
MOST_SLACK = 0.7
"""The share of the limit that a reduced grid may have used up."""
CLIFF_SLOPE = 2.0


class Patch(NamedTuple):
    """A tile's part of a grid."""

    heights: Floats32
    rimmed: Cover
    """With one more square all round, which tells where a neighbour may be."""
    corner: tuple[float, float]
    step: tuple[float, float]
    slack: Floats32 | None = None

    def cropped(self) -> "Patch | None":
        """Without its empty rows and columns, in contiguous arrays."""
        west, south, east, north = solid_window(np.ascontiguousarray(self.rimmed[1:-1, 1:-1]))
        if not east:
            return None
        samples = np.s_[south : north + 1, west : east + 1]
        return Patch(
            np.ascontiguousarray(self.heights[samples]),
            np.ascontiguousarray(self.rimmed[south : north + 2, west : east + 2]),
            (self.corner[0] + west * self.step[0], self.corner[1] + south * self.step[1]),
            self.step,
            None if self.slack is None else np.ascontiguousarray(self.slack[samples]),
        )


class Method(NamedTuple):
    effort: Effort
    constraints: bool = False
    hang_cliffs: bool = False
    """Whether a neighbour may be too coarse to hold its border at a cliff."""


class TileMesh(NamedTuple):
    data: Bytes
    form: int
    counts: Counts
    origin: Vector
    scale: Vector
    high: Vector
    error: float


def _quantum(wanted: float, relief: float) -> float:
    """A power of two, so that round heights stay exact, in which 16 bits span the relief."""
    coarsest = 2.0 ** math.floor(math.log2(max(wanted, FINEST_QUANTUM)))
    return max(coarsest, 2.0 ** math.ceil(math.log2(max(relief / 65000, FINEST_QUANTUM))))


def exact_mesh(patch: Patch, tolerance: float) -> TileMesh:
    low, high = height_range(patch.heights)
    quantum = _quantum(tolerance, high - low)
    floor, top = round(low / quantum) * quantum, math.ceil(high / quantum) * quantum
    data, counts, error = encode_grid(patch.heights, patch.rimmed, (floor, quantum))
    return _placed(patch, (data, GRID, counts), (floor, top, quantum), error)


def simplified_mesh(patch: Patch, limit: float, method: Method) -> TileMesh | None:
    """None if the limit leaves more vertices than a mesh can have."""
    low, high = height_range(patch.heights)
    quantum = _quantum(min(limit / 6, min(patch.step) / 16), high - low)
    slack = np.zeros(patch.heights.shape, np.float32) if patch.slack is None else patch.slack
    used = 0.0 if patch.slack is None else float(slack.max())
    limit = max(limit, (used + 2 * quantum) / MOST_SLACK)
    cover = np.ascontiguousarray(patch.rimmed[1:-1, 1:-1])
    grid = Grid(patch.heights, slack, cover, *patch.step, limit / ROUNDING, quantum)
    points, triangles, error = (method.constraints and _constrained(grid, used)) or simplify(
        grid, method.effort
    )
    if len(points) > MOST_VERTICES:
        return None
    floor, top = int(points[:, 2].min()), int(points[:, 2].max())
    points[:, 2] -= floor
    cliff = math.ceil(CLIFF_SLOPE * max(patch.step) / quantum) if method.hang_cliffs else 0
    data, counts = encode_tin(points, triangles, patch.rimmed, cliff)
    if counts[0] > MOST_VERTICES:
        return None
    units = floor * quantum, top * quantum, quantum
    return _placed(patch, (data, TIN, counts), units, min(error * ROUNDING, max(error, limit)))


def _constrained(grid: Grid, slack: float) -> Simplified | None:
    """The mesh that keeps to detected roofs and facades, if the limit leaves it room."""
    from farfield.processing.reconstruction.terrain_constraints import (
        LEAST_ERROR,
        constrained_triangles,
    )

    room = grid.limit - slack - grid.quantum
    side_error = room / 6
    # It derives the squares from the heights, which a reduced grid's need not follow.
    same_squares = np.array_equal(cover_of(grid.heights), grid.cover)
    if not same_squares or room - side_error < LEAST_ERROR * max(grid.step_x, grid.step_y):
        return None
    step = grid.step_x, grid.step_y
    found = constrained_triangles(grid.heights, step, room - side_error, side_error)
    samples, triangles = np.unique(found, return_inverse=True)
    y, x = np.divmod(samples, grid.heights.shape[1])
    rows, columns = grid.cover.shape
    border = (x == 0) | (x == columns) | (y == 0) | (y == rows)  # it must not dip under the source
    z = np.ceil((grid.heights[y, x] + side_error * border) / grid.quantum)
    return Simplified(
        np.column_stack([x, y, z]).astype(np.int64), triangles.reshape(-1, 3), grid.limit
    )


def fitted_mesh(patch: Patch, limit: float, method: Method) -> TileMesh:
    """Noise can need more vertices than 16-bit indices reach: the error then gives way."""
    while (mesh := simplified_mesh(patch, limit, method)) is None:
        limit *= 1.5
    return mesh


def _placed(patch: Patch, coded: tuple[Bytes, int, Counts], z: Vector, error: float) -> TileMesh:
    (west, south), (step_x, step_y), (floor, top, quantum) = patch.corner, patch.step, z
    rows, columns = patch.heights.shape
    high = west + (columns - 1) * step_x, south + (rows - 1) * step_y, top
    return TileMesh(*coded, (west, south, floor), (step_x, step_y, quantum), high, error)
