"""Encodes meshes in the format that `catalog.terrain.mesh_codec` describes."""

import numpy as np

from farfield.aliases import Bytes, Floats32, Ints
from farfield.catalog.terrain import mesh_codec
from farfield.catalog.terrain.mesh_codec import HEADER, WHOLE, likely_cut, to_varints, zigzag
from farfield.jit import kernel
from farfield.processing.terrain.tin.grid import CoverFlags, as_int64

MeshCounts = tuple[int, int, int]
"""Vertices, surface indices and skirt indices."""


@kernel
def encode_tin(
    points: Ints, triangles: Ints, padded_cover: CoverFlags, cliff: int
) -> tuple[Bytes, MeshCounts]:
    """`points` are in raster order. `padded_cover` has a border of one square."""
    count, faces = len(points), len(triangles)
    triangles, starts = _fans(points, triangles)
    numbers = _new_numbers(padded_cover, 2 + 3 * count + 2 * faces)
    numbers[2], numbers[HEADER], numbers[HEADER + 1] = cliff, count, faces
    steps = HEADER + 2
    fans, residuals, seconds = steps + count, steps + 2 * count, steps + 3 * count
    sums = np.zeros((count, 2), np.int64)
    place = z = 0
    for vertex in range(count):
        here = points[vertex, 1] * (numbers[0] + 1) + points[vertex, 0]
        guess = sums[vertex, 0] // sums[vertex, 1] if sums[vertex, 1] else z
        z = points[vertex, 2]
        numbers[steps + vertex], numbers[residuals + vertex] = here - place, zigzag(z - guess)
        numbers[fans + vertex] = starts[vertex + 1] - starts[vertex]
        place, third = here, vertex + 1
        for face in range(starts[vertex], starts[vertex + 1]):
            second = triangles[face, 1]
            numbers[seconds + face] = second - vertex if second != third else 0
            third = triangles[face, 2]
            numbers[seconds + faces + face] = zigzag(third - second)
            for later in (second, third):
                sums[later, 0] += z
                sums[later, 1] += 1
    surface = mesh_codec.IndexedSurface(points, triangles, seconds + 2 * faces)
    return _with_skirts(numbers, surface, padded_cover)


@kernel
def _fans(points: Ints, triangles: Ints) -> tuple[Ints, Ints]:
    """Triangles sorted by their least vertex, then counter-clockwise; and where each fan starts."""
    starts = np.zeros(len(points) + 1, np.int64)
    for a, b, c in triangles:
        starts[min(a, b, c) + 1] += 1
    for vertex in range(len(points)):
        starts[vertex + 1] += starts[vertex]
    ends, fans = starts.copy(), np.empty((len(triangles), 3), np.int64)
    for a, b, c in triangles:
        while a > min(b, c):
            a, b, c = b, c, a
        east, north = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
        at = ends[a]
        ends[a] += 1
        fans[at, 0] = a
        while at > starts[a]:
            other = fans[at - 1, 1]
            if east * (points[other, 1] - points[a, 1]) < north * (points[other, 0] - points[a, 0]):
                break
            fans[at, 1], fans[at, 2] = other, fans[at - 1, 2]
            at -= 1
        fans[at, 1], fans[at, 2] = b, c
    return fans, starts


@kernel
def encode_grid(
    heights: Floats32, padded_cover: CoverFlags, units: tuple[float, float]
) -> tuple[Bytes, MeshCounts, float]:
    """Every sample, as a number of quanta above a floor; `units` is (floor, quantum).

    The last result is the rounding error.
    """
    rows, pitch = heights.shape
    count = rows * pitch
    numbers = _new_numbers(padded_cover, count + (rows - 1) * (pitch - 1))
    z, error = np.empty(count, np.int64), 0.0
    for y in range(rows):
        for x in range(pitch):
            at = y * pitch + x
            guess = mesh_codec.predict_grid_height(z, at, x, y, pitch)
            level = heights[y, x] / units[1]
            if np.isnan(level):
                z[at] = z[at - 1] if at else 0
            else:
                # A border never dips under the source: see `borders`.
                inner = 0 < x < pitch - 1 and 0 < y < rows - 1
                rounded = np.rint(level) if inner else np.ceil(level)
                z[at] = int(rounded - units[0] / units[1])
                error = max(error, abs(level - rounded) * units[1])
            numbers[HEADER + at] = zigzag(z[at] - guess)
    for y in range(rows - 1):
        for x in range(pitch - 1):
            at = y * pitch + x
            numbers[HEADER + count + at - y] = padded_cover[y + 1, x + 1] ^ likely_cut(z, at, pitch)
    data, counts = _with_skirts(numbers, mesh_codec.grid_surface(numbers), padded_cover)
    return data, counts, error


@kernel
def _new_numbers(padded_cover: CoverFlags, body: int) -> Ints:
    width, height = padded_cover.shape[1] - 2, padded_cover.shape[0] - 2
    numbers = np.zeros(HEADER + body + 2 * (width + height), np.int64)
    numbers[0], numbers[1] = width, height
    return numbers


@kernel
def _with_skirts(
    numbers: Ints, surface: mesh_codec.IndexedSurface, padded_cover: CoverFlags
) -> tuple[Bytes, MeshCounts]:
    """Finish the encoding. A border edge gets a skirt if there is any surface beyond it."""
    points, triangles, end = surface
    edges = mesh_codec.border_edges(surface, numbers[0], numbers[1])
    has_skirt = np.zeros(len(points), np.uint8)
    vertices, skirts = len(points), 0
    for index, (a, b) in enumerate(edges):
        x, y = points[a, 0], points[a, 1]
        run, rise = points[b, 0] - x, points[b, 1] - y
        east, north = (run > 0) - (run < 0), (rise > 0) - (rise < 0)
        # The square to the right of the edge's first step, counted from the rim.
        x, y = x + (east + north > 0), y + (north - east > 0)
        for step in range(abs(run + rise)):
            if padded_cover[y + step * north, x + step * east] & WHOLE:
                numbers[end + index] = 1
        if numbers[end + index]:
            vertices += 2 - as_int64(has_skirt[a]) - as_int64(has_skirt[b])
            has_skirt[a] = has_skirt[b] = 1
            skirts += 1
    return to_varints(numbers[: end + len(edges)]), (vertices, 3 * len(triangles), 6 * skirts)


def solid_window(cover: Bytes) -> tuple[int, int, int, int]:
    """West, south, east and north of the squares that hold any surface; east is 0 if none does."""
    x, y = (np.flatnonzero((cover & WHOLE).any(axis)).tolist() for axis in (0, 1))
    return (x[0], y[0], x[-1] + 1, y[-1] + 1) if x else (0, 0, 0, 0)
