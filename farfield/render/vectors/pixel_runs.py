"""Kernels that cut a picture into runs of pixels, and find the strokes and areas over each."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Row, Rows, Vector
from farfield.jit import borrowing
from farfield.render.pixel_rays import PixelRays, cross, dot, minus, moved, point_at
from farfield.render.semantics.box_grid import BoxGrid, cells_under
from farfield.render.semantics.pixel_search import NO_FEATURE, MarkSearch
from farfield.render.vectors.picking import CLEARANCE

BARE, SLOPED, LEVEL, OWN = range(4)
"""What a layer is to the vectors. Scans and far fields are taken for level."""
AREA, DRAPED, STANDING = range(3)
SIFTED = 6
"""The row of the work array after those that `_measure` fills."""
RUN_PIXELS = 32
_CROWD = 2
"""A run is finished once strokes cover all of it, and so many times over on average."""
_STEEPEST = math.cos(math.radians(81))
_LONGEST_PIXEL = 57.0
"""On the ground, in widths of a pixel: that of a surface seen at 1°."""

Band = tuple[float, float, float, float]
"""A direction in plan, and the least and the most along it."""

RUN = np.dtype(
    [
        *((name, np.int32) for name in ("row", "first", "end", "sort")),
        ("low", np.float64, 2),  # in plan, from the eye
        ("high", np.float64, 2),
        ("pixel", np.float64),  # metres across
        ("stride", np.float64),  # the most metres in plan from one pixel to the next
    ]
)


class ShownShapes(NamedTuple):
    """What a node shows, from its origin."""

    corners: Floats32
    """`a`, `b` and `c` of each primitive."""
    sorts: Bytes
    radii: Floats
    """In pixels and in metres; for an area, 0 and its size."""
    numbers: Ints
    grid: BoxGrid
    widest: tuple[float, float]


@borrowing
def _step(
    rays: PixelRays, depth: Floats32, x: int, y: int, right: int, down: int, level: bool
) -> Vector:
    """From a pixel's point to the next one's on its surface."""
    own = float(depth[y, x])
    point = point_at(rays, x, y, own)[0]
    if level:
        beside, direction, _ = point_at(rays, x + right, y + down, own)
        return minus(moved(beside, direction, (point[2] - beside[2]) / direction[2]), point)
    before = own - depth[y - down, x - right] if min(y - down, x - right) >= 0 else np.inf
    inside = y + down < depth.shape[0] and x + right < depth.shape[1]
    after = depth[y + down, x + right] - own if inside else np.inf
    change = before if abs(before) < abs(after) else after if inside else 0.0
    return minus(point_at(rays, x + right, y + down, own + change)[0], point)


@borrowing
def find_runs(search: MarkSearch, sorts: Ints, runs: Rows) -> int:
    """Each has pixels of one layer and of like depth."""
    depth, rays, layer, count = search.depth, search.rays, search.layer, 0
    for y in range(len(depth)):
        end = 0
        while end < depth.shape[1]:
            first, end = end, end + 1
            own, near, far = layer[y, first], depth[y, first], depth[y, first]
            if sorts[own] == BARE or near == 0:
                continue
            leeway = RUN_PIXELS / rays.focal * (1 / rays.depth_range if rays.depth_range else near)
            stop = min(first + RUN_PIXELS, depth.shape[1])
            while end < stop and layer[y, end] == own:
                if abs(depth[y, end] - depth[y, first]) > leeway:
                    break
                near, far, end = max(near, depth[y, end]), min(far, depth[y, end]), end + 1
            run = runs[count]
            run["row"], run["first"], run["end"], run["sort"] = y, first, end, sorts[own]
            west, east, south, north = np.inf, -np.inf, np.inf, -np.inf
            for corner in range(4):
                x = first if corner & 1 else end - 1
                point, _, ahead = point_at(rays, x, y, float(near if corner & 2 else far))
                west, east = min(west, point[0]), max(east, point[0])
                south, north = min(south, point[1]), max(north, point[1])
            run["low"][0], run["low"][1], run["high"][0], run["high"][1] = west, south, east, north
            run["pixel"] = pixel = (1.0 if rays.depth_range else ahead) / rays.focal
            stride, level = 0.0, sorts[own] == LEVEL
            for x in (first, end - 1):
                across, down = (
                    _step(rays, depth, x, y, 1, 0, level),
                    _step(rays, depth, x, y, 0, 1, level),
                )
                stride = max(stride, across[0] ** 2 + across[1] ** 2 + down[0] ** 2 + down[1] ** 2)
            stride = min(1.25 * math.sqrt(stride), _LONGEST_PIXEL * pixel)
            run["stride"] = CLEARANCE * 2 * pixel if sorts[own] == OWN else stride
            count += 1
    return count


@borrowing
def _reach(run: Row, radii: tuple[float, float]) -> float:
    return float(
        (radii[0] + 0.5) * run["stride"] + radii[1] * (CLEARANCE if run["sort"] == OWN else 1)
    )


@borrowing
def share_out(
    runs: Rows,
    members: Ints,
    low: Vector,
    high: Vector,
    widest: tuple[float, float],
    least_pixel: float,
    here: Ints,
    deeper: Ints,
) -> tuple[int, int]:
    """Of the runs near a node: those that it is fine enough for, and the others."""
    own = finer = 0
    for member in members:
        run = runs[member]
        reach, start, end = _reach(run, widest), run["low"], run["high"]
        if max(low[0] - end[0], start[0] - high[0], low[1] - end[1], start[1] - high[1]) > reach:
            continue
        if run["pixel"] >= least_pixel:
            here[own], own = member, own + 1
        else:
            deeper[finer], finer = member, finer + 1
    return own, finer


@borrowing
def mark_runs(
    shapes: ShownShapes,
    origin: Vector,
    first: int,
    search: MarkSearch,
    runs: Rows,
    members: Ints,
    seen: Ints,
    work: Floats,
) -> None:
    grid, side = shapes.grid, 1 / shapes.grid.cells_a_metre
    for member in members:
        run = runs[member]
        low = run["low"][0] - origin[0], run["low"][1] - origin[1], 0.0
        high = run["high"][0] - origin[0], run["high"][1] - origin[1], 0.0
        most, count, own = _reach(run, shapes.widest), 0, run["sort"] == OWN
        low, high = moved(low, (1.0, 1.0, 0.0), -most), moved(high, (1.0, 1.0, 0.0), most)
        west, east, south, north = cells_under(grid, low, high)
        for cell in range(south * grid.columns, north * grid.columns, grid.columns):
            count += grid.starts[cell + east] - grid.starts[cell + west]
        if not count:
            continue
        along, aside = (1.0, 0.0, low[0], high[0]), (0.0, 1.0, low[1], high[1])
        if not own:
            along, aside = _measure(search, run, origin, shapes.widest, work)
        hits = 0
        for row in range(south, north if along[2] <= along[3] else south):
            for column in range(west, east):
                middle = grid.west + (column + 0.5) * side, grid.south + (row + 0.5) * side
                if not (_meets(along, middle, side / 2) and _meets(aside, middle, side / 2)):
                    continue
                cell = row * grid.columns + column
                for i in grid.items[grid.starts[cell] : grid.starts[cell + 1]]:
                    sort, corners = shapes.sorts[i], shapes.corners[i]
                    if seen[i] == member or own != (sort == STANDING):
                        continue
                    seen[i] = member
                    if _crosses(along, corners, sort) and _crosses(aside, corners, sort):
                        hits += _mark_one(shapes, i, origin, first, search, run, work)
                if hits > _CROWD * (run["end"] - run["first"]) and _is_covered(search, run):
                    along = 0.0, 0.0, np.inf, -np.inf  # no other cell meets it


@borrowing
def _mark_one(
    shapes: ShownShapes,
    i: int,
    origin: Vector,
    first: int,
    search: MarkSearch,
    run: Row,
    work: Floats,
) -> int:
    """Returns how many of the run's pixels a stroke covers."""
    sort, radii, corners = (
        shapes.sorts[i],
        (shapes.radii[i, 0], shapes.radii[i, 1]),
        shapes.corners[i],
    )
    y, start, end, hits = run["row"], run["first"], run["end"], 0
    if sort == DRAPED:
        _sift(work, end - start, corners, radii, _reach(run, radii))
    for at in range(end - start):
        if sort == DRAPED:
            measure = np.inf if work[SIFTED, at] else _beside_draped(work, at, corners, radii)
        elif sort == STANDING:
            measure = _beside_standing(
                search.rays, start + at, y, search.depth[y, start + at], corners, origin, radii
            )
        else:
            measure = radii[1] if _holds(corners, work[0, at], work[1, at]) else np.inf
        if measure < np.inf:
            score = _score(sort, search.height, measure)
            old, hits = search.score[y, start + at], hits + (sort == DRAPED)
            if score > old and (sort != AREA or old or search.found[y, start + at] == NO_FEATURE):
                search.score[y, start + at] = score
                search.found[y, start + at] = first + shapes.numbers[i]
    return hits


@borrowing
def _is_covered(search: MarkSearch, run: Row) -> bool:
    """By this layer's strokes."""
    least = 1 << 62
    for x in range(run["first"], run["end"]):
        least = min(least, search.score[run["row"], x])
    return least >= _score(DRAPED, search.height, 0.0)


@borrowing
def _measure(
    search: MarkSearch, run: Row, origin: Vector, widest: tuple[float, float], work: Floats
) -> tuple[Band, Band]:
    """Each pixel's place in plan, or NaN on a wall; and its steps to the next across and down.

    Returns the bands along the run and across it that a primitive must meet.
    """
    rays, depth, y, start, end = search.rays, search.depth, run["row"], run["first"], run["end"]
    level, radius = run["sort"] == LEVEL, max(widest[0], 0.5)
    # Rays fan out from the eye, so the first band is narrowest across the line of sight.
    sight = point_at(rays, (start + end) // 2, y, float(depth[y, start]))[1]
    length = math.sqrt(sight[0] ** 2 + sight[1] ** 2)
    east, north = (sight[1] / length, -sight[0] / length) if length > 1e-9 else (1.0, 0.0)
    left, right, near, far = np.inf, -np.inf, np.inf, -np.inf
    for x in range(start, end):
        point, at = point_at(rays, x, y, float(depth[y, x]))[0], x - start
        across, down = _step(rays, depth, x, y, 1, 0, level), _step(rays, depth, x, y, 0, 1, level)
        normal, place = cross(across, down), minus(point, origin)
        flat = normal[2] ** 2 > _STEEPEST**2 * dot(normal, normal)
        work[0, at], work[1, at] = place[0] if flat else np.nan, place[1]
        work[2, at], work[3, at], work[4, at], work[5, at] = across[0], across[1], down[0], down[1]
        if flat:
            u, v = (east, north, 0.0), (-north, east, 0.0)
            wide = radius * (abs(dot(across, u)) + abs(dot(down, u))) + widest[1]
            deep = radius * (abs(dot(across, v)) + abs(dot(down, v))) + widest[1]
            left, right = min(left, dot(place, u) - wide), max(right, dot(place, u) + wide)
            near, far = min(near, dot(place, v) - deep), max(far, dot(place, v) + deep)
    return (east, north, left, right), (-north, east, near, far)


@borrowing
def _meets(band: Band, middle: tuple[float, float], half: float) -> bool:
    """Whether a square does."""
    at, reach = middle[0] * band[0] + middle[1] * band[1], half * (abs(band[0]) + abs(band[1]))
    return band[2] - reach <= at <= band[3] + reach


@borrowing
def _crosses(band: Band, corners: Floats32, sort: int) -> bool:
    a = corners[0, 0] * band[0] + corners[0, 1] * band[1]
    b = corners[1, 0] * band[0] + corners[1, 1] * band[1]
    c = corners[2, 0] * band[0] + corners[2, 1] * band[1] if sort == AREA else a
    return bool((min(a, b, c) <= band[3]) & (max(a, b, c) >= band[2]))


@borrowing
def _sift(
    work: Floats, count: int, ends: Floats32, radii: tuple[float, float], reach: float
) -> None:
    """Mark the pixels that are off a segment's line or far past its ends, with no branch."""
    start_x, start_y = float(ends[0, 0]), float(ends[0, 1])
    run_x, run_y = ends[1, 0] - start_x, ends[1, 1] - start_y
    length = math.sqrt(run_x * run_x + run_y * run_y)
    east, north = (run_x / length, run_y / length) if length else (1.0, 0.0)
    squared = max(radii[0], 0.5) ** 2
    for at in range(count):
        x, y = work[0, at] - start_x, work[1, at] - start_y
        across, down = (
            work[3, at] * east - work[2, at] * north,
            work[5, at] * east - work[4, at] * north,
        )
        off = max(abs(y * east - x * north) - radii[1], 0.0)
        near = off * off <= squared * (across * across + down * down)
        near &= abs(x * east + y * north - length / 2) <= length / 2 + reach
        work[SIFTED, at] = 0.0 if near else 1.0


@borrowing
def _to_segment(start: Vector, end: Vector) -> float:
    """From 0."""
    run = minus(end, start)
    nearest = moved(start, run, min(max(-dot(start, run) / max(dot(run, run), 1e-30), 0.0), 1.0))
    return math.sqrt(dot(nearest, nearest))


@borrowing
def _beside_draped(work: Floats, at: int, ends: Floats32, radii: tuple[float, float]) -> float:
    """Pixels from a stroke's edge, negative inside; infinite outside."""
    ax, ay = ends[0, 0] - work[0, at], ends[0, 1] - work[1, at]
    bx, by = ends[1, 0] - work[0, at], ends[1, 1] - work[1, at]
    scale = 1 / (work[2, at] * work[5, at] - work[3, at] * work[4, at])
    p, q, r, s = (
        work[5, at] * scale,
        -work[4, at] * scale,
        -work[3, at] * scale,
        work[2, at] * scale,
    )
    away = _to_segment(
        (p * ax + q * ay, r * ax + s * ay, 0.0), (p * bx + q * by, r * bx + s * by, 0.0)
    )
    least = away - 0.5  # however thin it is, it has a pixel's width
    if radii[1]:
        away *= 1 - radii[1] / max(_to_segment((ax, ay, 0.0), (bx, by, 0.0)), 1e-9)
    beyond = min(away - radii[0], least)
    return beyond if beyond <= 0 else np.inf


@borrowing
def _beside_standing(
    rays: PixelRays,
    x: int,
    y: int,
    depth: float,
    ends: Floats32,
    origin: Vector,
    radii: tuple[float, float],
) -> float:
    """Pixels from its edge. The pixel is known to show the layer, so the nearest takes it."""
    point, direction, ahead = point_at(rays, x, y, float(depth))
    offset, squared = minus(origin, point), dot(direction, direction)
    a = offset[0] + ends[0, 0], offset[1] + ends[0, 1], offset[2] + ends[2, 0]
    b = offset[0] + ends[1, 0], offset[1] + ends[1, 1], offset[2] + ends[2, 1]
    a = moved(a, direction, -dot(a, direction) / squared)
    b = moved(b, direction, -dot(b, direction) / squared)
    pixel = (1.0 if rays.depth_range else ahead) / rays.focal
    return (_to_segment(a, b) - radii[1]) / pixel - radii[0]


@borrowing
def _holds(corners: Floats32, x: float, y: float) -> bool:
    ax, ay, bx, by = corners[0, 0] - x, corners[0, 1] - y, corners[1, 0] - x, corners[1, 1] - y
    cx, cy = corners[2, 0] - x, corners[2, 1] - y
    return bool((ax * by >= ay * bx) & (bx * cy >= by * cx) & (cx * ay >= cy * ax))


@borrowing
def _score(sort: int, height: int, measure: float) -> int:
    """Strokes come before all else, and areas after. Then the upper layer, then the nearest."""
    closeness = (1 << 40) - int(min(max(measure * 256 + (1 << 24), 1.0), 1e12))
    return (sort != AREA) << 60 | height << 44 | closeness
