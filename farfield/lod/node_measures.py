"""Measures one node for selection: frustum test, distance, scale on screen and size."""

import math

from farfield.aliases import Row
from farfield.catalog.nodes import NONE, PART_SLOTS
from farfield.jit import borrowing
from farfield.lod.camera import NEAR
from farfield.lod.records import FOOTPRINT_CELLS


@borrowing
def measure(node: Row, view: Row, overhang_pixels: float, bottom: float) -> tuple[float, float]:
    """A box's distance, negative if it is out of view, and its most pixels for a metre.

    It is in view if anything of it is, down to `bottom`.
    """
    squared, ahead, farthest = 0.0, 0.0, 0.0
    for axis in range(3):
        low, high = node.low[axis] - view.eye[axis], node.high[axis] - view.eye[axis]
        squared += max(low, -high, 0.0) ** 2
        ahead += min(low * view.forward[axis], high * view.forward[axis])
        farthest += max(low * view.forward[axis], high * view.forward[axis])
    distance, scale = max(ahead, 0.0), view.focal
    margin = overhang_pixels / scale
    if view.corner_cosine > 0:
        distance = math.sqrt(squared)
        # No visible point is less far ahead than either of these.
        scale /= max(ahead, distance * view.corner_cosine, NEAR)
        margin = margin * max(farthest, 0.0) + view.curvature * (distance + diagonal_of(node)) ** 2
    for index in range(6):
        plane = view.planes[index]
        reach = plane[3]
        for axis in range(3):
            least = bottom if axis == 2 else node.low[axis]
            side = node.high[axis] + margin if plane[axis] > 0 else least - margin
            reach += plane[axis] * (side - view.eye[axis])
        if reach < 0:
            return -1.0, 0.0
    return distance, scale


@borrowing
def bottom_of(node: Row, rule: Row, view: Row) -> float:
    """The height down to which it may draw. See `Foot`."""
    if rule.foot >= node.low[2] or view.depth_only:
        return float(node.low[2])
    grid, last = rule.footprint, FOOTPRINT_CELLS - 1.0
    west = int(min(max((node.low[0] - grid[0]) * grid[2], 0.0), last))
    east = int(min(max((node.high[0] - grid[0]) * grid[2], 0.0), last))
    south = int(min(max((node.low[1] - grid[1]) * grid[3], 0.0), last))
    north = int(min(max((node.high[1] - grid[1]) * grid[3], 0.0), last))
    columns = (2 << east) - (1 << west)
    for row in range(south, north + 1):
        if columns & ~rule.inner[row]:
            return float(rule.foot)
    return float(node.low[2])


@borrowing
def occupied_slots(node: Row) -> int:
    slots = 0
    for slot in range(PART_SLOTS):
        slots |= (node.parts[slot] != NONE) << slot
    return slots


@borrowing
def diagonal_of(node: Row) -> float:
    squared = 0.0
    for axis in range(3):
        squared += (node.high[axis] - node.low[axis]) ** 2
    return math.sqrt(squared)
