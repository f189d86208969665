"""The shape map: for each vertex, the shapes that have a point within epsilon of it.

Möser, Wahl and Klein, "Out-of-Core Topologically Constrained Simplification for City Modeling from
Digital Surface Models" (2009).
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32
from farfield.jit import borrowing

SLOTS = 8
"""The most shapes that a vertex can belong to."""


class ShapeMap(NamedTuple):
    sets: Ints32
    """The shapes of each vertex."""
    shapes: Floats
    first_facade: int
    """Shapes from this one on are upright."""


@borrowing
def has_shape(sets: Ints32, vertex: int, shape: int) -> bool:
    slot = 0
    while slot < SLOTS - 1 and sets[vertex, slot] >= 0 and sets[vertex, slot] != shape:
        slot += 1
    return bool(sets[vertex, slot] == shape)


@borrowing
def add_shape(sets: Ints32, vertex: int, shape: int) -> None:
    slot = 0
    while slot < SLOTS and sets[vertex, slot] >= 0 and sets[vertex, slot] != shape:
        slot += 1
    if slot < SLOTS:
        sets[vertex, slot] = shape


@borrowing
def _spread(
    columns: Floats, heights: Floats32, vertices: Ints32, epsilon: float, sets: Ints32
) -> None:
    for i in range(len(columns)):
        x, y, foot, top = columns[i, 0], columns[i, 1], columns[i, 2], columns[i, 3]
        west, east = math.ceil(x - epsilon), math.floor(x + epsilon)
        south, north = math.ceil(y - epsilon), math.floor(y + epsilon)
        for row in range(max(south, 0), min(north + 1, heights.shape[0])):
            for column in range(max(west, 0), min(east + 1, heights.shape[1])):
                z, vertex = heights[row, column], vertices[row, column]
                rise = max(foot - z, z - top, 0.0)
                if vertex >= 0 and (column - x) ** 2 + (row - y) ** 2 + rise**2 < epsilon**2:
                    add_shape(sets, vertex, int(columns[i, 4]))


def shape_map(heights: Floats32, vertices: Ints32, columns: Floats, epsilon: float) -> Ints32:
    """A row of shapes for each vertex, padded with -1.

    `vertices` numbers the samples that are vertices. `columns` are the shapes' points as rows of
    x, y, lowest z, highest z and shape; a roof point has no extent.
    """
    sets = np.full((vertices.max(initial=-1) + 1, SLOTS), -1, np.int32)
    _spread(np.ascontiguousarray(columns, np.float64), heights, vertices, float(epsilon), sets)
    return sets
