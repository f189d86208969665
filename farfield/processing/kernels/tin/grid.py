"""The surface that a mesh approximates: a height grid with each square cut into two triangles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.payloads.terrain_coding import FALLING, NORTH_HALF, SOUTH_HALF, WHOLE
from farfield.jit import borrowing, kernel

Floats = NDArray[np.float32]
Cover = NDArray[np.uint8]
"""For each square, its diagonal and which of its halves exist."""


class Point(NamedTuple):
    x: float
    y: float
    z: float


class Grid(NamedTuple):
    """Rows run north. x and y count samples; heights and errors are metres."""

    heights: Floats
    slack: Floats
    """How far the squares around each sample already are from the source data."""
    cover: Cover
    step_x: float
    step_y: float
    limit: float
    """The error that is allowed, slack included."""
    quantum: float
    """Vertices' heights are multiples of it."""


@kernel
def cover_of(heights: Floats) -> Cover:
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
def height_range(heights: Floats) -> tuple[float, float]:
    low, high = np.float32(np.inf), np.float32(-np.inf)
    for y in range(heights.shape[0]):
        for height in heights[y]:
            low, high = (height if height < low else low), (height if height > high else high)
    return float(low), float(high)


@borrowing
def is_solid(cover: Cover, x: float, y: float) -> bool:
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


class Outline(NamedTuple):
    """A triangle in plan, as its long side and its two short sides from south to north."""

    south: int
    middle: int
    north: int
    south_x: float
    middle_x: float
    long_run: float
    lower_run: float
    upper_run: float


@borrowing
def outline_of(a: Point, b: Point, c: Point) -> Outline:
    if b.y < a.y:
        a, b = b, a
    if c.y < b.y:
        b, c = c, b
    if b.y < a.y:
        a, b = b, a
    long_run = (c.x - a.x) / (c.y - a.y)
    lower_run = (b.x - a.x) / max(b.y - a.y, 1.0)
    upper_run = (c.x - b.x) / max(c.y - b.y, 1.0)
    return Outline(int(a.y), int(b.y), int(c.y), a.x, b.x, long_run, lower_run, upper_run)


@borrowing
def span_at(outline: Outline, y: int) -> tuple[float, float]:
    """Where a row of samples enters and leaves the triangle."""
    run = outline.lower_run if y < outline.middle else outline.upper_run
    short = outline.middle_x + (y - outline.middle) * run
    long = outline.south_x + (y - outline.south) * outline.long_run
    return min(short, long), max(short, long)


@borrowing
def samples_at(outline: Outline, y: int) -> tuple[int, int]:
    """The range of a row's samples that lie in the triangle or on its sides."""
    west, east = span_at(outline, y)
    return int(west + (1 - 1e-6)), int(east + 1e-6) + 1


CROSSING = np.dtype(
    [("along", "f8"), ("height", "f8"), ("slack", "f8"), ("x", "i4"), ("y", "i4")], align=True
)
"""Where a mesh edge crosses a side or diagonal of a square; x and y name the square."""


@borrowing
def find_crossings(grid: Grid, a: Point, b: Point, found: NDArray[np.void]) -> int:
    """List an edge's crossings. Mesh and grid differ most at one of these or at a sample."""
    run, rise = int(b.x - a.x), int(b.y - a.y)
    if run == 0 or rise == 0:
        return 0
    heights, slack = grid.heights, grid.slack
    # Mirror the squares so that the edge runs north-east, from corner (x, y) towards (x2, y2).
    step_x, step_y = (1 if run > 0 else -1), (1 if rise > 0 else -1)
    across = FALLING if step_x == step_y else 0
    run, rise = abs(run), abs(rise)
    per_run, per_rise, per_sum = 1.0 / run, 1.0 / rise, 1.0 / (run + rise)
    per_difference = 1.0 / (run - rise)
    east = north = count = 0
    entered = 0.0
    while east < run:
        x, y = int(a.x) + east * step_x, int(a.y) + north * step_y
        x2, y2 = x + step_x, y + step_y
        column, row = min(x, x2), min(y, y2)
        order = (east + 1) * rise - (north + 1) * run
        leaves = (east + 1) * per_run if order <= 0 else (north + 1) * per_rise
        if grid.cover[row, column] & FALLING == across:
            along = (east + north + 1) * per_sum
            first, last = heights[y2, x], heights[y, x2]
        else:
            along = (east - north) * per_difference
            first, last = heights[y, x], heights[y2, x2]
        margin = min(slack[y, x], slack[y2, x2])
        if entered < along < leaves:
            height = first + (last - first) * (along * run - east)
            count = _note(found, count, Point(along, height, float(margin)), column, row)
        if order != 0:
            if order < 0:
                first, share = heights[y, x2], leaves * rise - north
            else:
                first, share = heights[y2, x], leaves * run - east
            height = first + (heights[y2, x2] - first) * share
            count = _note(found, count, Point(leaves, height, float(slack[y2, x2])), column, row)
        east += order <= 0
        north += order >= 0
        entered = leaves
    return count


@borrowing
def _note(found: NDArray[np.void], count: int, values: Point, x: int, y: int) -> int:
    crossing = found[count]
    crossing["along"], crossing["height"], crossing["slack"] = values
    crossing["x"], crossing["y"] = x, y
    return count + 1
