"""Edge collapses on gentle ground, where the vertical error is nearly the distance.

The merged vertex is free to take any height. Each sample and crossing under its faces allows an
interval of heights, and the collapse is made if they all overlap. A mesh that may pass above and
below the samples needs less than half the vertices of one that rests on them.
"""

import numpy as np

from farfield.aliases import Ints32
from farfield.jit import borrowing
from farfield.processing.terrain.tin import half_edges
from farfield.processing.terrain.tin.grid import (
    Grid,
    Point,
    as_int64,
    find_crossings,
    plane_through,
    samples_at,
    scan_triangle,
    twice_area,
)
from farfield.processing.terrain.tin.half_edges import Tin, corners, next_edge, origin_of, twin_of

Interval = tuple[float, float]

MAX_FACES = 24
"""The most faces around one collapse. More would make fans of slivers."""
PROBES = 12.0
NEEDS_HAUSDORFF = half_edges.HOLE | half_edges.OFF_VERTICALLY | half_edges.WITNESS
"""Faces that may change only under the Hausdorff check."""


@borrowing
def collapse_gentle(mesh: Tin, grid: Grid, fans: Ints32, heights: Interval) -> int:
    """One sweep over the vertices, which stay within `heights`. `fans` is scratch of two rows."""
    vertices, edges, collapses = mesh.vertices, mesh.edges, 0
    for vertex in range(mesh.counts[0]):
        record = vertices[vertex]
        if record["edge"] == half_edges.NONE or not record["pending"] & half_edges.TRY_GENTLE:
            continue
        record["pending"] &= ~half_edges.TRY_GENTLE
        for index in range(half_edges.append_fan(vertices, edges, vertex, fans[0], as_int64(0))):
            edge = as_int64(fans[0, index])
            # An edge waits for the turn of its other end, if that is yet to come.
            if not vertices[origin_of(edges, next_edge(edge))]["pending"] & half_edges.TRY_GENTLE:
                place = _merged_position(mesh, grid, fans[1], edge, heights)
                if not np.isnan(place.z):
                    half_edges.collapse_edge(mesh, edge, fans[1], place)
                    collapses += 1
                    break
    return collapses


@borrowing
def _merged_position(mesh: Tin, grid: Grid, ring: Ints32, edge: int, heights: Interval) -> Point:
    """Where an edge's ends can merge: between them or at either. z is NaN if they cannot."""
    vertices, edges, nowhere = mesh.vertices, mesh.edges, Point(0.0, 0.0, np.nan)
    a, b, _ = corners(vertices, edges, edge)
    if half_edges.on_border(grid, a):
        a, b = b, a
    listed = half_edges.append_fan(vertices, edges, origin_of(edges, edge), ring, as_int64(0))
    listed = half_edges.append_fan(vertices, edges, origin_of(edges, next_edge(edge)), ring, listed)
    if listed > MAX_FACES or half_edges.on_border(grid, a):
        return nowhere
    size, twin = 0, twin_of(edges, edge)
    for index in range(listed):
        face = ring[index] // 3
        if mesh.faces[face]["flags"] & NEEDS_HAUSDORFF:
            return nowhere
        if face != edge // 3 and face != twin // 3:
            ring[size] = ring[index]
            size += 1
    middle = Point(np.floor((a.x + b.x) / 2), np.floor((a.y + b.y + 1) / 2), 0.0)
    pinned = half_edges.on_border(grid, b)
    for choice in range(2 if pinned else 0, 3):
        place = (middle, a, b)[choice]
        if choice and not pinned and place.x == middle.x and place.y == middle.y:
            continue
        low, high = _free_heights(mesh, grid, ring[:size], place, (b.z, b.z) if pinned else heights)
        low, high = np.ceil(low / grid.quantum), np.floor(high / grid.quantum)
        if low <= high:
            true = grid.heights[int(place.y), int(place.x)] / grid.quantum
            margin = np.floor((high - low) / 3)
            height = min(max(np.rint(true), low + margin), high - margin)
            return Point(place.x, place.y, height * grid.quantum)
    return nowhere


@borrowing
def _free_heights(mesh: Tin, grid: Grid, ring: Ints32, place: Point, free: Interval) -> Interval:
    """The heights that a vertex may take at a place, joined to the far sides of a ring of faces."""
    empty = (np.inf, -np.inf)
    largest = 0.0
    for edge in ring:
        _, b, c = corners(mesh.vertices, mesh.edges, as_int64(edge))
        area = twice_area(place, b, c)
        if area <= 0:
            return empty
        largest = max(largest, area)
    # Most collapses fail, and a few samples of each face are enough to show it.
    stride = max(1, int(np.sqrt(largest * (0.5 / PROBES))))
    while True:
        for edge in ring:
            _, b, c = corners(mesh.vertices, mesh.edges, as_int64(edge))
            free = _narrow_by_samples(grid, (place, b, c), stride, free)
            if free[0] > free[1]:
                return empty
        if stride == 1:
            break
        stride = 1 if stride < 6 else stride // 3
    for edge in ring:
        _, b, _ = corners(mesh.vertices, mesh.edges, as_int64(edge))
        found = mesh.crossings
        for index in range(find_crossings(grid, b, place, found)):
            weight, allowed = found[index, 0], grid.limit - found[index, 2]
            free = _narrow(free, found[index, 1] - b.z * (1 - weight), weight, allowed)
        if free[0] > free[1]:
            return empty
    return free


@borrowing
def _narrow_by_samples(
    grid: Grid, triangle: tuple[Point, Point, Point], stride: int, free: Interval
) -> Interval:
    a, b, c = triangle
    fixed = plane_through(Point(a.x, a.y, 0.0), b, c)
    share = plane_through(Point(a.x, a.y, 1.0), Point(b.x, b.y, 0.0), Point(c.x, c.y, 0.0))
    scan = scan_triangle(a, b, c)
    y = scan.south + stride // 2
    while y <= scan.north and free[0] <= free[1]:
        x, end = samples_at(scan, y)
        heights, base_error = grid.heights[y], grid.base_error[y]
        level, weight = fixed.z + fixed.y * y, share.z + share.y * y
        x += stride // 2
        while x < end:
            rest = heights[np.uint64(x)] - level - fixed.x * x
            free = _narrow(free, rest, weight + share.x * x, grid.limit - base_error[np.uint64(x)])
            x += stride
        y += stride
    return free


@borrowing
def _narrow(free: Interval, rest: float, weight: float, allowed: float) -> Interval:
    """Keep the heights z for which |rest - weight * z| <= allowed."""
    low, high = free
    if low * weight < rest - allowed and weight > 1e-9:
        low = (rest - allowed) / weight
    if high * weight > rest + allowed and weight > 1e-9:
        high = (rest + allowed) / weight
    return low, high
