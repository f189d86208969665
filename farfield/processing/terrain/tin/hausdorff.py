"""Checks changed faces against the grid by distance in space, both ways.

After Klein, Liebich and Strasser, Mesh Reduction with Error Control (1996). A face and the grid's
triangles cut each other into convex pieces. Where a piece is too far off vertically, the grid's
side of it must be near the face or a neighbour, and the face's side near the grid.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints32
from farfield.catalog.terrain.mesh_codec import NORTH_HALF, SOUTH_HALF, WHOLE, half_corners
from farfield.jit import borrowing, inlined
from farfield.processing.terrain.tin.grid import (
    Grid,
    Point,
    outline_of,
    plain_int,
    plane_through,
    span_at,
    twice_area,
)
from farfield.processing.terrain.tin.mesh import (
    CHANGED,
    HOLE,
    LOOSE,
    WITNESS,
    Mesh,
    after,
    append_fan,
    corners,
    start_of,
)
from farfield.processing.terrain.tin.nearness import (
    BIT,
    Trial,
    box_of,
    clip,
    new_trial,
    new_witnesses,
    prove_near,
    set_witness,
)

Triangle = tuple[Point, Point, Point]
Window = tuple[int, int, int, int]
"""West, south, east and north, in samples."""

FAILED = -1
LOOSE_BIT = 62
"""Set in what a face leans on whenever it is loose, even if it needs no neighbour."""


class Bench(NamedTuple):
    """Scratch arrays."""

    trial: Trial
    pieces: Floats
    near_faces: Floats
    near_squares: Floats
    neighbours: Ints32
    checked: Ints32


def new_bench() -> Bench:
    lists = np.zeros(512, np.int32), np.zeros(2048, np.int32)
    return Bench(new_trial(), np.zeros((2, 8, 3)), new_witnesses(), new_witnesses(), *lists)


@borrowing
def in_metres(grid: Grid, point: Point) -> Point:
    return Point(point.x * grid.step_x, point.y * grid.step_y, point.z)


@inlined
def approve(mesh: Mesh, grid: Grid, bench: Bench, fan: Ints32, pair: tuple[int, int]) -> bool:
    """Check the faces of `fan`, whose vertex was moved onto the other of `pair`.

    If they and the faces that lean on them hold, record who leans on whom.
    """
    faces, checked = mesh.faces, bench.checked
    changed_bits, witnessed, count = plain_int(0), False, len(fan)
    rows, columns = grid.cover.shape
    west, south, east, north = columns, rows, plain_int(0), plain_int(0)
    for place, edge in enumerate(fan):
        face = edge // 3
        faces[face]["flags"] |= CHANGED
        changed_bits |= 1 << face % LOOSE_BIT
        witnessed |= faces[face]["flags"] & WITNESS != 0
        checked[place] = face
        for point in corners(mesh.vertices, mesh.edges, plain_int(edge)):
            west, east = min(west, int(point.x)), max(east, int(point.x))
            south, north = min(south, int(point.y)), max(north, int(point.y))
    holds, index, window = True, plain_int(0), (plain_int(0), plain_int(0), columns, rows)
    while holds and index < count:
        holds = _check_face(mesh, grid, bench, plain_int(checked[index]), pair, window)
        index += 1
        if holds and witnessed and index == len(fan):
            count = _add_dependants(mesh, bench, index, changed_bits)
            holds = count < len(checked)
            reach = int(grid.limit / min(grid.step_x, grid.step_y)) + 1
            window = west - reach, south - reach, east + reach, north + reach
    for index in range(count):
        faces[checked[index]]["flags"] &= ~CHANGED
    if holds:
        for index in range(count):
            _record(mesh, bench, plain_int(checked[index]), pair, index >= len(fan))
    return holds


@borrowing
def _add_dependants(mesh: Mesh, bench: Bench, changed: int, changed_bits: int) -> int:
    count = changed
    for index in range(changed):
        for edge in range(3 * bench.checked[index], 3 * bench.checked[index] + 3):
            vertex = start_of(mesh.edges, edge)
            size = append_fan(mesh.vertices, mesh.edges, vertex, bench.neighbours, plain_int(0))
            if size == len(bench.neighbours) or count + size >= len(bench.checked):
                # Too many to list, which a full list reports.
                for rest in range(count, len(bench.checked)):
                    bench.checked[rest] = bench.checked[0]
                return len(bench.checked)
            for other in bench.neighbours[:size]:
                record = mesh.faces[other // 3]
                if record["leans_on"] & changed_bits and not record["flags"] & CHANGED:
                    record["flags"] |= CHANGED
                    bench.checked[count] = other // 3
                    count += 1
    return count


@borrowing
def _record(mesh: Mesh, bench: Bench, face: int, pair: tuple[int, int], partly: bool) -> None:
    record = mesh.faces[face]
    found = record["would_lean_on"]
    record["leans_on"] = found | (record["leans_on"] if partly else 0)
    record["flags"] = record["flags"] & ~LOOSE | (LOOSE if record["leans_on"] else 0)
    if found & ~(1 << LOOSE_BIT):
        for edge in bench.neighbours[: _list_neighbours(mesh, bench, face, pair)]:
            if edge // 3 != face and found >> (edge // 3) % LOOSE_BIT & 1:
                mesh.faces[edge // 3]["flags"] |= WITNESS


@borrowing
def _list_neighbours(mesh: Mesh, bench: Bench, face: int, pair: tuple[int, int]) -> int:
    """An edge of each face that shares a vertex with this one, itself first. Some come twice."""
    bench.neighbours[0] = 3 * face
    count = plain_int(1)
    for edge in range(3 * face, 3 * face + 3):
        vertex = start_of(mesh.edges, edge)
        count = append_fan(mesh.vertices, mesh.edges, vertex, bench.neighbours, count)
        if vertex == pair[0] or vertex == pair[1]:
            other = pair[0] + pair[1] - vertex
            count = append_fan(mesh.vertices, mesh.edges, other, bench.neighbours, count)
    return count


@borrowing
def _gather_faces(mesh: Mesh, grid: Grid, bench: Bench, face: int, pair: tuple[int, int]) -> int:
    count, listed = 0, bench.neighbours
    for index in range(_list_neighbours(mesh, bench, face, pair)):
        other = listed[index] // 3
        seen = False
        for earlier in range(count):
            seen |= listed[earlier] == other
        if seen or mesh.faces[other]["flags"] & HOLE:
            continue
        a, b, c = corners(mesh.vertices, mesh.edges, 3 * other)
        if twice_area(a, b, c) > 0:
            row = bench.near_faces[count]
            set_witness(
                row, (in_metres(grid, a), in_metres(grid, b), in_metres(grid, c)), grid.limit
            )
            row[BIT] = other % LOOSE_BIT if other != face else LOOSE_BIT
            listed[count] = other
            count += 1
    return count


@borrowing
def _check_face(
    mesh: Mesh, grid: Grid, bench: Bench, face: int, pair: tuple[int, int], window: Window
) -> bool:
    """Whether a face holds within a window. Leaves its witnesses in `would_lean_on`."""
    record = mesh.faces[face]
    record["would_lean_on"] = 0
    triangle = corners(mesh.vertices, mesh.edges, 3 * face)
    a, b, c = triangle
    if twice_area(a, b, c) == 0:
        return True  # it vanishes with the collapse
    solid = not record["flags"] & HOLE
    moved = start_of(mesh.edges, 3 * face) == pair[0]
    moved |= start_of(mesh.edges, after(3 * face)) == pair[0]
    moved |= start_of(mesh.edges, 3 * face + 2) == pair[0]
    outline, plane = outline_of(a, b, c), plane_through(a, b, c)
    near_faces = -1
    for y in range(max(outline.south, window[1]), min(outline.north, window[3])):
        lower, upper = span_at(outline, y), span_at(outline, y + 1)
        west = max(int(min(lower[0], upper[0]) + 1e-6), window[0])
        for x in range(west, min(int(max(lower[1], upper[1]) + (1 - 1e-6)), window[2])):
            cover = plain_int(grid.cover[y, x])
            if _is_plain(grid, plane, x, y) if solid else cover & WHOLE == 0:
                continue
            slack = _slack_of(grid, x, y)
            for half in range(SOUTH_HALF, NORTH_HALF + 1):
                if not (solid or cover & half):
                    continue
                size = _cut_piece(grid, bench.pieces, triangle, (x, y), half)
                piece = bench.pieces[1, :size]
                if size < 3 or (
                    solid and cover & half and _is_level(piece, plane, grid.limit - slack)
                ):
                    continue
                record["would_lean_on"] |= 1 << LOOSE_BIT
                if cover & half:
                    if near_faces < 0:
                        near_faces = _gather_faces(mesh, grid, bench, face, pair)
                    _load(grid, bench.trial, piece, plane, plain_int(False))
                    margin = slack * (2 * grid.limit - slack)
                    used = prove_near(bench.trial, size, bench.near_faces[:near_faces], margin)
                    if not used:
                        return False
                    record["would_lean_on"] |= used
                if solid and moved and not _is_near_grid(grid, bench, piece, plane):
                    return False
    return True


@borrowing
def _slack_of(grid: Grid, x: int, y: int) -> float:
    slack = grid.slack
    return float(min(slack[y, x], slack[y, x + 1], slack[y + 1, x], slack[y + 1, x + 1]))


@borrowing
def _is_plain(grid: Grid, plane: Point, x: int, y: int) -> bool:
    """Whether a whole square is vertically within the limit of a plane."""
    plain = grid.cover[y, x] & WHOLE == WHOLE
    for row in range(y, y + 2):
        for column in range(x, x + 2):
            off = grid.heights[row, column] - (plane.z + plane.x * column + plane.y * row)
            plain &= abs(off) + grid.slack[row, column] <= grid.limit
    return bool(plain)


@borrowing
def _is_level(piece: Floats, plane: Point, allowed: float) -> bool:
    for index in range(len(piece)):
        drawn = plane.z + plane.x * piece[index, 0] + plane.y * piece[index, 1]
        if not abs(piece[index, 2] - drawn) <= allowed:
            return False
    return True


@borrowing
def _half_of(grid: Grid, x: int, y: int, half: int) -> Triangle:
    a, b, c = half_corners(plain_int(grid.cover[y, x]), half)
    return _sample(grid, x, y, a), _sample(grid, x, y, b), _sample(grid, x, y, c)


@borrowing
def _sample(grid: Grid, x: int, y: int, corner: int) -> Point:
    x, y = x + (corner & 1), y + (corner >> 1)
    height = np.float64(grid.heights[y, x])
    return Point(float(x), float(y), 0.0 if np.isnan(height) else height)


@borrowing
def _cut_piece(
    grid: Grid, pieces: Floats, face: Triangle, square: tuple[int, int], half: int
) -> int:
    """Leave in pieces[1] the part of one of the grid's triangles that lies under a face."""
    source = _half_of(grid, square[0], square[1], half)
    for index in range(3):
        pieces[0, index, 0], pieces[0, index, 1], pieces[0, index, 2] = source[index]
    size = plain_int(3)
    for index in range(3):
        a, b = face[index], face[(index + 1) % 3]
        inward = Point(a.y - b.y, b.x - a.x, 0.0)
        offset = inward.x * a.x + inward.y * a.y
        size = clip(pieces[index & 1], size, inward, offset, pieces[1 - (index & 1)])
        if size < 3:
            break
    return size


@borrowing
def _load(grid: Grid, trial: Trial, piece: Floats, plane: Point, on_plane: int) -> None:
    """Make a piece, or its shadow on a plane, the polygon to prove."""
    for index in range(len(piece)):
        x, y, z = piece[index, 0], piece[index, 1], piece[index, 2]
        trial.polygons[0, index, 0] = x * grid.step_x
        trial.polygons[0, index, 1] = y * grid.step_y
        trial.polygons[0, index, 2] = plane.z + plane.x * x + plane.y * y if on_plane else z


@borrowing
def _is_near_grid(grid: Grid, bench: Bench, piece: Floats, plane: Point) -> bool:
    """Whether the face above a piece is near the grid. The nearest squares are tried first."""
    _load(grid, bench.trial, piece, plane, plain_int(True))
    low, high = box_of(bench.trial.polygons[0], len(piece))
    rows, columns = grid.cover.shape
    count, reach, done = plain_int(0), 0.0, (0, 0, 0, 0)
    while reach < grid.limit:
        reach = min(2 * reach + 0.7 * grid.step_x, grid.limit)
        west, south = int((low.x - reach) / grid.step_x), int((low.y - reach) / grid.step_y)
        east, north = int((high.x + reach) / grid.step_x), int((high.y + reach) / grid.step_y)
        earlier = count
        for y in range(max(south, 0), min(north + 1, rows)):
            for x in range(max(west, 0), min(east + 1, columns)):
                if done[0] <= x < done[2] and done[1] <= y < done[3]:
                    continue
                count = _gather_square(grid, bench.near_squares, count, (x, y), (low.z, high.z))
        done = west, south, east + 1, north + 1
        if count > earlier:
            if prove_near(bench.trial, len(piece), bench.near_squares[:count], 0.0):
                return True
            _load(grid, bench.trial, piece, plane, plain_int(True))
    return False


@borrowing
def _gather_square(
    grid: Grid, witnesses: Floats, count: int, square: tuple[int, int], heights: tuple[float, float]
) -> int:
    x, y = square
    reach = grid.limit - _slack_of(grid, x, y)
    for half in range(SOUTH_HALF, NORTH_HALF + 1):
        if grid.cover[y, x] & half and count < len(witnesses):
            a, b, c = _half_of(grid, x, y, half)
            if (
                max(a.z, b.z, c.z) + reach >= heights[0]
                and min(a.z, b.z, c.z) - reach <= heights[1]
            ):
                triangle = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c)
                set_witness(witnesses[count], triangle, reach)
                count += 1
    return count
