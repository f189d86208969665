"""Quantises and deduplicates triangles into the vertices and indices of a `mesh` node.

All of a face's attributes are on the first (provoking) vertex of each triangle, for flat shading.
The other two can then be shared with other faces: a box has 8 vertices instead of 20.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Floats, Floats32, Ints, Ints32, Vector
from farfield.catalog.mesh.payload import PITCHED, RAISED, UNITS_A_METRE, VERTEX, Pattern
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import corner, cross, dot, minus

_TEXTURED, _FLAT_ROOF = int(Pattern.TEXTURED), int(Pattern.FLAT_ROOF)
_LARGEST_CLUSTER = 400
_SAME_FACE = math.cos(math.radians(20))


class ShadedTriangles(NamedTuple):
    """Triangles with their shading attributes. `unit` indexes the arrays from `ground` on."""

    corners: Floats
    face: Ints
    color: Bytes
    pattern: Bytes
    chart: Ints32
    """For textured ones: their chart times 16, plus its layer."""
    uv: Floats32
    unit: Ints
    ground: Floats
    storey: Floats
    angle: Floats
    seed: Ints
    pitch: Bytes
    """The three bytes of a `PITCHED` top. The first is 0 where the unit has none."""


class _VertexTable(NamedTuple):
    table: Ints32
    """A hash table of vertices, by their key (the position) and tag (the unit or chart)."""
    keys: Ints
    tags: Ints
    claims: Ints
    """The face of which each vertex is the provoking vertex, or -1."""
    slots: Ints


@kernel
def bounds_of(corners: Floats, rows: Ints) -> Floats:
    bounds = np.full((2, 3), np.inf)
    for axis in range(3):
        low, high = np.inf, -np.inf
        for row in rows:
            for k in range(3):
                low, high = min(low, corners[row, k, axis]), max(high, corners[row, k, axis])
        bounds[0, axis], bounds[1, axis] = low, high
    return bounds


def pack(drawn: ShadedTriangles, rows: Ints, origin: Floats, scale: float) -> tuple[Array, Ints]:
    """The vertices of the triangles in `rows`, and three indices for each."""
    vertices = np.zeros(3 * len(rows), VERTEX)
    indices = np.empty(3 * len(rows), np.int64)
    table = np.full(1 << (4 * len(rows)).bit_length(), -1, np.int32)
    work = _VertexTable(table, *np.empty((4, len(indices)), np.int64))
    return vertices[: _pack(drawn, rows, (origin, scale), work, vertices, indices)], indices


@borrowing
def _pack(
    drawn: ShadedTriangles,
    rows: Ints,
    lattice: tuple[Floats, float],
    work: _VertexTable,
    out: Array,
    indices: Ints,
) -> int:
    (origin, scale), (table, keys, tags, claims, slots) = lattice, work
    corners, size, per_step, count, end = drawn.corners, len(table), 1 / scale, 0, 0
    while end < len(rows):
        start, first = end, rows[end]
        end, normal = _face_from(corners, drawn.face, rows, start)
        unit, pattern = drawn.unit[first], drawn.pattern[first]
        # The shader has only the rounded normal, so the face is measured along that one.
        nx, ny, nz = round(127 * normal[0]), round(127 * normal[1]), round(127 * normal[2])
        level = math.sqrt(nx * nx + ny * ny) + 1e-9
        along = (-ny / level, nx / level, 0.0)
        left = right = foot = eave = 0.0
        if pattern < _FLAT_ROOF:
            left, right, foot, eave = _facade(corners, rows[start:end], along)
        base = max(drawn.ground[unit], foot) if pattern < _FLAT_ROOF else origin[2]
        raised = RAISED if base > drawn.ground[unit] + 1 else 0
        for index in range(start, end):
            row, lead = rows[index], -1
            textured = pattern == _TEXTURED
            tag = -1 - drawn.chart[row] if textured else unit
            for k in range(3):
                key = 0
                for axis in range(3):
                    key = key << 16 | int((corners[row, k, axis] - origin[axis]) * per_step + 0.5)
                slot = ((key ^ key >> 23 ^ tag) * 0x2545F491 >> 17) & size - 1
                while table[slot] >= 0 and (keys[table[slot]] != key or tags[table[slot]] != tag):
                    slot = slot + 1 & size - 1
                if table[slot] < 0:
                    table[slot], keys[count], tags[count], claims[count] = count, key, tag, -1
                    vertex = out[count]
                    vertex["x"], vertex["y"], vertex["z"] = key >> 32, key >> 16, key
                    if textured:
                        vertex["u"] = int(drawn.uv[row, k, 0] * 65535 + 0.5)
                        vertex["v"] = int(drawn.uv[row, k, 1] * 65535 + 0.5)
                    count += 1
                slots[k] = slot
                claim = claims[table[slot]]
                if claim == start or (claim < 0 and lead < 0):
                    lead = k
            if lead < 0:
                lead, twin = 0, table[slots[0]]
                out[count] = out[twin]
                table[slots[0]], keys[count] = count, keys[twin]
                tags[count], claims[count] = tag, -1
                count += 1
            for k in range(3):
                indices[3 * index + k] = table[slots[(lead + k) % 3]]
            if claims[indices[3 * index]] == start:
                continue
            claims[indices[3 * index]] = start
            vertex = out[indices[3 * index]]
            vertex["base"] = int(min(max((base - origin[2]) / scale + 0.5, 0), 65535))
            vertex["nx"], vertex["ny"], vertex["nz"], vertex["style"] = nx, ny, nz, pattern | raised
            vertex["red"], vertex["green"] = drawn.color[row, 0], drawn.color[row, 1]
            vertex["blue"], vertex["seed"] = drawn.color[row, 2], drawn.seed[unit]
            vertex["storey"] = int(min(drawn.storey[unit] * UNITS_A_METRE + 0.5, 255))
            if nz == 127 and drawn.pitch[unit, 0]:
                vertex["style"], vertex["storey"] = pattern | PITCHED, drawn.pitch[unit, 2]
                vertex["base"] = drawn.pitch[unit, 0] + 256 * drawn.pitch[unit, 1]
            if textured:
                vertex["rows"] = drawn.chart[row] % 16
            elif pattern < _FLAT_ROOF:
                offset = dot(corner(corners, row, lead), along) - left
                vertex["u"] = int(min(offset * UNITS_A_METRE + 0.5, 65535))
                vertex["v"] = int(min((right - left) * UNITS_A_METRE + 0.5, 65535))
                vertex["rows"] = int(max((eave - base) / drawn.storey[unit] + 0.12, 0))
            elif pattern == _FLAT_ROOF:
                vertex["v"] = int(drawn.angle[unit] / (2 * math.pi) % 1 * 65535)
    return count


@borrowing
def _face_from(corners: Floats, face: Ints, rows: Ints, start: int) -> tuple[int, Vector]:
    """Where the face that begins at `start` ends or bends, and its unit normal."""
    total, end = (0.0, 0.0, 0.0), start
    while end < len(rows) and face[rows[end]] == face[rows[start]]:
        a = corner(corners, rows[end], 0)
        normal = cross(
            minus(corner(corners, rows[end], 1), a), minus(corner(corners, rows[end], 2), a)
        )
        if dot(normal, total) < _SAME_FACE * math.sqrt(dot(normal, normal) * dot(total, total)):
            break
        total = (total[0] + normal[0], total[1] + normal[1], total[2] + normal[2])
        end += 1
    length = math.sqrt(dot(total, total))
    if length == 0:
        return end, (0.0, 0.0, 1.0)
    return end, (total[0] / length, total[1] / length, total[2] / length)


@borrowing
def _facade(corners: Floats, rows: Ints, along: Vector) -> tuple[float, float, float, float]:
    """A wall's two ends, and the heights between which both stand: a gable gets no windows."""
    left, right = np.inf, -np.inf
    for row in rows:
        for k in range(3):
            place = dot(corner(corners, row, k), along)
            left, right = min(left, place), max(right, place)
    foot, eave = -np.inf, np.inf
    for side in (left, right):
        low, high = np.inf, -np.inf
        for row in rows:
            for k in range(3):
                if abs(dot(corner(corners, row, k), along) - side) <= 0.1 * (right - left):
                    low, high = min(low, corners[row, k, 2]), max(high, corners[row, k, 2])
        foot, eave = max(foot, low), min(eave, high)
    return left, right, foot, eave


def culling_data(vertices: Array, indices: Ints, unit: Ints) -> tuple[Ints, Ints]:
    """Data for occlusion culling: bounding cylinders of units, and rectangular occluder walls."""
    clusters, walls = np.empty((len(unit), 6), np.int64), np.empty((len(unit) // 2, 6), np.int64)
    cluster_count = _clusters(vertices, indices, unit, clusters)
    return clusters[:cluster_count], walls[: _rectangles(vertices, indices, walls)]


@borrowing
def _clusters(vertices: Array, indices: Ints, unit: Ints, out: Ints) -> int:
    count = end = 0
    while end < len(unit):
        start = end
        while end < len(unit) and unit[end] == unit[start] and end - start < _LARGEST_CLUSTER:
            end += 1
        west = south = foot = 65535
        east = north = top = 0
        for at in range(3 * start, 3 * end):
            vertex = vertices[indices[at]]
            west, south, foot = min(west, vertex.x), min(south, vertex.y), min(foot, vertex.z)
            east, north, top = max(east, vertex.x), max(north, vertex.y), max(top, vertex.z)
        x, y, squared = (west + east) // 2, (south + north) // 2, 0
        for at in range(3 * start, 3 * end):
            vertex = vertices[indices[at]]
            squared = max(squared, (vertex.x - x) ** 2 + (vertex.y - y) ** 2)
        row = out[count]
        row[0], row[1], row[2] = x, y, int(math.sqrt(squared)) + 1
        row[3], row[4], row[5] = foot, top, end - start
        count += 1
    return count


@borrowing
def _rectangles(vertices: Array, indices: Ints, out: Ints) -> int:
    """Find rectangular walls. Each runs from its left end to its right, as seen from outside."""
    count = at = 0
    while at + 6 <= len(indices):
        left, right, foot, top, corner_left_out = _half_wall(vertices, indices, at)
        other = _half_wall(vertices, indices, at + 3)
        at += 3
        if left >= 0 and other == (left, right, foot, top, 3 - corner_left_out):
            row = out[count]
            row[0], row[1], row[2], row[3] = left >> 16, left & 65535, right >> 16, right & 65535
            row[4], row[5] = foot, top
            count, at = count + 1, at + 3
    return count


@borrowing
def _half_wall(vertices: Array, indices: Ints, at: int) -> tuple[int, int, int, int, int]:
    """The ends and heights of a triangle with a vertical and a level side; else -1 first."""
    for k in range(3):
        a, b = vertices[indices[at + k]], vertices[indices[at + (k + 1) % 3]]
        c = vertices[indices[at + (k + 2) % 3]]
        if a.x == b.x and a.y == b.y and a.z != b.z and (c.z == a.z or c.z == b.z):
            post: Any = np.int64(a.x) << 16 | np.int64(a.y)
            tip: Any = np.int64(c.x) << 16 | np.int64(c.y)
            foot: Any = np.int64(min(a.z, b.z))
            top: Any = np.int64(max(a.z, b.z))
            level = 2 if c.z == foot else 0
            return (tip, post, foot, top, level) if a.z < b.z else (post, tip, foot, top, level + 1)
    return -1, 0, 0, 0, 0
