"""The proxy mesh (sheet) of a cell's light field: a right-triangle bintree over the ground.

A software driver shades whole 4 x 4 pixels along every edge, so large triangles are much cheaper.
"""

from collections.abc import Iterator
from functools import cache

import numpy as np

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.catalog.lightfield.payload import BLOCK, CELL, VERTEX

SIDE = CELL // BLOCK
_MARGIN = SIDE // 2
"""The cell lies in the middle of a grid twice as wide, so that its apron is part of the grid."""

RightTriangle = tuple[complex, complex, complex]
"""The ends of the hypotenuse and the apex, counter-clockwise, as x + iy in blocks."""


def make_sheet(
    drawn: Mask, heights: Floats, start: tuple[int, int], tolerance: float, skirt: float
) -> tuple[Array, Ints]:
    """Vertices and indices over the drawn blocks of a cell and its apron, with no crack.

    `heights` is at those blocks' corners, and `start` is the first block's x and y in the tile.
    """
    mask, grid = np.pad(drawn, _MARGIN - 1), np.pad(heights, _MARGIN - 1, "edge")
    numbers: dict[tuple[complex, float], int] = {}

    def vertex(place: complex, drop: float = 0.0) -> int:
        return numbers.setdefault((place, drop), len(numbers))

    triangles = list(_triangles(mask, grid, tolerance))
    indices = [vertex(corner) for triangle in triangles for corner in triangle]
    edges = [(each[i - 1], each[i]) for each in triangles for i in range(3)]
    twins = {(end, begin) for begin, end in edges}
    for begin, end in edges:
        middle = (begin + end) / 2
        if (begin, end) not in twins and {middle.real, middle.imag} & {_MARGIN, _MARGIN + SIDE}:
            foot, other = vertex(begin, skirt), vertex(end, skirt)
            indices += [vertex(begin), foot, other, vertex(begin), other, vertex(end)]
    places, drops = (np.array(column) for column in zip(*numbers, strict=True))
    x, y = places.real.astype(int), places.imag.astype(int)
    vertices = np.empty(len(numbers), VERTEX)
    vertices["x"] = BLOCK * (x + 1 - _MARGIN + start[0])
    vertices["y"] = BLOCK * (y + 1 - _MARGIN + start[1])
    vertices["z"] = grid[y, x] - drops
    return vertices, np.array(indices)


def _triangles(mask: Mask, grid: Floats, tolerance: float) -> Iterator[RightTriangle]:
    """A triangle splits with the one across its hypotenuse, and whenever one inside it must."""
    size, blocks, heights = 2 * SIDE, mask.tolist(), grid.tolist()

    def height(place: complex) -> float:
        return float(heights[int(place.imag)][int(place.real)])

    def inside(place: complex) -> bool:
        return 0 <= place.real <= size and 0 <= place.imag <= size

    @cache
    def splits(middle: complex, half: complex) -> bool:
        if abs(half) < 1:
            return False
        x, y = int(middle.real), int(middle.imag)
        if abs(half) > _MARGIN / 2**0.5 + 0.1:
            return True
        if 0 < x < size and 0 < y < size:
            (a, b), (c, d) = blocks[y - 1][x - 1 : x + 1], blocks[y][x - 1 : x + 1]
            along_x, along_y = a == b and c == d, a == c and b == d
            follows_outline = (along_x or not half.real) and (along_y or not half.imag)
            error = abs(height(middle) - (height(middle - half) + height(middle + half)) / 2)
            if not follows_outline or ((a or b or c or d) and error > tolerance):
                return True
        legs = [(middle + s * half, middle + t * half) for s in (1, -1) for t in (1j, -1j)]
        return any(splits(*_diamond(end, apex)) for end, apex in legs if inside(apex))

    far = complex(size, size)
    waiting: list[RightTriangle] = [(0j, far, far.imag * 1j), (far, 0j, far.real + 0j)]
    while waiting:
        begin, end, apex = waiting.pop()
        if splits(*_diamond(begin, end)):
            waiting += [(apex, begin, (begin + end) / 2), (end, apex, (begin + end) / 2)]
        elif blocks[int((begin + end + apex).imag / 3)][int((begin + end + apex).real / 3)]:
            yield begin, end, apex


def _diamond(begin: complex, end: complex) -> tuple[complex, complex]:
    half = (end - begin) / 2
    return begin + half, half if (half.real, half.imag) > (0, 0) else -half
