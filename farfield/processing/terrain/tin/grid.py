"""The surface that a mesh approximates: a height grid with each square cut into two triangles."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32
from farfield.catalog.terrain.mesh_codec import FALLING, NORTH_HALF, SOUTH_HALF, WHOLE
from farfield.jit import borrowing, kernel

CoverFlags = Bytes
"""Flags for each square: which diagonal cuts it, and which of its halves are not void."""

as_int64 = cast(Callable[[object], int], np.int64)
"""Widens an argument: numba compiles a kernel again for each literal and each integer type."""


class Point(NamedTuple):
    x: float
    y: float
    z: float


class Grid(NamedTuple):
    """Rows run north. x and y count samples; heights and errors are metres."""

    heights: Floats32
    base_error: Floats32
    """A bound on how far the squares around each sample already are from the source data."""
    cover: CoverFlags
    step_x: float
    step_y: float
    limit: float
    """The error that is allowed, `base_error` included."""
    quantum: float
    """Vertices' heights are multiples of it."""


@kernel
def cover_of(heights: Floats32) -> CoverFlags:
    """Cut each square along its more level diagonal, or the one that spares a missing corner."""
    cover = np.empty((heights.shape[0] - 1, heights.shape[1] - 1), np.uint8)
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            rising = abs(heights[y, x] - heights[y + 1, x + 1])
            falling = abs(heights[y + 1, x] - heights[y, x + 1])
            if not np.isnan(rising + falling):
                cover[y, x] = WHOLE + FALLING * (falling < rising)
            elif not np.isnan(rising):
                south, north = heights[y, x + 1], heights[y + 1, x]
                cover[y, x] = SOUTH_HALF * (south == south) + NORTH_HALF * (north == north)
            elif not np.isnan(falling):
                south, north = heights[y, x], heights[y + 1, x + 1]
                halves = SOUTH_HALF * (south == south) + NORTH_HALF * (north == north)
                cover[y, x] = halves + FALLING * (halves > 0)
            else:
                cover[y, x] = 0
    return cover


@borrowing
def height_range(heights: Floats32) -> tuple[float, float]:
    low, high = np.float32(np.inf), np.float32(-np.inf)
    for y in range(heights.shape[0]):
        for height in heights[y]:
            low, high = (height if height < low else low), (height if height > high else high)
    return float(low), float(high)


@borrowing
def is_solid(cover: CoverFlags, x: float, y: float) -> bool:
    east, north = x - int(x), y - int(y)
    square = cover[int(y), int(x)]
    southern = east + north < 1 if square & FALLING else north < east
    return bool(square & (SOUTH_HALF if southern else NORTH_HALF))


@borrowing
def twice_area(a: Point, b: Point, c: Point) -> float:
    return (b.x - a.x) * (c.y - a.y) - (b.y - a.y) * (c.x - a.x)


@borrowing
def plane_through(a: Point, b: Point, c: Point) -> Point:
    """The slopes along x and y, and the height at x = y = 0."""
    inverse = 1.0 / twice_area(a, b, c)
    along_x = ((b.z - a.z) * (c.y - a.y) - (c.z - a.z) * (b.y - a.y)) * inverse
    along_y = ((c.z - a.z) * (b.x - a.x) - (b.z - a.z) * (c.x - a.x)) * inverse
    return Point(along_x, along_y, a.z - along_x * a.x - along_y * a.y)


class ScanTriangle(NamedTuple):
    """A triangle set up for scan conversion: its long side and two short ones, south to north."""

    south: int
    middle: int
    north: int
    south_x: float
    middle_x: float
    long_run: float
    lower_run: float
    upper_run: float


@borrowing
def scan_triangle(a: Point, b: Point, c: Point) -> ScanTriangle:
    if b.y < a.y:
        a, b = b, a
    if c.y < b.y:
        b, c = c, b
    if b.y < a.y:
        a, b = b, a
    long_run = (c.x - a.x) / (c.y - a.y)
    lower_run = (b.x - a.x) / max(b.y - a.y, 1.0)
    upper_run = (c.x - b.x) / max(c.y - b.y, 1.0)
    return ScanTriangle(int(a.y), int(b.y), int(c.y), a.x, b.x, long_run, lower_run, upper_run)


@borrowing
def span_at(scan: ScanTriangle, y: int) -> tuple[float, float]:
    """Where a row of samples enters and leaves the triangle."""
    run = scan.lower_run if y < scan.middle else scan.upper_run
    short = scan.middle_x + (y - scan.middle) * run
    long = scan.south_x + (y - scan.south) * scan.long_run
    return min(short, long), max(short, long)


@borrowing
def samples_at(scan: ScanTriangle, y: int) -> tuple[int, int]:
    """The range of a row's samples that lie in the triangle or on its sides."""
    west, east = span_at(scan, y)
    return int(west + (1 - 1e-6)), int(east + 1e-6) + 1


Crossings = Floats
"""A row for each crossing of an edge with the grid: how far along, height, and base error."""


@borrowing
def find_crossings(grid: Grid, a: Point, b: Point, found: Crossings) -> int:
    """List where an edge crosses the sides and diagonals of squares.

    Mesh and grid differ most at one of these or at a sample. One that falls on a sample may come
    out as NaN. Each family of lines has its own loop, since a walk mispredicts most branches.
    """
    run, rise = int(b.x - a.x), int(b.y - a.y)
    if run == 0 or rise == 0:
        return 0
    heights, errors, one = grid.heights, grid.base_error, np.uint64(1)
    count = np.uint64(0)
    share = 1.0 / abs(run)
    for step in range(1, abs(run)):
        x, north = np.uint64(int(a.x) + (step if run > 0 else -step)), a.y + rise * share * step
        y = np.uint64(int(north))
        height = heights[y, x] + (heights[y + one, x] - heights[y, x]) * (north - int(north))
        found[count, 0], found[count, 1], found[count, 2] = share * step, height, errors[y, x]
        count += one
    share = 1.0 / abs(rise)
    for step in range(1, abs(rise)):
        y, east = np.uint64(int(a.y) + (step if rise > 0 else -step)), a.x + run * share * step
        x = np.uint64(int(east))
        height = heights[y, x] + (heights[y, x + one] - heights[y, x]) * (east - int(east))
        found[count, 0], found[count, 1], found[count, 2] = share * step, height, errors[y, x]
        count += one
    for falls in range(2):
        # A diagonal is a line on which y - slope * x is a whole number.
        slope = 1 - 2 * falls
        lines, first = rise - slope * run, int(a.y) - slope * int(a.x)
        share = 1.0 / abs(lines)
        for step in range(1, abs(lines)):
            east = a.x + run * share * step
            row = first + (step if lines > 0 else -step) + slope * int(east)
            x, y, other = np.uint64(int(east)), np.uint64(row), np.uint64(row + slope)
            height = heights[y, x] + (heights[other, x + one] - heights[y, x]) * (east - int(east))
            found[count, 0], found[count, 1], found[count, 2] = share * step, height, errors[y, x]
            count += np.uint64(grid.cover[np.uint64(row - falls), x] & FALLING == falls * FALLING)
    return as_int64(count)
