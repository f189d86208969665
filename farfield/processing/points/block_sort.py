"""Kernels that sort points into octree-aligned blocks, and select a node's points from blocks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Floats, Floats32, Ints, Ints32
from farfield.catalog.points.payload import GRID
from farfield.jit import kernel
from farfield.processing.points.clustering import HALO, PointRows

_FAN_OUT = 8
"""Each pass splits a block so many ways along each axis."""


@kernel
def distribute(xyz: Floats, order: Ints32, corner: Floats, size: float) -> Ints:
    """Counting sort of `order` by sub-cube, in Morton order. Returns where each sub-cube starts."""
    parts, starts = np.empty(len(order), np.int16), np.zeros(_FAN_OUT**3 + 1, np.int64)
    scale = _FAN_OUT / size
    for item in range(len(order)):
        part = 0
        for axis in range(3):
            step = min(max(int((xyz[order[item], axis] - corner[axis]) * scale), 0), _FAN_OUT - 1)
            part |= ((step & 1) | (step & 2) << 2 | (step & 4) << 4) << axis
        parts[item] = part
        starts[part + 1] += 1
    for part in range(_FAN_OUT**3):
        starts[part + 1] += starts[part]
    ends, unsorted = starts.copy(), order.copy()
    for item in range(len(order)):
        order[ends[parts[item]]] = unsorted[item]
        ends[parts[item]] += 1
    return starts


@kernel
def bounding_box(xyz: Floats, order: Ints32) -> Floats:
    box = np.empty((2, 3))
    for axis in range(3):
        low, high = math.inf, -math.inf
        for row in order:
            low, high = min(low, xyz[row, axis]), max(high, xyz[row, axis])
        box[0, axis], box[1, axis] = low, high
    return box


@kernel
def fill_block(
    block: PointRows,
    order: Ints32,
    points: tuple[Floats, NDArray[np.uint16], Floats32, Bytes],
    corner: Floats,
) -> None:
    """Positions are kept relative to the block's corner, where float32 is exact enough."""
    xyz, color, intensity, classes = points
    for item in range(len(order)):
        sample, row = block[item], order[item]
        for axis in range(3):
            sample.at[axis], sample.color[axis] = xyz[row, axis] - corner[axis], color[row, axis]
        sample.intensity, sample.label = intensity[row], classes[row]


@kernel
def select(block: PointRows, corner: Floats, cell: float, color_table: NDArray[np.uint16]) -> int:
    """Move the points in a node and its halo to the block's front, in the node's coordinates.

    `corner` is the block's, relative to the node's. `color_table` maps stored colours to 8 bits.
    """
    count = 0
    for item in range(len(block)):
        block[count] = block[item]
        sample, inside = block[count], True
        for axis in range(3):
            exact = (corner[axis] + sample.at[axis]) / cell
            at: Any = np.float32(exact)
            # Rounding must not hand a point to a neighbour that does not count it as its own.
            if math.floor(at) > exact:
                at = np.float32(at - max(abs(at), 1.0) * 2.0**-23)
            sample.at[axis], sample.color[axis] = at, color_table[sample.color[axis]]
            inside &= (at >= -HALO) & (at < GRID + HALO)
        count += inside
    return count
