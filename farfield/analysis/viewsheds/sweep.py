"""What the ground hides: rays go out from the eye row by row, and each keeps its horizon.

The plane around the eye is four cones, each swept along its own axis. A ray keeps one direction
all the way, so that no error of interpolation builds up. Distances are in steps of the lattice,
and a horizon is metres of rise for each step along the axis.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from farfield.aliases import Array, Floats32, Mask, Vector
from farfield.analysis.grid import CellGrid
from farfield.analysis.viewsheds.ground import BLOCK, CLOSE_SAMPLES, BlockedHeights
from farfield.jit import borrowing, inlined

CONES = range(4)
"""South, north, east and west."""
_RAYS_A_STEP = 1.5
"""At the farthest cell."""
_OPEN = -1e30


class SweepRules(NamedTuple):
    lift: float
    """Metres from the ground to the targets, where they have no heights of their own."""
    radius: float
    curvature: float
    """Things drop by this times the square of their distance."""
    span: float
    """Metres from the eye to the farthest cell of all tiles, along either axis."""


class _Cone(NamedTuple):
    """In a frame whose rows run away from the eye."""

    row: float
    column: float
    z: float
    drop: float
    radius_squared: float
    lift: float
    rays: float
    """For each unit of the tangent."""
    first_ray: int
    first_row: int
    """Of the cells, in the lattice."""
    first_column: int
    stride: int
    """Steps from cell to cell."""
    owns_diagonals: bool
    owns_eye: bool
    """Whether it counts a cell that lies right under the eye."""


class _Strided(NamedTuple):
    """A view of rows and columns, as indices into its memory."""

    values: Array
    first: int
    down: int
    across: int
    rows: int
    columns: int


def sweep(
    ground: BlockedHeights,
    eye: Vector,
    cone: int,
    rules: SweepRules,
    cells: CellGrid,
    counts: Array,
    targets: Floats32 | None = None,
) -> None:
    """Add 1 to the count of each cell in a cone whose target the ground does not hide."""
    lattice, step = ground.lattice, ground.lattice.resolution
    stride = round(cells.resolution / step)
    x, y = lattice.west + step / 2, lattice.north - step / 2
    place = [round((y - eye[1]) / step, 6), round((eye[0] - x) / step, 6)]
    first = [
        round((y - cells.north) / step + stride / 2),
        round((cells.west - x) / step + stride / 2),
    ]
    turned, mirrored = cone >= 2, cone % 2 == 1

    def facing(values: Array) -> Array:
        values = values.T if turned else values
        return values[::-1] if mirrored else values

    (row, column), (first_row, first_column) = (p[::-1] if turned else p for p in (place, first))
    counts = facing(counts)
    last_row = first_row + (len(counts) - 1) * stride
    last_column = first_column + (counts.shape[1] - 1) * stride
    if mirrored:
        row, first_row, last_row = -row, -last_row, -first_row
    near, far = max(first_row - row, 1e-9), min(last_row - row, rules.radius / step)
    if far < 0:
        return
    far = max(far, 1e-9)
    left, right = first_column - column, last_column - column
    low, high = max(min(left / near, left / far), -1), min(max(right / near, right / far), 1)
    if low > high:
        return
    rays = float(math.ceil(_RAYS_A_STEP * max(rules.span / step, BLOCK)))
    first_ray = math.floor(low * rays) - 1
    horizon = np.full(math.ceil(high * rays) + 3 - first_ray, _OPEN, np.float32)
    state = _Cone(
        row=row,
        column=column,
        z=eye[2],
        drop=rules.curvature * step**2,
        radius_squared=(rules.radius / step) ** 2,
        lift=rules.lift,
        rays=rays,
        first_ray=first_ray,
        first_row=int(first_row),
        first_column=int(first_column),
        stride=stride,
        owns_diagonals=not turned,
        owns_eye=cone == 0,
    )
    # Between a distant eye and the data there is nothing to sweep.
    along, across = ground.extent[::-1] if turned else ground.extent
    start = max(row, min(-along.stop if mirrored else along.start, first_row) - 1)
    sides = (
        max(column + min(low, 0) * far, across.start),
        min(column + max(high, 0) * far, across.stop),
    )
    strips = range(math.floor(start / BLOCK), math.floor((row + far) / BLOCK) + 1)
    blocks = range(math.floor((min(sides) - 2) / BLOCK), math.floor((max(sides) + 2) / BLOCK) + 1)
    if not strips:
        return
    stored = range(-strips.stop, -strips.start) if mirrored else strips
    tops = facing(ground.tops(blocks, stored) if turned else ground.tops(stored, blocks))
    tops = np.ascontiguousarray(tops)
    given = np.empty((0, 0), np.float32) if targets is None else facing(targets)
    flat = _flattened(given), _flattened(counts)
    close = np.ascontiguousarray(facing(ground.around(*eye[:2]))[BLOCK:])
    matters = np.empty(len(blocks), np.bool_)
    for strip, strip_tops in zip(strips, tops, strict=True):
        _mark_blocks(state, horizon, strip, blocks.start, strip_tops, matters)
        live = (np.flatnonzero(matters) + blocks.start).tolist()
        heights = np.empty((len(live), BLOCK + 1, BLOCK + 1), np.float32)
        at = -strip - 1 if mirrored else strip
        for slot, block in enumerate(live):
            heights[slot] = facing(ground.block(block, at) if turned else ground.block(at, block))
        if live or targets is not None or strip <= strips.start + 1:
            _sweep_strip(state, horizon, strip, np.array(live, np.int64), heights, close, *flat)


def _flattened(view: Array) -> _Strided:
    """Numba would compile the kernel again for each layout of a view."""
    down, across = (stride // view.itemsize for stride in view.strides)
    first = max(-down * (len(view) - 1), 0)
    size = abs(down) * (len(view) - 1) + across * (view.shape[1] - 1) + 1 if view.size else 0
    values = as_strided(view[::-1] if down < 0 else view, (size,), (view.itemsize,))
    return _Strided(values, first, down, across, *view.shape)


@borrowing
def _mark_blocks(
    cone: _Cone, horizon: Floats32, strip: int, first_block: int, tops: Floats32, matters: Mask
) -> None:
    """Which of a strip's blocks may rise above the horizon of a ray through them."""
    near, far = max(strip * BLOCK - cone.row, 1e-9), max((strip + 1) * BLOCK - cone.row, 1e-9)
    for index in range(len(tops)):
        left = (first_block + index) * BLOCK - cone.column
        right = left + BLOCK
        distance_squared = near**2 + max(left, -right, 0.0) ** 2
        rise = tops[index] + max(cone.lift, 0.0) - cone.z - cone.drop * distance_squared
        steepest = rise / (near if rise > 0 else far)
        low = max(min(left / near, left / far), -2.0) * cone.rays - cone.first_ray
        high = min(max(right / near, right / far), 2.0) * cone.rays - cone.first_ray
        matters[index] = False
        if distance_squared <= cone.radius_squared and low <= high:
            for ray in range(max(math.floor(low), 0), min(math.floor(high) + 2, len(horizon))):
                if steepest >= horizon[ray]:
                    matters[index] = True
                    break


@borrowing
def _sweep_strip(
    cone: _Cone,
    horizon: Floats32,
    strip: int,
    blocks: Array,
    heights: Floats32,
    close: Floats32,
    targets: _Strided,
    counts: _Strided,
) -> None:
    """`heights` are those of `blocks`. Without `targets`, they give the targets too."""
    for line in range(BLOCK):
        row = strip * BLOCK + line
        ahead = row - cone.row
        if ahead < 0 or (ahead == 0 and not cone.owns_eye):
            continue
        # Up to the row, but not so near it that a cell could hide itself.
        end = math.ceil(ahead * CLOSE_SAMPLES - 0.5)
        for sample in range(max(end - CLOSE_SAMPLES, 1), min(end, BLOCK + 1)):
            pitch = 1 / CLOSE_SAMPLES
            _raise_horizon(cone, horizon, sample * pitch, -BLOCK * pitch, pitch, close[sample])
        cell_row, between = divmod(row - cone.first_row, cone.stride)
        if not between and 0 <= cell_row < counts.rows:
            own = counts.first + cell_row * counts.down
            if targets.rows:
                given = targets.first + cell_row * targets.down
                start, end = _cells_within(cone, ahead, 0, counts.columns)
                for cell in range(start, end):
                    z = np.float64(targets.values[given + cell * targets.across])
                    if _is_seen(cone, horizon, ahead, cell, z):
                        counts.values[own + cell * counts.across] += 1
            else:
                for slot in range(len(blocks)):
                    offset = blocks[slot] * BLOCK - cone.first_column
                    start = max(-(-offset // cone.stride), 0)
                    end = min(-(-(offset + BLOCK) // cone.stride), counts.columns)
                    start, end = _cells_within(cone, ahead, start, end)
                    for cell in range(start, end):
                        z = heights[slot, line, np.uint64(cell * cone.stride - offset)] + cone.lift
                        if _is_seen(cone, horizon, ahead, cell, z):
                            counts.values[own + cell * counts.across] += 1
        if ahead > 1e-6:
            for slot in range(len(blocks)):
                left = blocks[slot] * BLOCK - cone.column
                _raise_horizon(cone, horizon, ahead, left, 1.0, heights[slot, line])


@inlined
def _cells_within(cone: _Cone, ahead: float, start: int, end: int) -> tuple[int, int]:
    """Those of a row that belong to the cone and lie within the radius."""
    if ahead**2 > cone.radius_squared:
        return 0, 0
    # A cell on a diagonal must be counted by one cone only, whatever the rounding.
    reach = ahead + (1e-7 if cone.owns_diagonals else -1e-7)
    reach = min(reach, math.sqrt(cone.radius_squared - ahead**2))
    middle = cone.column - cone.first_column
    start = max(start, math.ceil((middle - reach) / cone.stride))
    return start, min(end, math.floor((middle + reach) / cone.stride) + 1)


@inlined
def _is_seen(cone: _Cone, horizon: Floats32, ahead: float, cell: int, z: float) -> bool:
    aside = cone.first_column + cell * cone.stride - cone.column
    place = min(
        max(aside * (cone.rays / max(ahead, 1e-6)) - cone.first_ray, 0.0), len(horizon) - 2.0
    )
    ray = np.uint64(place)
    before, after = horizon[ray], horizon[ray + np.uint64(1)]
    needed = (before + (after - before) * (place - ray)) * max(ahead, 1e-6)
    return bool(z - cone.z - cone.drop * (ahead**2 + aside**2) >= needed)


@borrowing
def _raise_horizon(
    cone: _Cone, horizon: Floats32, ahead: float, left: float, pitch: float, heights: Floats32
) -> None:
    """By a row of heights, which start `left` steps beside the axis and are `pitch` steps apart."""
    apart, last = ahead / cone.rays, len(heights) - 1
    start = max(math.ceil(left / apart) - cone.first_ray, 0)
    end = min(math.ceil((left + last * pitch) / apart) - cone.first_ray, len(horizon))
    first = np.float32(((start + cone.first_ray) * apart - left) / pitch)
    spacing, shift = np.float32(apart / pitch), np.float32(left / pitch)
    level, drop = np.float32(cone.z + cone.drop * ahead**2), np.float32(cone.drop * pitch**2)
    own, per_step = horizon[start:], np.float32(1 / ahead)
    for ray in range(end - start):
        place = first + spacing * np.float32(np.int32(ray))
        sample = min(np.uint32(place), np.uint32(last - 1))
        before, after = heights[sample], heights[sample + np.uint32(1)]
        z = before + (after - before) * (place - np.float32(sample))
        slope = (z - level - drop * (place + shift) * (place + shift)) * per_step
        own[ray] = slope if slope > own[ray] else own[ray]
