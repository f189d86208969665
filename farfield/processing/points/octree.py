"""Addresses of octree nodes. The lattice is fixed in the CRS, so new data moves no cube."""

import math
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.points.payload import GRID

ANCHOR = -(2**46 // 3) / 2**20
"""Metres, on every axis. In binary it alternates, so a floor at a round height is never on a face
of a cube, where noise would scatter it over two layers of nodes."""


class Cube(NamedTuple):
    level: int
    """Its edge is 2**level metres."""
    x: int
    y: int
    z: int

    @classmethod
    def at(cls, level: int, point: Floats) -> "Cube":
        return cls(level, *(math.floor((value - ANCHOR) / 2.0**level) for value in point))

    @property
    def size(self) -> float:
        return 2.0**self.level

    @property
    def cell(self) -> float:
        return self.size / GRID

    @property
    def corner(self) -> Floats:
        return np.array(self[1:], np.float64) * self.size + ANCHOR

    def child(self, octant: int) -> "Cube":
        x, y, z = (2 * index + (octant >> axis & 1) for axis, index in enumerate(self[1:]))
        return Cube(self.level - 1, x, y, z)

    def children_and_their_neighbours(self) -> Iterator["Cube"]:
        for x, y, z in product(*(range(2 * index - 1, 2 * index + 3) for index in self[1:])):
            yield Cube(self.level - 1, x, y, z)


def level_holding(extent: float) -> int:
    """The level of the smallest cubes that are longer than this."""
    return math.frexp(extent)[1]
