"""Greedy Delaunay insertion (Garland and Heckbert, Fast Polygonal Approximation of Terrains, 1995).

Two changes: the error is also taken where edges cross the grid, which makes it a true bound, and
sweeps with a falling threshold replace the heap, so that short-lived faces are never measured.
"""

import numpy as np

from farfield.aliases import Ints32
from farfield.catalog.terrain.mesh_codec import FALLING, WHOLE
from farfield.jit import borrowing
from farfield.processing.terrain.tin import half_edges
from farfield.processing.terrain.tin.borders import trace_borders
from farfield.processing.terrain.tin.grid import (
    Grid,
    Point,
    as_int64,
    find_crossings,
    is_solid,
    plane_through,
    samples_at,
    scan_triangle,
    twice_area,
)
from farfield.processing.terrain.tin.half_edges import Tin, next_edge, origin_of, prev_edge, twin_of

THRESHOLD_FALL = 0.35
PROBES = 24.0
"""A large face is first judged by about this many of its samples."""


@borrowing
def refine(mesh: Tin, grid: Grid, stack: Ints32) -> float:
    """Triangulate until no vertical error passes the limit. Returns the largest one."""
    _start(mesh, grid, stack)
    threshold = np.inf
    while True:
        worst, inserted, face = 0.0, False, as_int64(0)
        while face < mesh.counts[1]:
            record = mesh.faces[face]
            if record["flags"] & half_edges.UNMEASURED:
                _measure(mesh, grid, face)
            if record["error"] > threshold and _insert_for(mesh, grid, stack, face):
                inserted = True
            else:
                worst = max(worst, record["error"])
                face += 1
        if not inserted and (worst <= grid.limit or threshold == grid.limit):
            return worst
        threshold = max(grid.limit, THRESHOLD_FALL * min(worst, threshold))


@borrowing
def _start(mesh: Tin, grid: Grid, stack: Ints32) -> None:
    """Insert the border, and all samples on the rims of voids: then no face is partly void."""
    rows, columns = grid.cover.shape
    knots = stack[len(stack) - 4 * (rows + columns + 2) :]
    knot_count = trace_borders(grid, mesh.borders, knots)
    mesh.counts[0], mesh.counts[1] = 0, 2
    for corner in range(4):
        _new_vertex(mesh, grid, columns * (corner & 1), rows * (corner >> 1))
    zero = as_int64(0)
    half_edges.set_face(mesh, zero, (zero, zero + 1, zero + 3), zero + half_edges.UNMEASURED)
    half_edges.set_face(mesh, zero + 1, (zero + 3, zero + 2, zero), zero + half_edges.UNMEASURED)
    for edge in range(6):
        mesh.edges[edge]["twin"] = half_edges.NONE
    half_edges.link(mesh.edges, zero + 2, zero + 5)
    stack[0] = 2
    _legalise(mesh, grid, stack, zero + 1)
    for index in range(knot_count):
        knot = as_int64(knots[2 * index]), as_int64(knots[2 * index + 1])
        _insert(mesh, grid, stack, mesh.counts[1] - 1, knot)
    for y in range(rows):
        for x in range(columns):
            if grid.cover[y, x] & WHOLE != WHOLE:
                for corner in range(4):
                    rim_x, rim_y = x + (corner & 1), y + (corner >> 1)
                    if _touches_surface(grid, rim_x, rim_y):
                        _insert(mesh, grid, stack, mesh.counts[1] - 1, (rim_x, rim_y))


@borrowing
def _touches_surface(grid: Grid, x: int, y: int) -> bool:
    if np.isnan(grid.heights[y, x]):
        return False
    for row in range(max(y - 1, 0), min(y + 1, grid.cover.shape[0])):
        for column in range(max(x - 1, 0), min(x + 1, grid.cover.shape[1])):
            if grid.cover[row, column] & WHOLE:
                return True
    return False


@borrowing
def _new_vertex(mesh: Tin, grid: Grid, x: int, y: int) -> int:
    vertex: int = mesh.counts[0]
    mesh.counts[0] += 1
    height = np.rint(grid.heights[y, x] / grid.quantum) * grid.quantum
    if half_edges.on_border(grid, Point(float(x), float(y), 0.0)):
        upright = x == 0 or x == grid.cover.shape[1]
        traced = mesh.borders[int(x > 0), y] if upright else mesh.borders[2 + (y > 0), x]
        height = np.ceil(traced - 1e-6) * grid.quantum
    half_edges.move(mesh.vertices, vertex, Point(float(x), float(y), height))
    mesh.vertices[vertex]["pending"] = half_edges.TRY_GENTLE | half_edges.TRY_STEEP
    return vertex


@borrowing
def _measure(mesh: Tin, grid: Grid, face: int) -> None:
    """Find a face's error and its worst sample. An error over the limit is only an estimate."""
    record = mesh.faces[face]
    a, b, c = half_edges.corners(mesh.vertices, mesh.edges, 3 * face)
    record["flags"], record["error"] = 0, 0.0
    if not is_solid(grid.cover, (a.x + b.x + c.x) / 3, (a.y + b.y + c.y) / 3):
        record["flags"] = half_edges.HOLE
        return
    scan, plane = scan_triangle(a, b, c), plane_through(a, b, c)
    stride = max(1, int(np.sqrt(twice_area(a, b, c) * (0.5 / PROBES))))
    worst, worst_x, worst_y = 0.0, int(a.x), int(a.y)
    while True:
        y = scan.south + stride // 2
        while y <= scan.north:
            x, end = samples_at(scan, y)
            heights, base_error, level = grid.heights[y], grid.base_error[y], plane.z + plane.y * y
            x += stride // 2
            while x < end:
                error = abs(heights[np.uint64(x)] - level - plane.x * x) + base_error[np.uint64(x)]
                if error > worst:
                    worst, worst_x, worst_y = error, x, y
                x += stride
            y += stride
        if stride == 1 or worst > grid.limit:
            break
        stride = 1
    record["error"], record["x"], record["y"] = worst, worst_x, worst_y
    if worst <= grid.limit:
        for edge in range(3 * face, 3 * face + 3):
            # Of an inner edge's two faces, only one measures it.
            if origin_of(mesh.edges, edge) < origin_of(mesh.edges, next_edge(edge)):
                _measure_edge(mesh, grid, edge)


@borrowing
def _measure_edge(mesh: Tin, grid: Grid, edge: int) -> None:
    record = mesh.faces[edge // 3]
    a, b, _ = half_edges.corners(mesh.vertices, mesh.edges, edge)
    found, worst, worst_along = mesh.crossings, 0.0, 0.0
    for index in range(find_crossings(grid, a, b, found)):
        along = found[index, 0]
        error = abs(found[index, 1] - a.z - (b.z - a.z) * along) + found[index, 2]
        worst, worst_along = (error, along) if error > worst else (worst, worst_along)
    if worst > record["error"]:
        record["error"] = worst
        record["x"] = int(a.x + (b.x - a.x) * worst_along + 0.5)
        record["y"] = int(a.y + (b.y - a.y) * worst_along + 0.5)


@borrowing
def _insert_for(mesh: Tin, grid: Grid, stack: Ints32, face: int) -> bool:
    """Insert a face's sample or, if a crossing led to one that is a vertex, the nearest other."""
    x, y = as_int64(mesh.faces[face]["x"]), as_int64(mesh.faces[face]["y"])
    if _insert(mesh, grid, stack, face, (x, y)):
        return True
    a, b, c = half_edges.corners(mesh.vertices, mesh.edges, 3 * face)
    for row in range(max(y - 1, 0), min(y + 2, grid.heights.shape[0])):
        for column in range(max(x - 1, 0), min(x + 2, grid.heights.shape[1])):
            # Only a sample in the face's circle replaces it.
            replaces = half_edges.in_circle(a, b, c, Point(float(column), float(row), 0.0)) >= 0
            usable = replaces and _touches_surface(grid, column, row)
            if usable and _insert(mesh, grid, stack, face, (column, row)):
                return True
    return False


@borrowing
def _insert(mesh: Tin, grid: Grid, stack: Ints32, face: int, sample: tuple[int, int]) -> bool:
    """Walk from a face to a sample and make it a vertex, unless it is one."""
    edges, point = mesh.edges, Point(float(sample[0]), float(sample[1]), 0.0)
    while True:
        a, b, c = half_edges.corners(mesh.vertices, edges, 3 * face)
        sides = twice_area(a, b, point), twice_area(b, c, point), twice_area(c, a, point)
        least = 0 if sides[0] <= min(sides[1], sides[2]) else 1 if sides[1] <= sides[2] else 2
        if sides[least] >= 0:
            break
        face = twin_of(edges, 3 * face + least) // 3
    if (sides[0] == 0) + (sides[1] == 0) + (sides[2] == 0) > 1:
        return False
    # The edges around the cavity, counter-clockwise.
    edge = 3 * face + least
    twin = twin_of(edges, edge)
    if sides[least] > 0:
        rim, size = (edge, next_edge(edge), prev_edge(edge), edge), 3
    elif twin == half_edges.NONE:
        rim, size = (next_edge(edge), prev_edge(edge), edge, edge), 2
    else:
        rim, size = (next_edge(edge), prev_edge(edge), next_edge(twin), prev_edge(twin)), 4
    e0, e1, e2, e3 = rim
    ring = origin_of(edges, e0), origin_of(edges, e1), origin_of(edges, e2), origin_of(edges, e3)
    beyond = twin_of(edges, e0), twin_of(edges, e1), twin_of(edges, e2), twin_of(edges, e3)
    fresh = mesh.counts[1]
    mesh.counts[1] += min(size - 1, 2)
    faces = (face, fresh, fresh + 1, twin // 3)
    vertex = _new_vertex(mesh, grid, sample[0], sample[1])
    for index in range(size):
        new = faces[index]
        half_edges.set_face(
            mesh, new, (ring[index], ring[(index + 1) & 3], vertex), as_int64(half_edges.UNMEASURED)
        )
        half_edges.link(edges, 3 * new, beyond[index])
        half_edges.link(edges, 3 * new + 1, 3 * faces[index + 1 if index + 1 < size else 0] + 2)
        stack[index] = 3 * new
    if size == 2:
        edges[3 * face + 2]["twin"] = edges[3 * fresh + 1]["twin"] = half_edges.NONE
    _legalise(mesh, grid, stack, size)
    return True


@borrowing
def _legalise(mesh: Tin, grid: Grid, stack: Ints32, depth: int) -> None:
    """Flip the stacked edges until the mesh is Delaunay again (Lawson)."""
    while depth:
        depth -= 1
        edge = as_int64(stack[depth])
        twin = twin_of(mesh.edges, edge)
        if twin == half_edges.NONE:
            continue
        a, b, c = half_edges.corners(mesh.vertices, mesh.edges, edge)
        inside = half_edges.in_circle(
            a, b, c, half_edges.position(mesh.vertices, origin_of(mesh.edges, prev_edge(twin)))
        )
        turn = (b.x - a.x) * (b.y - a.y)
        if inside == 0 and abs(turn) == 1:
            # The four corners of one square: take the source's diagonal.
            falling = grid.cover[int(min(a.y, b.y)), int(min(a.x, b.x))] & FALLING
            inside = turn if falling else -turn
        if inside > 0:
            stack[depth], stack[depth + 1] = half_edges.flip(
                mesh, edge, as_int64(half_edges.UNMEASURED)
            )
            depth += 2
