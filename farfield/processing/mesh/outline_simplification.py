"""Simplifies the rings of polygons, cheapest corner first, without letting them cross.

After Visvalingam and Whyatt, "Line Generalisation by Repeated Elimination of Points" (1993), but a
corner costs the distance between the new edge and all the original points that it replaces.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel
from farfield.sources.buildings.ear_clipping import turn


@kernel
def simplify_outlines(
    xy: Floats, ring_start: Ints, first_ring: Ints, tolerances: Floats
) -> tuple[Mask, Floats]:
    """Which points stay, and each polygon's error. A ring keeps four points, if it had them."""
    count = len(xy)
    kept, errors = np.ones(count, np.bool_), np.zeros(len(tolerances))
    before, after = np.empty(count, np.int64), np.empty(count, np.int64)
    ring_of, costs = np.empty(count, np.int64), np.empty(count)
    left = np.empty(len(ring_start), np.int64)
    for polygon in range(len(tolerances)):
        for ring in range(first_ring[polygon], first_ring[polygon + 1]):
            start, end = ring_start[ring], ring_start[ring + 1]
            left[ring] = end - start
            for point in range(start, end):
                before[point] = point - 1 if point > start else end - 1
                after[point] = point + 1 if point + 1 < end else start
                ring_of[point] = ring
                costs[point] = _deviation(xy, before[point], after[point], start, end)
        start, end = ring_start[first_ring[polygon]], ring_start[first_ring[polygon + 1]]
        while True:
            point = start
            for other in range(start, end):
                point = other if costs[other] < costs[point] else point
            cost, ring, a, b = costs[point], ring_of[point], before[point], after[point]
            if cost > tolerances[polygon]:
                break
            costs[point] = np.inf
            free = left[ring] > 4
            for other in range(start, end):
                if free and kept[other] and other != a and other != b and other != point:
                    turns = (
                        turn(xy, a, point, other),
                        turn(xy, point, b, other),
                        turn(xy, b, a, other),
                    )
                    free = not (min(turns) > 0 or max(turns) < 0)
            if free:
                kept[point], after[a], before[b] = False, b, a
                left[ring] -= 1
                errors[polygon] = max(errors[polygon], cost)
                first, stop = ring_start[ring], ring_start[ring + 1]
                for beside in (a, b):
                    costs[beside] = _deviation(xy, before[beside], after[beside], first, stop)
    return kept, errors


@borrowing
def _deviation(xy: Floats, a: int, b: int, start: int, end: int) -> float:
    """How far the ring's points between a and b lie from the edge that joins them."""
    dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
    squared, point = 0.0, a
    while point != b:
        x, y = xy[point, 0] - xy[a, 0], xy[point, 1] - xy[a, 1]
        t = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)
        squared = max(squared, (x - t * dx) ** 2 + (y - t * dy) ** 2)
        point = point + 1 if point + 1 < end else start
    return math.sqrt(squared)
