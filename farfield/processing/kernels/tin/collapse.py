"""Removes vertices by edge collapses for as long as the error stays within the limit.

On gentle ground the merged vertex is free to take any height: each sample and crossing under its
faces allows an interval, and the collapse is made if they all overlap. On steep ground and at voids
a vertex moves onto a neighbour, and the distance is checked in space.
"""

from typing import NamedTuple

import numpy as np

from farfield.jit import borrowing
from farfield.processing.kernels.tin.grid import (
    Grid,
    Point,
    find_crossings,
    outline_of,
    plane_through,
    samples_at,
    twice_area,
)
from farfield.processing.kernels.tin.hausdorff import Bench, approve, in_metres
from farfield.processing.kernels.tin.mesh import (
    DEAD,
    HOLE,
    LOOSE,
    NONE,
    WITNESS,
    Indices,
    Mesh,
    after,
    append_fan,
    before,
    corners,
    flip,
    in_circle,
    merge_ends,
    move,
    position,
    sides_of,
    start_of,
    twin_of,
)
from farfield.processing.kernels.tin.nearness import squared_distance

Interval = tuple[float, float]

STEEP = 1.3
"""Above this slope the distance in space is worth its cost."""
MOST_FACES = 24
"""Around one collapse. More would make fans of slivers."""
PROBES = 12.0

# What is due at a vertex.
LEVEL_TRIAL = 1
STEEP_TRIAL = 2


class Effort(NamedTuple):
    rounds: int
    steep_trials: int
    """How many neighbours a vertex on steep ground tries to move onto."""
    lowest: float
    highest: float
    """No vertex leaves the range of the heights."""


@borrowing
def decimate(mesh: Mesh, grid: Grid, bench: Bench, fans: Indices, effort: Effort) -> int:
    """Returns the number of collapses. `fans` is scratch of three rows."""
    vertices = mesh.vertices
    for vertex in range(mesh.counts[0]):
        vertices[vertex]["due"] = LEVEL_TRIAL | STEEP_TRIAL
    collapses = 0
    for turn in range(effort.rounds):
        # The least noticeable vertices go first, which leaves the corners of buildings for last.
        notice = grid.limit * min(1.0, 0.35 * (turn + 1))
        _tidy_holes(mesh)
        for vertex in range(mesh.counts[0]):
            if vertices[vertex]["edge"] != NONE and vertices[vertex]["due"]:
                collapses += _remove(mesh, grid, bench, fans, vertex, (effort, notice))
    return collapses


@borrowing
def _remove(
    mesh: Mesh, grid: Grid, bench: Bench, fans: Indices, vertex: int, aim: tuple[Effort, float]
) -> bool:
    effort, notice = aim
    record = mesh.vertices[vertex]
    size = append_fan(mesh.vertices, mesh.edges, vertex, fans[0], np.int64(0))
    if size > MOST_FACES:
        return False
    fan = fans[0, :size]
    flags, steep = 0, False
    for edge in fan:
        flags |= mesh.faces[edge // 3]["flags"]
        a, b, c = corners(mesh.vertices, mesh.edges, edge + 0)
        plane = plane_through(a, b, c)
        steep |= (plane.x / grid.step_x) ** 2 + (plane.y / grid.step_y) ** 2 > STEEP**2
    if record["due"] & LEVEL_TRIAL and not flags & (HOLE | LOOSE | WITNESS):
        record["due"] &= ~LEVEL_TRIAL
        for edge in fan:
            # An edge waits for the turn of its other end, if that is yet to come.
            other = mesh.vertices[start_of(mesh.edges, after(edge + 0))]
            waits = other["due"] & LEVEL_TRIAL and twin_of(mesh.edges, edge + 0) != NONE
            if not waits and _collapse_level(mesh, grid, fans, edge + 0, effort):
                return True
    record["due"] &= ~LEVEL_TRIAL
    if not (flags & (HOLE | LOOSE | WITNESS) or (steep and effort.steep_trials)):
        record["due"] = 0
        return False
    floor = -1.0
    for _ in range(max(effort.steep_trials, 1)):
        edge, cost = _next_cheapest(mesh, grid, fan, floor)
        if cost > grid.limit:
            break
        if cost > notice:
            return False
        if _collapse_steep(mesh, grid, bench, fans, fan, edge):
            return True
        floor = cost
    record["due"] = 0
    return False


@borrowing
def _collapse_level(mesh: Mesh, grid: Grid, fans: Indices, edge: int, effort: Effort) -> bool:
    vertices, edges, ring = mesh.vertices, mesh.edges, fans[1]
    listed = append_fan(vertices, edges, start_of(edges, edge), ring, np.int64(0))
    listed = append_fan(vertices, edges, start_of(edges, after(edge)), ring, listed)
    if listed > MOST_FACES:
        return False
    size, twin = 0, twin_of(edges, edge)
    for index in range(listed):
        face = ring[index] // 3
        if mesh.faces[face]["flags"] & (HOLE | LOOSE | WITNESS):
            return False
        if face != edge // 3 and face != twin // 3:
            ring[size] = ring[index]
            size += 1
    a, b, _ = corners(vertices, edges, edge)
    sides = sides_of(grid, a) | sides_of(grid, b)
    middle = Point(np.floor((a.x + b.x) / 2), np.floor((a.y + b.y + 1) / 2), 0.0)
    for choice in range(3):
        place = (middle, a, b)[choice]
        if sides_of(grid, place) & sides != sides or (choice and place[:2] == middle[:2]):
            continue
        low, high = _free_heights(mesh, grid, ring[:size], place, (effort.lowest, effort.highest))
        low, high = np.ceil(low / grid.quantum), np.floor(high / grid.quantum)
        if low <= high:
            true = grid.heights[int(place.y), int(place.x)] / grid.quantum
            margin = np.floor((high - low) / 3)
            height = min(max(np.rint(true), low + margin), high - margin) * grid.quantum
            _commit(mesh, fans, edge, Point(place.x, place.y, height))
            return True
    return False


@borrowing
def _free_heights(mesh: Mesh, grid: Grid, ring: Indices, place: Point, free: Interval) -> Interval:
    """The heights that a vertex may take at a place, joined to the far sides of a ring of faces."""
    empty = (np.inf, -np.inf)
    largest = 0.0
    for edge in ring:
        _, b, c = corners(mesh.vertices, mesh.edges, edge + 0)
        area = twice_area(place, b, c)
        if area <= 0:
            return empty
        largest = max(largest, area)
    # Most collapses fail, and a few samples of each face are enough to show it.
    stride = max(1, int(np.sqrt(largest * (0.5 / PROBES))))
    while True:
        for edge in ring:
            _, b, c = corners(mesh.vertices, mesh.edges, edge + 0)
            free = _narrow_by_samples(grid, (place, b, c), stride, free)
            if free[0] > free[1]:
                return empty
        if stride == 1:
            break
        stride = 1 if stride < 6 else stride // 3
    for edge in ring:
        _, b, _ = corners(mesh.vertices, mesh.edges, edge + 0)
        for index in range(find_crossings(grid, b, place, mesh.crossings)):
            crossing = mesh.crossings[index]
            weight, allowed = crossing["along"], grid.limit - crossing["slack"]
            free = _narrow(free, crossing["height"] - b.z * (1 - weight), weight, allowed)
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
    outline = outline_of(a, b, c)
    y = outline.south + stride // 2
    while y <= outline.north and free[0] <= free[1]:
        x, end = samples_at(outline, y)
        heights, slack = grid.heights[y], grid.slack[y]
        level, weight = fixed.z + fixed.y * y, share.z + share.y * y
        x += stride // 2
        while x < end:
            rest = heights[np.uint64(x)] - level - fixed.x * x
            free = _narrow(free, rest, weight + share.x * x, grid.limit - slack[np.uint64(x)])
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


@borrowing
def _next_cheapest(mesh: Mesh, grid: Grid, fan: Indices, floor: float) -> tuple[int, float]:
    """Of the edges along which a fan's vertex can move, the cheapest that costs over `floor`."""
    best, least = np.int64(NONE), np.inf
    for index in range(2 * len(fan)):
        edge = fan[index >> 1] + 0
        here, there, last = corners(mesh.vertices, mesh.edges, edge)
        if index & 1:
            edge, there = before(edge), last
            if twin_of(mesh.edges, edge) != NONE:
                continue
        if sides_of(grid, here) & ~sides_of(grid, there) or np.isnan(there.z):
            continue
        # Among equals, as along a straight wall, the short edge goes first.
        length = np.hypot(there.x - here.x, there.y - here.y)
        cost = _left_behind(mesh, grid, fan, there) + grid.limit * (1e-3 * length + 1e-7 * index)
        if floor < cost < least:
            best, least = edge, cost
    return best, least


@borrowing
def _left_behind(mesh: Mesh, grid: Grid, fan: Indices, to: Point) -> float:
    """How far a fan's vertex would be from the surface, once moved. Infinite if a face folds."""
    nearest, solid = np.inf, False
    for edge in fan:
        _, b, c = corners(mesh.vertices, mesh.edges, edge + 0)
        if twice_area(to, b, c) <= 0 and b[:2] != to[:2] and c[:2] != to[:2]:
            return np.inf
    for edge in fan:
        if not mesh.faces[edge // 3]["flags"] & HOLE:
            a, b, c = corners(mesh.vertices, mesh.edges, edge + 0)
            a, b, c, solid = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c), True
            distance = squared_distance(a, in_metres(grid, to), b, c)
            if distance < nearest:
                nearest = distance
    return float(np.sqrt(nearest)) if solid else 0.0


@borrowing
def _collapse_steep(
    mesh: Mesh, grid: Grid, bench: Bench, fans: Indices, fan: Indices, edge: int
) -> bool:
    vertices = mesh.vertices
    moving = start_of(mesh.edges, fan[0] + 0)
    staying = start_of(mesh.edges, edge) + start_of(mesh.edges, after(edge)) - moving
    if append_fan(vertices, mesh.edges, staying, fans[1], len(fan)) > MOST_FACES:
        return False
    was, to = position(vertices, moving), position(vertices, staying)
    move(vertices, moving, to)
    if approve(mesh, grid, bench, fan, (moving, staying)):
        _commit(mesh, fans, edge, to)
        return True
    move(vertices, moving, was)
    return False


@borrowing
def _commit(mesh: Mesh, fans: Indices, edge: int, to: Point) -> None:
    vertices, edges = mesh.vertices, mesh.edges
    kept = start_of(edges, after(edge))
    merge_ends(mesh, edge, fans[2], to)
    for spoke in fans[2, : append_fan(vertices, edges, kept, fans[2], np.int64(0))]:
        for side in range(spoke - spoke % 3, spoke - spoke % 3 + 3):
            vertices[start_of(edges, side)]["due"] = LEVEL_TRIAL | STEEP_TRIAL


@borrowing
def _tidy_holes(mesh: Mesh) -> None:
    """Flip the slivers that collapses leave in voids, since they would block further ones."""
    for edge in range(3 * mesh.counts[1]):
        twin = twin_of(mesh.edges, edge)
        if mesh.faces[edge // 3]["flags"] & (HOLE | LOOSE | DEAD) != HOLE or twin < edge:
            continue
        if mesh.faces[twin // 3]["flags"] & (HOLE | LOOSE) == HOLE:
            a, b, c = corners(mesh.vertices, mesh.edges, edge)
            far = position(mesh.vertices, start_of(mesh.edges, before(twin)))
            if in_circle(a, b, c, far) > 0:
                flip(mesh, edge, np.int64(HOLE))
