"""Makes one tile's mesh: simplified or at full resolution, then quantised and encoded."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32, Vector
from farfield.catalog.terrain.mesh_codec import GRID, MAX_VERTICES, TIN
from farfield.processing.terrain.tin.encoding import (
    MeshCounts,
    encode_grid,
    encode_tin,
    solid_window,
)
from farfield.processing.terrain.tin.grid import CoverFlags, Grid, cover_of, height_range
from farfield.processing.terrain.tin.simplify import Effort, Simplified, simplify

ROUNDING = 1 + 2.0**-10
"""The error limit is divided by this, to leave room for floating-point rounding."""
FINEST_QUANTUM = 2.0**-14
MAX_BASE_ERROR = 0.7
"""The largest share of the error limit that a reduced grid's own error may take."""
CLIFF_SLOPE = 2.0


class HeightPatch(NamedTuple):
    """A tile's part of a grid."""

    heights: Floats32
    padded_cover: CoverFlags
    """The cover with a border of one square, which tells where a neighbour has surface."""
    corner: tuple[float, float]
    step: tuple[float, float]
    base_error: Floats32 | None = None

    def cropped(self) -> "HeightPatch | None":
        """Without its empty rows and columns, in contiguous arrays."""
        west, south, east, north = solid_window(np.ascontiguousarray(self.padded_cover[1:-1, 1:-1]))
        if not east:
            return None
        samples = np.s_[south : north + 1, west : east + 1]
        return HeightPatch(
            np.ascontiguousarray(self.heights[samples]),
            np.ascontiguousarray(self.padded_cover[south : north + 2, west : east + 2]),
            (self.corner[0] + west * self.step[0], self.corner[1] + south * self.step[1]),
            self.step,
            None if self.base_error is None else np.ascontiguousarray(self.base_error[samples]),
        )


class MeshOptions(NamedTuple):
    effort: Effort
    constraints: bool = False
    hang_cliffs: bool = False
    """Whether skirts hang further at cliffs, where a coarse neighbour's border may be far lower."""


class EncodedMesh(NamedTuple):
    data: Bytes
    form: int
    counts: MeshCounts
    origin: Vector
    scale: Vector
    high: Vector
    error: float


def _quantum(wanted: float, relief: float) -> float:
    """The height step: a power of two, so round heights stay exact. 16 bits span the relief."""
    coarsest = 2.0 ** math.floor(math.log2(max(wanted, FINEST_QUANTUM)))
    return max(coarsest, 2.0 ** math.ceil(math.log2(max(relief / 65000, FINEST_QUANTUM))))


def exact_mesh(patch: HeightPatch, tolerance: float) -> EncodedMesh:
    low, high = height_range(patch.heights)
    quantum = _quantum(tolerance, high - low)
    floor, top = round(low / quantum) * quantum, math.ceil(high / quantum) * quantum
    data, counts, error = encode_grid(patch.heights, patch.padded_cover, (floor, quantum))
    return _finish(patch, (data, GRID, counts), (floor, top, quantum), error)


def simplified_mesh(patch: HeightPatch, limit: float, options: MeshOptions) -> EncodedMesh | None:
    """None if the limit leaves more vertices than a mesh can have."""
    low, high = height_range(patch.heights)
    quantum = _quantum(min(limit / 6, min(patch.step) / 16), high - low)
    known = patch.base_error
    base_error = np.zeros(patch.heights.shape, np.float32) if known is None else known
    used = 0.0 if patch.base_error is None else float(base_error.max())
    limit = max(limit, (used + 2 * quantum) / MAX_BASE_ERROR)
    cover = np.ascontiguousarray(patch.padded_cover[1:-1, 1:-1])
    grid = Grid(patch.heights, base_error, cover, *patch.step, limit / ROUNDING, quantum)
    constrained = options.constraints and _constrained(grid, used)
    points, triangles, error = constrained or simplify(grid, options.effort)
    if len(points) > MAX_VERTICES:
        return None
    floor, top = int(points[:, 2].min()), int(points[:, 2].max())
    points[:, 2] -= floor
    cliff = math.ceil(CLIFF_SLOPE * max(patch.step) / quantum) if options.hang_cliffs else 0
    data, counts = encode_tin(points, triangles, patch.padded_cover, cliff)
    if counts[0] > MAX_VERTICES:
        return None
    units = floor * quantum, top * quantum, quantum
    return _finish(patch, (data, TIN, counts), units, min(error * ROUNDING, max(error, limit)))


def _constrained(grid: Grid, base_error: float) -> Simplified | None:
    """A mesh that preserves detected roofs and facades. None if the limit is too tight for that."""
    from farfield.processing.reconstruction.terrain_constraints import (
        MIN_ERROR,
        constrained_triangles,
    )

    room = grid.limit - base_error - grid.quantum
    side_error = room / 6
    # It derives the squares from the heights, which a reduced grid's need not follow.
    same_squares = np.array_equal(cover_of(grid.heights), grid.cover)
    if not same_squares or room - side_error < MIN_ERROR * max(grid.step_x, grid.step_y):
        return None
    step = grid.step_x, grid.step_y
    found = constrained_triangles(grid.heights, step, room - side_error, side_error)
    samples, triangles = np.unique(found, return_inverse=True)
    y, x = np.divmod(samples, grid.heights.shape[1])
    rows, columns = grid.cover.shape
    border = (x == 0) | (x == columns) | (y == 0) | (y == rows)  # it must not dip under the source
    z = np.ceil((grid.heights[y, x] + side_error * border) / grid.quantum)
    points = np.column_stack([x, y, z]).astype(np.int64)
    return Simplified(points, triangles.reshape(-1, 3), grid.limit)


def fitted_mesh(patch: HeightPatch, limit: float, options: MeshOptions) -> EncodedMesh:
    """Simplify, and raise the limit until 16-bit indices reach all vertices, as noise may need."""
    while (mesh := simplified_mesh(patch, limit, options)) is None:
        limit *= 1.5
    return mesh


def _finish(
    patch: HeightPatch, coded: tuple[Bytes, int, MeshCounts], z: Vector, error: float
) -> EncodedMesh:
    (west, south), (step_x, step_y), (floor, top, quantum) = patch.corner, patch.step, z
    rows, columns = patch.heights.shape
    high = west + (columns - 1) * step_x, south + (rows - 1) * step_y, top
    return EncodedMesh(*coded, (west, south, floor), (step_x, step_y, quantum), high, error)
