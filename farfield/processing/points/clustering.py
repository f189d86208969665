"""Vertex clustering of an octree node's points on its grid (Wahl, thesis, section 3.3).

Coordinates are in cells. A node also sees the points within `HALO` cells around it, so that its
textures can overlap its neighbours'.
"""

import math

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32, Row, Rows
from farfield.catalog.points.payload import GRID, MASKED_CLASSES, STEPS
from farfield.jit import inlined, kernel

HALO = 3
SPAN = GRID + 2 * HALO
EMPTY = -1
SPACING_STEPS = (0.78, 0.96, 1.18, 1.45, 1.85, 2.9)
"""For each of the payload's `SPACINGS`, the largest mean point distance whose gaps it closes."""

SAMPLE = np.dtype(
    [("at", "<f4", 3), ("intensity", "<f4"), ("color", "<u2", 3), ("label", "<u2")], align=True
)
CELL = np.dtype(
    [
        ("index", "<i4", 3),
        ("low", "<f4", 3),  # the box around its points
        ("high", "<f4", 3),
        ("witness", "<f4", 3),  # the source point nearest to its centre
        ("off_centre", "<f4"),  # the square of that distance
        ("color", "<f4", 3),  # mean squares, which average nearly as light does
        ("intensity", "<f4"),
        ("weight", "<f4"),  # how many points
        ("distinct", "<f4"),  # and how many of them are not repeats
        ("spacing", "<f4"),  # between points around it, if they sample a surface
        ("label", "<i4"),  # the class of the majority
        ("lead", "<i4"),  # its votes over the others
        ("labels", "<i4"),  # a bit for each class
        ("quad", "<i4"),  # that replaces it, or EMPTY
        ("owned", "<i4"),  # 0 in the halo
    ],
    align=True,
)

PointRows = Rows
Cells = Rows
VoxelGrid = Ints32
"""For each grid position, its row of the cells or EMPTY. Users must leave it all EMPTY again."""


@inlined
def grid_index(x: int, y: int, z: int) -> int:
    return ((x + HALO) * SPAN + y + HALO) * SPAN + z + HALO


@inlined
def class_word(label: int, labels: int) -> int:
    """Pack the commonest class into the low byte, and a bit for each other class above it."""
    return label | (labels & ~(1 << label) if label < MASKED_CLASSES else labels) << 8


@kernel
def mark(grid: VoxelGrid, cells: Cells, present: bool) -> None:
    for row in range(len(cells)):
        index = cells[row].index
        grid[grid_index(index[0], index[1], index[2])] = row if present else EMPTY


@kernel
def cluster(
    samples: PointRows, grid: VoxelGrid, cells: Cells, owners: Ints32, repeat: float
) -> int:
    """Fill `cells` and each sample's row in them, and count the cells.

    Points closer than `repeat` are one point stored twice.
    """
    count = 0
    for row in range(len(samples)):
        sample = samples[row]
        x, y, z = math.floor(sample.at[0]), math.floor(sample.at[1]), math.floor(sample.at[2])
        if min(x, y, z) < -HALO or max(x, y, z) >= GRID + HALO:
            owners[row] = EMPTY
            continue
        if grid[grid_index(x, y, z)] == EMPTY:
            grid[grid_index(x, y, z)] = count
            _reset_cell(cells[count], x, y, z)
            count += 1
        owners[row] = grid[grid_index(x, y, z)]
        cell = cells[owners[row]]
        off_centre = np.float32(0)
        for axis in range(3):
            at, shade = sample.at[axis], np.float32(sample.color[axis])
            cell.low[axis], cell.high[axis] = min(cell.low[axis], at), max(cell.high[axis], at)
            cell.color[axis] += shade * shade
            offset = at - np.float32(cell.index[axis]) - np.float32(0.5)
            off_centre += offset * offset
        if off_centre < cell.off_centre:
            cell.off_centre = off_centre
            for axis in range(3):
                cell.witness[axis] = sample.at[axis]
        cell.intensity += sample.intensity
        cell.weight += np.float32(1)
        # Boyer and Moore's majority vote needs no counter for each class.
        if cell.lead == 0:
            cell.label = sample.label
        cell.lead += 1 if cell.label == sample.label else -1
        if sample.label < MASKED_CLASSES:
            cell.labels |= 1 << sample.label
    for row in range(count):
        cell = cells[row]
        grid[grid_index(cell.index[0], cell.index[1], cell.index[2])] = EMPTY
        extent = 0.0
        for axis in range(3):
            cell.color[axis] /= cell.weight
            extent = max(extent, cell.high[axis] - cell.low[axis])
        cell.intensity /= cell.weight
        single = extent <= repeat or (extent < 1 / 16 and cell.weight <= 8)
        cell.distinct = 1.0 if single else cell.weight
    return count


@inlined
def _reset_cell(cell: Row, x: int, y: int, z: int) -> None:
    cell.index[0], cell.index[1], cell.index[2] = x, y, z
    for axis in range(3):
        cell.low[axis], cell.high[axis], cell.color[axis] = np.inf, -np.inf, 0.0
    cell.off_centre, cell.intensity, cell.weight = np.inf, 0.0, 0.0
    cell.lead, cell.labels, cell.quad = 0, 0, EMPTY
    cell.owned = min(x, y, z) >= 0 and max(x, y, z) < GRID


@kernel
def measure_spacing(cells: Cells, counts: Floats32) -> None:
    """Estimate point spacing from the 6 x 6 x 6 cells around each. `counts` starts and ends 0."""
    for row in range(len(cells)):
        counts[_coarse_index(cells[row])] += cells[row].distinct
    for row in range(len(cells)):
        cell = cells[row]
        around = 36 * cell.distinct
        if cell.distinct < 8:
            around, centre = 0.0, _coarse_index(cell)
            for x in range(-1, 2):
                for y in range(-1, 2):
                    at = centre + (x * SPAN + y) * SPAN
                    around += counts[at - 1] + counts[at] + counts[at + 1]
        cell.spacing = math.sqrt(36 / around)
    for row in range(len(cells)):
        counts[_coarse_index(cells[row])] = 0.0


@inlined
def _coarse_index(cell: Row) -> int:
    return grid_index(cell.index[0] // 2 + 1, cell.index[1] // 2 + 1, cell.index[2] // 2 + 1)


@kernel
def split(samples: PointRows) -> tuple[PointRows, Ints]:
    """The samples of the eight children with their halos, in the children's own coordinates.

    Returns them and where each child's start; a child that owns no point gets none.
    """
    reaches = np.empty(len(samples), np.uint8)
    histogram, owns = np.zeros(256, np.int64), 0
    for row in range(len(samples)):
        reach = own = 255
        for axis in range(3):
            at = samples[row].at[axis]
            upper = (0xAA, 0xCC, 0xF0)[axis]
            lower = 255 - upper
            reaches_upper = (at >= (GRID - HALO) / 2) & (at < GRID + HALO / 2)
            reach &= lower * ((at >= -HALO / 2) & (at < (GRID + HALO) / 2)) + upper * reaches_upper
            own &= lower * ((at >= 0) & (at < GRID / 2)) + upper * ((at >= GRID / 2) & (at < GRID))
        reaches[row] = reach
        histogram[reach] += 1
        owns |= own
    starts = np.zeros(9, np.int64)
    for child in range(8):
        starts[child + 1] = starts[child]
        for reach in range(256):
            starts[child + 1] += histogram[reach] * ((reach & owns) >> child & 1)
    # Writing every sample and advancing only for the wanted ones avoids unpredictable branches.
    children = np.empty(starts[8] + 1, samples.dtype)
    for child in range(8):
        end = starts[child]
        if starts[child + 1] > end:
            for row in range(len(samples)):
                children[end] = samples[row]
                end += np.int64(reaches[row]) >> child & 1
        for row in range(starts[child], end):
            at = children[row].at
            for axis in range(3):
                at[axis] = np.float32(2) * at[axis] - np.float32(GRID * (child >> axis & 1))
    return children, starts


@kernel
def remaining_points(cells: Cells, steps: int, points: Rows) -> tuple[int, float]:
    """Quantise the cells that no quad replaces, to one of `steps` places along a cell.

    Fills the zeroed `points`. Returns their number and their error.
    """
    count, error, width = 0, 0.0, STEPS // steps
    density = 0.0
    for row in range(len(cells)):
        density += min(1 / cells[row].spacing ** 2, 4.0) / len(cells)
    # Far sparser points than their node's are foliage or glancing hits, and close no surface.
    widest = 1.05 / math.sqrt(density)
    for row in range(len(cells)):
        cell = cells[row]
        if not cell.owned or cell.quad != EMPTY:
            continue
        point, square = points[count], 0.0
        for axis in range(3):
            middle = (cell.low[axis] + cell.high[axis]) / 2 - cell.index[axis]
            step = min(int(middle * steps), steps - 1) * width + width // 2
            point.position[axis] = cell.index[axis] * STEPS + step
            at = point.position[axis] / STEPS
            square += max(at - cell.low[axis], cell.high[axis] - at) ** 2
            point.color[axis] = min(int(math.sqrt(cell.color[axis]) + 0.5), 255)
        point.intensity, point.classes = cell.intensity, class_word(cell.label, cell.labels)
        is_stray = cell.spacing > SPACING_STEPS[-1]
        for step_up in SPACING_STEPS:
            point.spacing += is_stray or min(cell.spacing, widest) > step_up
        count, error = count + 1, max(error, square)
    return count, math.sqrt(error)


@kernel
def summarise(cells: Cells, box: Floats) -> tuple[int, float]:
    """How many cells the node owns and how many distinct points they hold. Fills their box."""
    count, points = 0, 0.0
    for row in range(len(cells)):
        cell = cells[row]
        if cell.owned:
            count, points = count + 1, points + cell.distinct
            for axis in range(3):
                box[0, axis] = min(box[0, axis], cell.low[axis])
                box[1, axis] = max(box[1, axis], cell.high[axis])
    return count, points


@inlined
def to_farthest(cell: Row, upward: int, w: float) -> float:
    """The square of the farthest point's distance from the centre, moved to `w` on one axis."""
    square = 0.0
    for axis in range(3):
        centre = w if axis == upward else cell.index[axis] + 0.5
        square += max(centre - cell.low[axis], cell.high[axis] - centre) ** 2
    return square


@kernel
def farthest_from_centre(cells: Cells) -> float:
    """The error of drawing each of the node's cells as a point at its centre."""
    error = 0.0
    for row in range(len(cells)):
        error = max(error, to_farthest(cells[row], -1, 0.0) * cells[row].owned)
    return math.sqrt(error)
