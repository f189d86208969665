"""Edge collapses on steep ground and at voids, checked by distance in space.

A vertex moves onto a neighbour. A wall may so shift sideways by the limit, however tall it is, and
the rim of a void likewise.
"""

import numpy as np

from farfield.aliases import Ints32
from farfield.jit import borrowing
from farfield.processing.terrain.tin.collapse import ENTANGLED, MOST_FACES
from farfield.processing.terrain.tin.grid import Grid, Point, plain_int, plane_through, twice_area
from farfield.processing.terrain.tin.hausdorff import Bench, approve, in_metres
from farfield.processing.terrain.tin.mesh import (
    DEAD,
    HOLE,
    LOOSE,
    NONE,
    STEEP_TRIAL,
    Mesh,
    after,
    append_fan,
    before,
    corners,
    flip,
    in_circle,
    merge_ends,
    move,
    on_border,
    position,
    start_of,
    twin_of,
)
from farfield.processing.terrain.tin.nearness import squared_distance

TRIALS = 2
"""How many neighbours a vertex tries."""


@borrowing
def list_steep(mesh: Mesh, grid: Grid, slope: float, found: Ints32) -> int:
    """List the due vertices of faces that are steeper than `slope`, or at a void or a wall."""
    count = 0
    for face in range(mesh.counts[1]):
        flags = mesh.faces[face]["flags"]
        if flags & DEAD:
            continue
        a, b, c = corners(mesh.vertices, mesh.edges, 3 * face)
        plane = plane_through(a, b, c)
        if (
            flags & ENTANGLED
            or (plane.x / grid.step_x) ** 2 + (plane.y / grid.step_y) ** 2 > slope**2
        ):
            for edge in range(3 * face, 3 * face + 3):
                vertex = start_of(mesh.edges, edge)
                if mesh.vertices[vertex]["due"] & STEEP_TRIAL:
                    mesh.vertices[vertex]["due"] &= ~STEEP_TRIAL
                    found[count] = vertex
                    count += 1
    return count


@borrowing
def collapse_steep(
    mesh: Mesh, grid: Grid, bench: Bench, fans: Ints32, listed: Ints32, notice: float
) -> int:
    """One sweep. Vertices that stand out by more than `notice` stay due for a later one."""
    vertices, edges, collapses = mesh.vertices, mesh.edges, 0
    _tidy_holes(mesh)
    for index in range(len(listed)):
        moving = plain_int(listed[index])
        was = position(vertices, moving)
        if vertices[moving]["edge"] == NONE or on_border(grid, was):
            continue
        fan = fans[0, : append_fan(vertices, edges, moving, fans[0], plain_int(0))]
        cost = -1.0
        for _ in range(TRIALS if len(fan) <= MOST_FACES else 0):
            edge, cost = _next_cheapest(mesh, grid, fan, cost)
            if cost > notice:
                vertices[moving]["due"] |= STEEP_TRIAL if cost <= grid.limit else 0
                break
            staying = start_of(edges, after(edge))
            if append_fan(vertices, edges, staying, fans[1], len(fan)) > MOST_FACES:
                continue
            move(vertices, moving, position(vertices, staying))
            if approve(mesh, grid, bench, fan, (moving, staying)):
                merge_ends(mesh, edge, fans[1], position(vertices, staying))
                collapses += 1
                break
            move(vertices, moving, was)
    return collapses


@borrowing
def _next_cheapest(mesh: Mesh, grid: Grid, fan: Ints32, floor: float) -> tuple[int, float]:
    """Of the edges along which a fan's vertex can move, the cheapest that costs over `floor`."""
    best, least = plain_int(NONE), np.inf
    for index in range(len(fan)):
        here, there, _ = corners(mesh.vertices, mesh.edges, plain_int(fan[index]))
        # Among equals, as along a straight wall, the short edge goes first.
        length = np.sqrt((there.x - here.x) ** 2 + (there.y - here.y) ** 2)
        cost = _left_behind(mesh, grid, fan, there) + grid.limit * (1e-3 * length + 1e-7 * index)
        if floor < cost < least and not np.isnan(there.z):
            best, least = plain_int(fan[index]), cost
    return best, least


@borrowing
def _left_behind(mesh: Mesh, grid: Grid, fan: Ints32, to: Point) -> float:
    """How far a fan's vertex would be from the surface, once moved. Infinite if a face folds."""
    nearest, solid = np.inf, False
    for edge in fan:
        _, b, c = corners(mesh.vertices, mesh.edges, plain_int(edge))
        if twice_area(to, b, c) <= 0 and not (_coincide(b, to) or _coincide(c, to)):
            return np.inf
    for edge in fan:
        if not mesh.faces[edge // 3]["flags"] & HOLE:
            a, b, c = corners(mesh.vertices, mesh.edges, plain_int(edge))
            a, b, c, solid = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c), True
            distance = squared_distance(a, in_metres(grid, to), b, c)
            if distance < nearest:
                nearest = distance
    return float(np.sqrt(nearest)) if solid else 0.0


@borrowing
def _coincide(a: Point, b: Point) -> bool:
    return a.x == b.x and a.y == b.y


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
                flip(mesh, edge, plain_int(HOLE))
