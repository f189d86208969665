"""Half-edge collapses on steep ground and at voids, checked by Hausdorff distance.

A vertex moves onto a neighbour. A wall may so shift sideways by the limit, however tall it is, and
the rim of a void likewise.
"""

import numpy as np

from farfield.aliases import Ints32
from farfield.jit import borrowing
from farfield.processing.terrain.tin import half_edges
from farfield.processing.terrain.tin.grid import Grid, Point, as_int64, plane_through, twice_area
from farfield.processing.terrain.tin.half_edges import DEAD, HOLE, OFF_VERTICALLY, Tin, corners
from farfield.processing.terrain.tin.hausdorff import CheckState, check_collapse, in_metres
from farfield.processing.terrain.tin.polygon_distance import squared_distance
from farfield.processing.terrain.tin.vertical_collapse import MAX_FACES, NEEDS_HAUSDORFF

TRIALS = 2
"""How many neighbours a vertex tries."""


@borrowing
def list_steep(mesh: Tin, grid: Grid, slope: float, found: Ints32) -> int:
    """List the pending vertices of faces that are steeper than `slope`, or at a void or a wall."""
    count = 0
    for face in range(mesh.counts[1]):
        flags = mesh.faces[face]["flags"]
        if flags & DEAD:
            continue
        a, b, c = corners(mesh.vertices, mesh.edges, 3 * face)
        plane = plane_through(a, b, c)
        steep = (plane.x / grid.step_x) ** 2 + (plane.y / grid.step_y) ** 2 > slope**2
        if flags & NEEDS_HAUSDORFF or steep:
            for edge in range(3 * face, 3 * face + 3):
                vertex = half_edges.origin_of(mesh.edges, edge)
                if mesh.vertices[vertex]["pending"] & half_edges.TRY_STEEP:
                    mesh.vertices[vertex]["pending"] &= ~half_edges.TRY_STEEP
                    found[count] = vertex
                    count += 1
    return count


@borrowing
def collapse_steep(
    mesh: Tin, grid: Grid, work: CheckState, fans: Ints32, listed: Ints32, max_cost: float
) -> int:
    """One sweep. Vertices whose collapse costs over `max_cost` stay pending for a later one."""
    vertices, edges, collapses = mesh.vertices, mesh.edges, 0
    _flip_hole_slivers(mesh)
    for index in range(len(listed)):
        moving = as_int64(listed[index])
        was = half_edges.position(vertices, moving)
        if vertices[moving]["edge"] == half_edges.NONE or half_edges.on_border(grid, was):
            continue
        fan = fans[0, : half_edges.append_fan(vertices, edges, moving, fans[0], as_int64(0))]
        cost = -1.0
        for _ in range(TRIALS if len(fan) <= MAX_FACES else 0):
            edge, cost = _next_cheapest(mesh, grid, fan, cost)
            if cost > max_cost:
                vertices[moving]["pending"] |= half_edges.TRY_STEEP if cost <= grid.limit else 0
                break
            staying = half_edges.origin_of(edges, half_edges.next_edge(edge))
            if half_edges.append_fan(vertices, edges, staying, fans[1], len(fan)) > MAX_FACES:
                continue
            half_edges.move(vertices, moving, half_edges.position(vertices, staying))
            if check_collapse(mesh, grid, work, fan, (moving, staying)):
                half_edges.collapse_edge(
                    mesh, edge, fans[1], half_edges.position(vertices, staying)
                )
                collapses += 1
                break
            half_edges.move(vertices, moving, was)
    return collapses


@borrowing
def _next_cheapest(mesh: Tin, grid: Grid, fan: Ints32, floor: float) -> tuple[int, float]:
    """Of the edges along which a fan's vertex can move, the cheapest that costs over `floor`."""
    best, least = as_int64(half_edges.NONE), np.inf
    for index in range(len(fan)):
        here, there, _ = corners(mesh.vertices, mesh.edges, as_int64(fan[index]))
        # Among equals, as along a straight wall, the short edge goes first.
        length = np.sqrt((there.x - here.x) ** 2 + (there.y - here.y) ** 2)
        cost = _collapse_cost(mesh, grid, fan, there) + grid.limit * (1e-3 * length + 1e-7 * index)
        if floor < cost < least and not np.isnan(there.z):
            best, least = as_int64(fan[index]), cost
    return best, least


@borrowing
def _collapse_cost(mesh: Tin, grid: Grid, fan: Ints32, to: Point) -> float:
    """How far a fan's vertex would be from the surface, once moved. Infinite if a face folds."""
    nearest, solid = np.inf, False
    for edge in fan:
        _, b, c = corners(mesh.vertices, mesh.edges, as_int64(edge))
        if twice_area(to, b, c) <= 0 and not (_coincide(b, to) or _coincide(c, to)):
            return np.inf
    for edge in fan:
        if not mesh.faces[edge // 3]["flags"] & HOLE:
            a, b, c = corners(mesh.vertices, mesh.edges, as_int64(edge))
            a, b, c, solid = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c), True
            distance = squared_distance(a, in_metres(grid, to), b, c)
            if distance < nearest:
                nearest = distance
    return float(np.sqrt(nearest)) if solid else 0.0


@borrowing
def _coincide(a: Point, b: Point) -> bool:
    return a.x == b.x and a.y == b.y


@borrowing
def _flip_hole_slivers(mesh: Tin) -> None:
    """Flip the slivers that collapses leave in voids, since they would block further ones."""
    for edge in range(3 * mesh.counts[1]):
        twin = half_edges.twin_of(mesh.edges, edge)
        if mesh.faces[edge // 3]["flags"] & (HOLE | OFF_VERTICALLY | DEAD) != HOLE or twin < edge:
            continue
        if mesh.faces[twin // 3]["flags"] & (HOLE | OFF_VERTICALLY) == HOLE:
            a, b, c = corners(mesh.vertices, mesh.edges, edge)
            far = half_edges.position(
                mesh.vertices, half_edges.origin_of(mesh.edges, half_edges.prev_edge(twin))
            )
            if half_edges.in_circle(a, b, c, far) > 0:
                half_edges.flip(mesh, edge, as_int64(HOLE))
