"""Vertex clustering of an octree node's points on its grid (Wahl, thesis, section 3.3).

Coordinates are in cells. A node also sees the points within `HALO` cells around it, so that its
textures can overlap its neighbours'.
"""

import math
from typing import Any, TypeAlias

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Ints32
from farfield.catalog.points.payload import GRID, MASKED_CLASSES, STEPS
from farfield.jit import inlined, kernel

HALO = 3
SPAN = GRID + 2 * HALO
EMPTY = -1
SPACING_STEPS = (0.78, 0.96, 1.18, 1.45, 1.85, 2.9)
"""Up to which mean distance between points each of the payload's `SPACINGS` closes their gaps."""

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

# Kernels read the fields of these arrays as attributes, which numpy's types cannot express.
Samples: TypeAlias = Any
Cells: TypeAlias = Any
Grid = Ints32
"""Each place's row of the cells, or EMPTY. Whoever fills it leaves it empty again."""


def new_grid() -> Grid:
    return np.full(SPAN**3, EMPTY, np.int32)


@inlined
def place(x: int, y: int, z: int) -> int:
    return ((x + HALO) * SPAN + y + HALO) * SPAN + z + HALO


@inlined
def class_word(label: int, labels: int) -> int:
    """The commonest class, and above it a bit for each other one that is present."""
    return label | (labels & ~(1 << label) if label < MASKED_CLASSES else labels) << 8


@kernel
def mark(grid: Grid, cells: Cells, present: bool) -> None:
    for row in range(len(cells)):
        index = cells[row].index
        grid[place(index[0], index[1], index[2])] = row if present else EMPTY


@kernel
def cluster(samples: Samples, grid: Grid, cells: Cells, owners: Ints32, repeat: float) -> int:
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
        if grid[place(x, y, z)] == EMPTY:
            grid[place(x, y, z)] = count
            _begin(cells[count], x, y, z)
            count += 1
        owners[row] = grid[place(x, y, z)]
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
        grid[place(cell.index[0], cell.index[1], cell.index[2])] = EMPTY
        extent = 0.0
        for axis in range(3):
            cell.color[axis] /= cell.weight
            extent = max(extent, cell.high[axis] - cell.low[axis])
        cell.intensity /= cell.weight
        single = extent <= repeat or (extent < 1 / 16 and cell.weight <= 8)
        cell.distinct = 1.0 if single else cell.weight
    return count


@inlined
def _begin(cell: Any, x: int, y: int, z: int) -> None:
    cell.index[0], cell.index[1], cell.index[2] = x, y, z
    for axis in range(3):
        cell.low[axis], cell.high[axis], cell.color[axis] = np.inf, -np.inf, 0.0
    cell.off_centre, cell.intensity, cell.weight = np.inf, 0.0, 0.0
    cell.lead, cell.labels, cell.quad = 0, 0, EMPTY
    cell.owned = min(x, y, z) >= 0 and max(x, y, z) < GRID


@kernel
def measure_spacing(cells: Cells, counts: Floats32) -> None:
    """From the points in the 6 x 6 x 6 cells around each. `counts` is zero before and after."""
    for row in range(len(cells)):
        counts[_pair_place(cells[row])] += cells[row].distinct
    for row in range(len(cells)):
        cell = cells[row]
        around = 36 * cell.distinct
        if cell.distinct < 8:
            around, centre = 0.0, _pair_place(cell)
            for x in range(-1, 2):
                for y in range(-1, 2):
                    at = centre + (x * SPAN + y) * SPAN
                    around += counts[at - 1] + counts[at] + counts[at + 1]
        cell.spacing = math.sqrt(36 / around)
    for row in range(len(cells)):
        counts[_pair_place(cells[row])] = 0.0


@inlined
def _pair_place(cell: Any) -> int:
    return place(cell.index[0] // 2 + 1, cell.index[1] // 2 + 1, cell.index[2] // 2 + 1)


@kernel
def split(samples: Samples) -> tuple[Samples, Ints]:
    """The samples of the eight children with their halos, in the children's own coordinates.

    Returns them and where each child's start; a child that owns no point gets none.
    """
    reaches = np.empty(len(samples), np.uint8)
    tally, owns = np.zeros(256, np.int64), 0
    for row in range(len(samples)):
        reach = own = 255
        for axis in range(3):
            at = samples[row].at[axis]
            upper = (0xAA, 0xCC, 0xF0)[axis]
            lower = 255 - upper
            reach &= lower * ((at >= -HALO / 2) & (at < (GRID + HALO) / 2)) + upper * (
                (at >= (GRID - HALO) / 2) & (at < GRID + HALO / 2)
            )
            own &= lower * ((at >= 0) & (at < GRID / 2)) + upper * ((at >= GRID / 2) & (at < GRID))
        reaches[row] = reach
        tally[reach] += 1
        owns |= own
    starts = np.zeros(9, np.int64)
    for child in range(8):
        starts[child + 1] = starts[child]
        for reach in range(256):
            starts[child + 1] += tally[reach] * ((reach & owns) >> child & 1)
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
def remaining_points(cells: Cells, steps: int, points: Array) -> tuple[int, float]:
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


@kernel
def farthest_from_centre(cells: Cells) -> float:
    """The error of the node's cells as plain points."""
    error = 0.0
    for row in range(len(cells)):
        cell, square = cells[row], 0.0
        for axis in range(3):
            centre = cell.index[axis] + 0.5
            square += max(centre - cell.low[axis], cell.high[axis] - centre) ** 2
        error = max(error, square * cell.owned)
    return math.sqrt(error)
