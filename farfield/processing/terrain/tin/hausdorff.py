"""Checks the two-sided Hausdorff distance between changed faces and the grid.

After Klein, Liebich and Strasser, Mesh Reduction with Error Control (1996). A face and the grid's
triangles cut each other into convex pieces. Where a piece is too far off vertically, the grid's
side of it must be near the face or a neighbour, and the face's side near the grid.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints32
from farfield.catalog.terrain.mesh_codec import NORTH_HALF, SOUTH_HALF, WHOLE, half_corners
from farfield.jit import borrowing, inlined
from farfield.processing.terrain.tin import half_edges, polygon_distance
from farfield.processing.terrain.tin.grid import (
    Grid,
    Point,
    as_int64,
    plane_through,
    scan_triangle,
    span_at,
    twice_area,
)
from farfield.processing.terrain.tin.half_edges import Tin, append_fan, next_edge, origin_of
from farfield.processing.terrain.tin.polygon_distance import BIT, MAX_WITNESSES, clip, prove_near

Triangle3D = tuple[Point, Point, Point]
IntBox = tuple[int, int, int, int]
"""West, south, east and north, in samples."""

FAILED = -1
OFF_BIT = 62
"""Set in a face's witness bits whenever it is `OFF_VERTICALLY`, even if it needs no neighbour."""


class CheckState(NamedTuple):
    """Scratch arrays of the check."""

    proof: polygon_distance.PolygonStack
    pieces: Floats
    near_faces: Floats
    near_squares: Floats
    neighbours: Ints32
    checked: Ints32


def new_check_state() -> CheckState:
    lists = np.zeros(512, np.int32), np.zeros(2048, np.int32)
    witnesses = np.zeros((MAX_WITNESSES, BIT + 1)), np.zeros((MAX_WITNESSES, BIT + 1))
    return CheckState(polygon_distance.new_polygon_stack(), np.zeros((2, 8, 3)), *witnesses, *lists)


@borrowing
def in_metres(grid: Grid, point: Point) -> Point:
    return Point(point.x * grid.step_x, point.y * grid.step_y, point.z)


@inlined
def check_collapse(
    mesh: Tin, grid: Grid, work: CheckState, fan: Ints32, pair: tuple[int, int]
) -> bool:
    """Check the faces of `fan`, whose vertex was moved onto the other of `pair`.

    If they and the faces that have them as witnesses stay within the limit, record the witnesses.
    """
    faces, checked = mesh.faces, work.checked
    changed_bits, witnessed, count = as_int64(0), False, len(fan)
    rows, columns = grid.cover.shape
    west, south, east, north = columns, rows, as_int64(0), as_int64(0)
    for place, edge in enumerate(fan):
        face = edge // 3
        faces[face]["flags"] |= half_edges.CHANGED
        changed_bits |= 1 << face % OFF_BIT
        witnessed |= faces[face]["flags"] & half_edges.WITNESS != 0
        checked[place] = face
        for point in half_edges.corners(mesh.vertices, mesh.edges, as_int64(edge)):
            west, east = min(west, int(point.x)), max(east, int(point.x))
            south, north = min(south, int(point.y)), max(north, int(point.y))
    holds, index, window = True, as_int64(0), (as_int64(0), as_int64(0), columns, rows)
    while holds and index < count:
        holds = _check_face(mesh, grid, work, as_int64(checked[index]), pair, window)
        index += 1
        if holds and witnessed and index == len(fan):
            count = _add_dependants(mesh, work, index, changed_bits)
            holds = count < len(checked)
            reach = int(grid.limit / min(grid.step_x, grid.step_y)) + 1
            window = west - reach, south - reach, east + reach, north + reach
    for index in range(count):
        faces[checked[index]]["flags"] &= ~half_edges.CHANGED
    if holds:
        for index in range(count):
            _record_witnesses(mesh, work, as_int64(checked[index]), pair, index >= len(fan))
    return holds


@borrowing
def _add_dependants(mesh: Tin, work: CheckState, changed: int, changed_bits: int) -> int:
    count = changed
    for index in range(changed):
        for edge in range(3 * work.checked[index], 3 * work.checked[index] + 3):
            vertex = origin_of(mesh.edges, edge)
            size = append_fan(mesh.vertices, mesh.edges, vertex, work.neighbours, as_int64(0))
            if size == len(work.neighbours) or count + size >= len(work.checked):
                # Too many to list, which a full list reports.
                for rest in range(count, len(work.checked)):
                    work.checked[rest] = work.checked[0]
                return len(work.checked)
            for other in work.neighbours[:size]:
                record = mesh.faces[other // 3]
                if (
                    record["witness_bits"] & changed_bits
                    and not record["flags"] & half_edges.CHANGED
                ):
                    record["flags"] |= half_edges.CHANGED
                    work.checked[count] = other // 3
                    count += 1
    return count


@borrowing
def _record_witnesses(
    mesh: Tin, work: CheckState, face: int, pair: tuple[int, int], partly: bool
) -> None:
    record = mesh.faces[face]
    found = record["found_bits"]
    record["witness_bits"] = found | (record["witness_bits"] if partly else 0)
    off = half_edges.OFF_VERTICALLY if record["witness_bits"] else 0
    record["flags"] = record["flags"] & ~half_edges.OFF_VERTICALLY | off
    if found & ~(1 << OFF_BIT):
        for edge in work.neighbours[: _list_neighbours(mesh, work, face, pair)]:
            if edge // 3 != face and found >> (edge // 3) % OFF_BIT & 1:
                mesh.faces[edge // 3]["flags"] |= half_edges.WITNESS


@borrowing
def _list_neighbours(mesh: Tin, work: CheckState, face: int, pair: tuple[int, int]) -> int:
    """An edge of each face that shares a vertex with this one, itself first. Some come twice."""
    work.neighbours[0] = 3 * face
    count = as_int64(1)
    for edge in range(3 * face, 3 * face + 3):
        vertex = origin_of(mesh.edges, edge)
        count = append_fan(mesh.vertices, mesh.edges, vertex, work.neighbours, count)
        if vertex == pair[0] or vertex == pair[1]:
            other = pair[0] + pair[1] - vertex
            count = append_fan(mesh.vertices, mesh.edges, other, work.neighbours, count)
    return count


@borrowing
def _gather_faces(mesh: Tin, grid: Grid, work: CheckState, face: int, pair: tuple[int, int]) -> int:
    count, listed = 0, work.neighbours
    for index in range(_list_neighbours(mesh, work, face, pair)):
        other = listed[index] // 3
        seen = False
        for earlier in range(count):
            seen |= listed[earlier] == other
        if seen or mesh.faces[other]["flags"] & half_edges.HOLE:
            continue
        a, b, c = half_edges.corners(mesh.vertices, mesh.edges, 3 * other)
        if twice_area(a, b, c) > 0:
            row = work.near_faces[count]
            triangle = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c)
            polygon_distance.set_witness(row, triangle, grid.limit)
            row[BIT] = other % OFF_BIT if other != face else OFF_BIT
            listed[count] = other
            count += 1
    return count


@borrowing
def _check_face(
    mesh: Tin, grid: Grid, work: CheckState, face: int, pair: tuple[int, int], window: IntBox
) -> bool:
    """Whether a face is within the limit in a window. Leaves its witnesses in `found_bits`."""
    record = mesh.faces[face]
    record["found_bits"] = 0
    triangle = half_edges.corners(mesh.vertices, mesh.edges, 3 * face)
    a, b, c = triangle
    if twice_area(a, b, c) == 0:
        return True  # it vanishes with the collapse
    solid = not record["flags"] & half_edges.HOLE
    moved = origin_of(mesh.edges, 3 * face) == pair[0]
    moved |= origin_of(mesh.edges, next_edge(3 * face)) == pair[0]
    moved |= origin_of(mesh.edges, 3 * face + 2) == pair[0]
    scan, plane = scan_triangle(a, b, c), plane_through(a, b, c)
    near_faces = -1
    for y in range(max(scan.south, window[1]), min(scan.north, window[3])):
        lower, upper = span_at(scan, y), span_at(scan, y + 1)
        west = max(int(min(lower[0], upper[0]) + 1e-6), window[0])
        for x in range(west, min(int(max(lower[1], upper[1]) + (1 - 1e-6)), window[2])):
            cover = as_int64(grid.cover[y, x])
            if _square_fits(grid, plane, x, y) if solid else cover & WHOLE == 0:
                continue
            base_error = _base_error_of(grid, x, y)
            for half in range(SOUTH_HALF, NORTH_HALF + 1):
                if not (solid or cover & half):
                    continue
                size = _cut_piece(grid, work.pieces, triangle, (x, y), half)
                piece = work.pieces[1, :size]
                allowed = grid.limit - base_error
                if size < 3 or (solid and cover & half and _piece_fits(piece, plane, allowed)):
                    continue
                record["found_bits"] |= 1 << OFF_BIT
                if cover & half:
                    if near_faces < 0:
                        near_faces = _gather_faces(mesh, grid, work, face, pair)
                    _load_polygon(grid, work.proof, piece, plane, as_int64(False))
                    margin = base_error * (2 * grid.limit - base_error)
                    used = prove_near(work.proof, size, work.near_faces[:near_faces], margin)
                    if not used:
                        return False
                    record["found_bits"] |= used
                if solid and moved and not _is_near_grid(grid, work, piece, plane):
                    return False
    return True


@borrowing
def _base_error_of(grid: Grid, x: int, y: int) -> float:
    errors = grid.base_error
    return float(min(errors[y, x], errors[y, x + 1], errors[y + 1, x], errors[y + 1, x + 1]))


@borrowing
def _square_fits(grid: Grid, plane: Point, x: int, y: int) -> bool:
    """Whether a whole square is vertically within the limit of a plane."""
    plain = grid.cover[y, x] & WHOLE == WHOLE
    for row in range(y, y + 2):
        for column in range(x, x + 2):
            off = grid.heights[row, column] - (plane.z + plane.x * column + plane.y * row)
            plain &= abs(off) + grid.base_error[row, column] <= grid.limit
    return bool(plain)


@borrowing
def _piece_fits(piece: Floats, plane: Point, allowed: float) -> bool:
    for index in range(len(piece)):
        drawn = plane.z + plane.x * piece[index, 0] + plane.y * piece[index, 1]
        if not abs(piece[index, 2] - drawn) <= allowed:
            return False
    return True


@borrowing
def _half_of(grid: Grid, x: int, y: int, half: int) -> Triangle3D:
    a, b, c = half_corners(as_int64(grid.cover[y, x]), half)
    return _sample(grid, x, y, a), _sample(grid, x, y, b), _sample(grid, x, y, c)


@borrowing
def _sample(grid: Grid, x: int, y: int, corner: int) -> Point:
    x, y = x + (corner & 1), y + (corner >> 1)
    height = np.float64(grid.heights[y, x])
    return Point(float(x), float(y), 0.0 if np.isnan(height) else height)


@borrowing
def _cut_piece(
    grid: Grid, pieces: Floats, face: Triangle3D, square: tuple[int, int], half: int
) -> int:
    """Leave in pieces[1] the part of one of the grid's triangles that lies under a face."""
    source = _half_of(grid, square[0], square[1], half)
    for index in range(3):
        pieces[0, index, 0], pieces[0, index, 1], pieces[0, index, 2] = source[index]
    size = as_int64(3)
    for index in range(3):
        a, b = face[index], face[(index + 1) % 3]
        inward = Point(a.y - b.y, b.x - a.x, 0.0)
        offset = inward.x * a.x + inward.y * a.y
        size = clip(pieces[index & 1], size, inward, offset, pieces[1 - (index & 1)])
        if size < 3:
            break
    return size


@borrowing
def _load_polygon(
    grid: Grid, proof: polygon_distance.PolygonStack, piece: Floats, plane: Point, on_plane: int
) -> None:
    """Make a piece, or its vertical projection onto a plane, the polygon to prove."""
    for index in range(len(piece)):
        x, y, z = piece[index, 0], piece[index, 1], piece[index, 2]
        proof.polygons[0, index, 0] = x * grid.step_x
        proof.polygons[0, index, 1] = y * grid.step_y
        proof.polygons[0, index, 2] = plane.z + plane.x * x + plane.y * y if on_plane else z


@borrowing
def _is_near_grid(grid: Grid, work: CheckState, piece: Floats, plane: Point) -> bool:
    """Whether the face above a piece is near the grid. The nearest squares are tried first."""
    _load_polygon(grid, work.proof, piece, plane, as_int64(True))
    low, high = polygon_distance.box_of(work.proof.polygons[0], len(piece))
    rows, columns = grid.cover.shape
    count, reach, done = as_int64(0), 0.0, (0, 0, 0, 0)
    while reach < grid.limit:
        reach = min(2 * reach + 0.7 * grid.step_x, grid.limit)
        west, south = int((low.x - reach) / grid.step_x), int((low.y - reach) / grid.step_y)
        east, north = int((high.x + reach) / grid.step_x), int((high.y + reach) / grid.step_y)
        earlier = count
        for y in range(max(south, 0), min(north + 1, rows)):
            for x in range(max(west, 0), min(east + 1, columns)):
                if done[0] <= x < done[2] and done[1] <= y < done[3]:
                    continue
                count = _gather_square(grid, work.near_squares, count, (x, y), (low.z, high.z))
        done = west, south, east + 1, north + 1
        if count > earlier:
            if prove_near(work.proof, len(piece), work.near_squares[:count], 0.0):
                return True
            _load_polygon(grid, work.proof, piece, plane, as_int64(True))
    return False


@borrowing
def _gather_square(
    grid: Grid, witnesses: Floats, count: int, square: tuple[int, int], heights: tuple[float, float]
) -> int:
    x, y = square
    reach = grid.limit - _base_error_of(grid, x, y)
    for half in range(SOUTH_HALF, NORTH_HALF + 1):
        if grid.cover[y, x] & half and count < len(witnesses):
            a, b, c = _half_of(grid, x, y, half)
            low, high = min(a.z, b.z, c.z) - reach, max(a.z, b.z, c.z) + reach
            if high >= heights[0] and low <= heights[1]:
                triangle = in_metres(grid, a), in_metres(grid, b), in_metres(grid, c)
                polygon_distance.set_witness(witnesses[count], triangle, reach)
                count += 1
    return count
