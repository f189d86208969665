"""Measures one node for selection: frustum test, distance, scale on screen and size."""

import math

from farfield.aliases import Row
from farfield.catalog.nodes import NONE, PART_SLOTS
from farfield.jit import borrowing
from farfield.lod.camera import NEAR


@borrowing
def measure(node: Row, view: Row, overhang_pixels: float) -> tuple[float, float]:
    """A box's distance, negative if it is out of view, and its most pixels for a metre."""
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
            side = node.high[axis] + margin if plane[axis] > 0 else node.low[axis] - margin
            reach += plane[axis] * (side - view.eye[axis])
        if reach < 0:
            return -1.0, 0.0
    return distance, scale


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
