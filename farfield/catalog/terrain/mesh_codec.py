"""Kernels that code terrain meshes as small residuals, for zstd to pack.

A mesh is a list of unsigned numbers, stored as LEB128 varints. It starts with its width and
height in squares and its cliff slope, and ends with a skirt flag for each edge on its rectangle.
Between them is either

- `TIN`: vertices in raster order, triangles grouped by their first vertex, and each height less
  the mean of its earlier neighbours; or
- `GRID`: every height less the plane of three earlier ones, and how each square is cut.

Decoders return empty arrays for malformed input.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Ints
from farfield.jit import inlined, kernel

TIN, GRID = 0, 1
HEADER = 3
MAX_VERTICES = 65535

# The bits that say how a square is cut.
SOUTH_HALF = 1
NORTH_HALF = 2
WHOLE = SOUTH_HALF | NORTH_HALF
FALLING = 4
"""The diagonal runs from north-west to south-east."""


class IndexedSurface(NamedTuple):
    points: Ints
    triangles: Ints
    end: int
    """Where the skirt flags start in the numbers; negative if they were malformed."""


@inlined
def zigzag(value: int) -> int:
    """`compression.zigzag` for kernels. That module must not import numba."""
    return (value << 1) ^ (value >> 63)


@inlined
def _unzigzag(number: int) -> int:
    return (number >> 1) ^ -(number & 1)


@kernel
def to_varints(numbers: Ints) -> Bytes:
    data = np.empty(5 * len(numbers), np.uint8)
    size = 0
    for number in numbers:
        while number >= 128:
            data[size] = number & 127 | 128
            number >>= 7
            size += 1
        data[size] = number
        size += 1
    return data[:size]


@kernel
def _from_varints(data: Bytes) -> Ints:
    numbers = np.empty(len(data), np.int64)
    count = number = shift = 0
    for byte in data:
        number |= (byte & 127) << shift
        shift = min(shift + 7, 28)
        if byte < 128:
            numbers[count] = number
            count, number, shift = count + 1, 0, 0
    return numbers[:count]


@kernel
def half_corners(cut: int, half: int) -> tuple[int, int, int]:
    """The corners of one half of a square, counter-clockwise, each as east + 2 * north."""
    if cut & FALLING:
        return (0, 1, 2) if half == SOUTH_HALF else (1, 3, 2)
    return (0, 1, 3) if half == SOUTH_HALF else (0, 3, 2)


@inlined
def predict_grid_height(z: Ints, at: int, x: int, y: int, pitch: int) -> int:
    if x and y:
        return int(z[at - 1] + z[at - pitch] - z[at - pitch - 1])
    return int(z[at - 1] if x else z[at - pitch] if y else 0)


@inlined
def likely_cut(z: Ints, at: int, pitch: int) -> int:
    falls = abs(z[at + pitch] - z[at + 1]) < abs(z[at] - z[at + pitch + 1])
    return WHOLE + FALLING * int(falls)


@kernel
def grid_surface(numbers: Ints) -> IndexedSurface:
    width, height = numbers[0], numbers[1]
    pitch = width + 1
    count, squares = pitch * (height + 1), width * height
    if count > MAX_VERTICES or HEADER + count + squares > len(numbers):
        return IndexedSurface(np.empty((0, 3), np.int64), np.empty((0, 3), np.int64), -1)
    points, z = np.empty((count, 3), np.int64), np.empty(count, np.int64)
    for y in range(height + 1):
        for x in range(pitch):
            at = y * pitch + x
            z[at] = predict_grid_height(z, at, x, y, pitch) + _unzigzag(numbers[HEADER + at])
            points[at, 0], points[at, 1], points[at, 2] = x, y, z[at]
    triangles = np.empty((2 * squares, 3), np.int64)
    made = 0
    for y in range(height):
        for x in range(width):
            at = y * pitch + x
            cut = numbers[HEADER + count + at - y] ^ likely_cut(z, at, pitch)
            for half in range(SOUTH_HALF, NORTH_HALF + 1):
                if cut & half:
                    for index, corner in enumerate(half_corners(cut, half)):
                        triangles[made, index] = at + (corner & 1) + pitch * (corner >> 1)
                    made += 1
    return IndexedSurface(points, triangles[:made], HEADER + count + squares)


@kernel
def _tin_surface(numbers: Ints) -> IndexedSurface:
    malformed = IndexedSurface(np.empty((0, 3), np.int64), np.empty((0, 3), np.int64), -1)
    pitch, count, faces = numbers[0] + 1, numbers[HEADER], numbers[HEADER + 1]
    steps = HEADER + 2
    fans, residuals, seconds = steps + count, steps + 2 * count, steps + 3 * count
    if seconds + 2 * faces > len(numbers):
        return malformed
    points, triangles = np.empty((count, 3), np.int64), np.empty((faces, 3), np.int64)
    sums = np.zeros((count, 2), np.int64)
    place = face = z = 0
    for vertex in range(count):
        place += numbers[steps + vertex]
        guess = sums[vertex, 0] // sums[vertex, 1] if sums[vertex, 1] else z
        z = guess + _unzigzag(numbers[residuals + vertex])
        points[vertex, 0], points[vertex, 1], points[vertex, 2] = place % pitch, place // pitch, z
        if face + numbers[fans + vertex] > faces:
            return malformed
        third = vertex + 1
        for _ in range(numbers[fans + vertex]):
            second = vertex + numbers[seconds + face] if numbers[seconds + face] else third
            third = second + _unzigzag(numbers[seconds + faces + face])
            if not (second < count and 0 <= third < count):
                return malformed
            triangles[face, 0], triangles[face, 1], triangles[face, 2] = vertex, second, third
            for later in (second, third):
                sums[later, 0] += z
                sums[later, 1] += 1
            face += 1
    return IndexedSurface(points, triangles[:face], seconds + 2 * faces)


@kernel
def border_edges(surface: IndexedSurface, width: int, height: int) -> Ints:
    """The triangles' edges that lie along the rectangle, in the order of the skirt flags."""
    points, triangles, _ = surface
    found = np.empty((3 * len(triangles), 2), np.int64)
    count = 0
    for face in range(len(triangles)):
        a = triangles[face, 2]
        for corner in range(3):
            b = triangles[face, corner]
            x, y = points[a, 0], points[a, 1]
            upright = x == points[b, 0] and (x == 0 or x == width)
            if upright or (y == points[b, 1] and (y == 0 or y == height)):
                found[count, 0], found[count, 1] = a, b
                count += 1
            a = b
    return found[:count]


@kernel
def decode_mesh(data: Bytes, form: int, shape: tuple[int, int, int]) -> NDArray[np.uint16]:
    """Vertices, surface indices and skirt indices, whose counts must be those of `shape`."""
    malformed = np.empty(0, np.uint16)
    numbers = _from_varints(data)
    if len(numbers) < HEADER + 2 or max(numbers[0], numbers[1], shape[0]) > MAX_VERTICES:
        return malformed
    surface = grid_surface(numbers) if form == GRID else _tin_surface(numbers)
    points, triangles, end = surface
    edges = border_edges(surface, numbers[0], numbers[1])
    if end < 0 or end + len(edges) != len(numbers) or 3 * len(triangles) != shape[1]:
        return malformed
    skirt_of = np.zeros(len(points), np.int64)
    count, skirts = len(points), 0
    for index in range(len(edges)):
        if numbers[end + index]:
            edges[skirts, 0], edges[skirts, 1] = edges[index, 0], edges[index, 1]
            skirts += 1
            for vertex in edges[index]:
                if not skirt_of[vertex]:
                    skirt_of[vertex] = count
                    count += 1
    if count != shape[0] or 6 * skirts != shape[2]:
        return malformed
    words = np.empty(4 * count + shape[1] + shape[2], np.uint16)
    for vertex in range(len(points)):
        for axis in range(4):
            words[4 * vertex + axis] = points[vertex, axis] if axis < 3 else 0
            if skirt_of[vertex]:
                words[4 * skirt_of[vertex] + axis] = points[vertex, axis] if axis < 3 else 1
    at = 4 * count
    for face in range(len(triangles)):
        for corner in range(3):
            words[at + 3 * face + corner] = triangles[face, corner]
    at += shape[1]
    for index in range(skirts):
        a, b = edges[index, 0], edges[index, 1]
        for offset, vertex in enumerate((a, skirt_of[a], b, b, skirt_of[a], skirt_of[b])):
            words[at + 6 * index + offset] = vertex
    if numbers[2]:
        _hang_cliffs(words, edges[:skirts], skirt_of, numbers[2])
    return words


@kernel
def _hang_cliffs(words: NDArray[np.uint16], edges: Ints, skirt_of: Ints, slope: int) -> None:
    """Start the skirt at the foot of each cliff: a coarse neighbour may have moved it sideways."""
    lowered = True
    while lowered:
        lowered = False
        for index in range(2 * len(edges)):
            top, foot = edges[index >> 1, index & 1], edges[index >> 1, 1 - (index & 1)]
            run = abs(np.int64(words[4 * top]) - np.int64(words[4 * foot]))
            run += abs(np.int64(words[4 * top + 1]) - np.int64(words[4 * foot + 1]))
            steep = np.int64(words[4 * top + 2]) - np.int64(words[4 * foot + 2]) > slope * run
            if steep and words[4 * skirt_of[foot] + 2] < words[4 * skirt_of[top] + 2]:
                words[4 * skirt_of[top] + 2] = words[4 * skirt_of[foot] + 2]
                lowered = True
