"""Fluvial erosion, which shapes the demo's mountains.

The implicit stream-power step of Braun and Willett, "A very efficient O(n), implicit and parallel
method to solve the stream power equation" (2013), with a steepest stable slope.
"""

import math

import numpy as np

from farfield.aliases import Floats32, Ints32
from farfield.jit import kernel


def erode(
    heights: Floats32,
    uplift: Floats32,
    steepest: Floats32,
    spacing: float,
    strength: float,
    steps: int,
) -> Floats32:
    """Change square `heights` in place, except where `uplift` is zero; return the areas drained."""
    size = len(heights)
    flat, rise, limit = heights.reshape(-1), uplift.reshape(-1), steepest.reshape(-1)
    receivers, order, waiting = np.empty((3, size * size), np.int32)
    area, pits = np.empty((2, size * size), np.float32)
    for step in range(steps):
        flat += rise
        area.fill(spacing * spacing)
        waiting.fill(0)
        _find_receivers(flat, rise, size, step, receivers, waiting, pits)
        _accumulate(receivers, waiting, order, area)
        _incise(flat, limit, receivers, order, area, size, spacing, strength)
        np.maximum(flat, pits + (pits > 0) * np.float32(0.02 * spacing), out=flat)  # Pits silt up.
    return area.reshape(size, size)


@kernel
def _find_receivers(
    heights: Floats32,
    uplift: Floats32,
    size: int,
    seed: int,
    receivers: Ints32,
    donors: Ints32,
    pits: Floats32,
) -> None:
    for row in range(size):
        for column in range(size):
            cell = row * size + column
            pits[cell] = 0
            best, steepest, rim = cell, 0.0, math.inf
            if uplift[cell] > 0:
                for y in range(max(row - 1, 0), min(row + 2, size)):
                    for x in range(max(column - 1, 0), min(column + 2, size)):
                        other = y * size + x
                        # A random weight keeps rivers from following the grid's eight directions.
                        chance = ((cell * 40503 + other + seed * 977) * 2654435761 >> 13) & 255
                        slope = (heights[cell] - heights[other]) * (256.0 + chance)
                        if y != row and x != column:
                            slope *= 0.707
                        if slope > steepest:
                            best, steepest = other, slope
                        if other != cell:
                            rim = min(rim, heights[other])
                if best == cell and rim < math.inf:
                    pits[cell] = rim
            receivers[cell] = best
            if best != cell:
                donors[best] += 1


@kernel
def _accumulate(receivers: Ints32, donors: Ints32, order: Ints32, area: Floats32) -> None:
    """Order the cells from the ridges down, and sum the area above each."""
    count = 0
    for start in range(len(receivers)):
        cell = start
        while donors[cell] == 0:
            donors[cell] = -1
            order[count] = cell
            count += 1
            below = receivers[cell]
            if below != cell:
                area[below] += area[cell]
                donors[below] -= 1
                cell = below


@kernel
def _incise(
    heights: Floats32,
    steepest: Floats32,
    receivers: Ints32,
    order: Ints32,
    area: Floats32,
    size: int,
    spacing: float,
    strength: float,
) -> None:
    for position in range(len(order) - 1, -1, -1):
        cell = order[position]
        below = receivers[cell]
        if below != cell:
            apart = abs(cell - below)
            distance = spacing if apart in (1, size) else spacing * 1.4142
            power = strength * math.sqrt(area[cell]) / distance
            cut = (heights[cell] + power * heights[below]) / (1 + power)
            heights[cell] = cut - 0.3 * max(cut - heights[below] - steepest[cell] * distance, 0.0)
