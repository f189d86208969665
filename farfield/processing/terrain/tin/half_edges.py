"""A planar triangulation of a grid's rectangle, as half-edges: face f owns 3f, 3f+1 and 3f+2.

Voids are triangulated too, by faces that are flagged as holes and never drawn.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Ints32, Rows
from farfield.jit import borrowing
from farfield.processing.terrain.tin.grid import Crossings, Grid, Point, as_int64

NONE = -1

# Face flags.
UNMEASURED = 1
HOLE = 2
DEAD = 4
OFF_VERTICALLY = 8
"""The face is within the limit by 3D distance, but not vertically."""
WITNESS = 16
"""The source under another face is within the limit only by its distance to this one."""
CHANGED = 32

# Vertex flags: the collapses that are still to be tried.
TRY_GENTLE = 1
TRY_STEEP = 2

VERTEX = np.dtype([("x", "i4"), ("y", "i4"), ("z", "f8"), ("edge", "i4"), ("pending", "i4")])
EDGE = np.dtype([("start", "i4"), ("twin", "i4")])
FACE = np.dtype(
    [
        ("witness_bits", "i8"),  # one bit for each witness's number modulo 63
        ("found_bits", "i8"),
        ("error", "f4"),
        ("flags", "i4"),
        ("x", "i4"),  # the sample to insert next
        ("y", "i4"),
    ],
    align=True,
)


class Tin(NamedTuple):
    vertices: Rows
    edges: Rows
    faces: Rows
    counts: Ints
    """Vertices and faces in use, dead ones included."""
    crossings: Crossings
    """Scratch for `find_crossings`."""
    borders: Floats
    """The heights along the west, east, south and north sides."""


def empty_mesh(rows: int, columns: int) -> Tin:
    """Allocate room for every sample. What stays untouched costs no physical memory."""
    samples = rows * columns
    return Tin(
        np.empty(samples, VERTEX),
        np.empty(6 * samples, EDGE),
        np.empty(2 * samples, FACE),
        np.zeros(2, np.int64),
        np.empty((3 * (rows + columns), 3)),
        np.empty((4, max(rows, columns))),
    )


@borrowing
def next_edge(edge: int) -> int:
    return edge + 1 - 3 * int(np.uint32(edge) % np.uint32(3) == 2)


@borrowing
def prev_edge(edge: int) -> int:
    return edge - 1 + 3 * int(np.uint32(edge) % np.uint32(3) == 0)


@borrowing
def position(vertices: Rows, vertex: int) -> Point:
    record = vertices[np.uint64(vertex)]
    return Point(float(record["x"]), float(record["y"]), record["z"])


@borrowing
def move(vertices: Rows, vertex: int, to: Point) -> None:
    record = vertices[vertex]
    record["x"], record["y"], record["z"] = int(to.x), int(to.y), to.z


@borrowing
def corners(vertices: Rows, edges: Rows, edge: int) -> tuple[Point, Point, Point]:
    """The corners of an edge's face, beginning at the edge's origin."""
    a, b = origin_of(edges, edge), origin_of(edges, next_edge(edge))
    c = origin_of(edges, prev_edge(edge))
    return position(vertices, a), position(vertices, b), position(vertices, c)


@borrowing
def origin_of(edges: Rows, edge: int) -> int:
    return as_int64(edges[np.uint64(edge)]["start"])


@borrowing
def twin_of(edges: Rows, edge: int) -> int:
    return as_int64(edges[np.uint64(edge)]["twin"])


@borrowing
def link(edges: Rows, one: int, other: int) -> None:
    if one != NONE:
        edges[one]["twin"] = other
    if other != NONE:
        edges[other]["twin"] = one


@borrowing
def on_border(grid: Grid, point: Point) -> bool:
    rows, columns = grid.cover.shape
    return bool((point.x == 0) | (point.x == columns) | (point.y == 0) | (point.y == rows))


@borrowing
def append_fan(vertices: Rows, edges: Rows, vertex: int, fan: Ints32, count: int) -> int:
    """Append the edges that leave a vertex. A result of len(fan) means that they did not fit."""
    first = edge = as_int64(vertices[vertex]["edge"])
    while edge != NONE and count < len(fan):
        fan[count] = edge
        count += 1
        edge = twin_of(edges, prev_edge(edge))
        if edge == first:
            return count
    edge = twin_of(edges, first)
    while edge != NONE and count < len(fan):
        fan[count] = next_edge(edge)
        count += 1
        edge = twin_of(edges, next_edge(edge))
    return count


@borrowing
def set_face(mesh: Tin, face: int, vertices: tuple[int, int, int], flags: int) -> None:
    for corner in range(3):
        mesh.edges[3 * face + corner]["start"] = vertices[corner]
        mesh.vertices[vertices[corner]]["edge"] = 3 * face + corner
    mesh.faces[face]["flags"] = flags
    mesh.faces[face]["witness_bits"] = 0


@borrowing
def flip(mesh: Tin, edge: int, flags: int) -> tuple[int, int]:
    """Swap an inner edge for the other diagonal. Returns the edges that face its old apex."""
    edges = mesh.edges
    twin = twin_of(edges, edge)
    a, b = origin_of(edges, edge), origin_of(edges, twin)
    apex, far = origin_of(edges, prev_edge(edge)), origin_of(edges, prev_edge(twin))
    beyond_b, beyond_a = twin_of(edges, next_edge(edge)), twin_of(edges, prev_edge(edge))
    far_a, far_b = twin_of(edges, next_edge(twin)), twin_of(edges, prev_edge(twin))
    one, other = edge // 3, twin // 3
    set_face(mesh, one, (a, far, apex), flags)
    set_face(mesh, other, (far, b, apex), flags)
    link(edges, 3 * one, far_a)
    link(edges, 3 * one + 1, 3 * other + 2)
    link(edges, 3 * one + 2, beyond_a)
    link(edges, 3 * other, far_b)
    link(edges, 3 * other + 1, beyond_b)
    return 3 * one, 3 * other


@borrowing
def in_circle(a: Point, b: Point, c: Point, p: Point) -> float:
    """Positive if p is inside the circle through a, b and c. Exact for a grid's coordinates."""
    ax, ay, bx, by, cx, cy = a.x - p.x, a.y - p.y, b.x - p.x, b.y - p.y, c.x - p.x, c.y - p.y
    return (
        (ax * ax + ay * ay) * (bx * cy - cx * by)
        + (bx * bx + by * by) * (cx * ay - ax * cy)
        + (cx * cx + cy * cy) * (ax * by - bx * ay)
    )


@borrowing
def collapse_edge(mesh: Tin, edge: int, fan: Ints32, to: Point) -> None:
    """Collapse an inner edge to a point, and mark the vertices around pending. `fan` is scratch."""
    vertices, edges = mesh.vertices, mesh.edges
    gone, kept = origin_of(edges, edge), origin_of(edges, next_edge(edge))
    for index in range(append_fan(vertices, edges, gone, fan, as_int64(0))):
        edges[fan[index]]["start"] = kept
    for dying in (edge, twin_of(edges, edge)):
        inward, outward = twin_of(edges, next_edge(dying)), twin_of(edges, prev_edge(dying))
        link(edges, inward, outward)
        apex = origin_of(edges, prev_edge(dying))
        vertices[apex]["edge"] = inward if inward != NONE else next_edge(outward)
        vertices[kept]["edge"] = outward if outward != NONE else next_edge(inward)
        mesh.faces[dying // 3]["flags"] = DEAD
    vertices[gone]["edge"] = NONE
    move(vertices, kept, to)
    for index in range(append_fan(vertices, edges, kept, fan, as_int64(0))):
        for side in range(fan[index] // 3 * 3, fan[index] // 3 * 3 + 3):
            vertices[origin_of(edges, side)]["pending"] = TRY_GENTLE | TRY_STEEP


def solid_part(mesh: Tin, quantum: float) -> tuple[Ints, Ints]:
    """The drawn triangles and their points, in raster order and with heights in quanta."""
    drawn = np.flatnonzero(mesh.faces["flags"][: mesh.counts[1]] & (DEAD | HOLE) == 0)
    triangles = mesh.edges["start"].reshape(-1, 3)[drawn]
    used = np.flatnonzero(np.bincount(triangles.ravel()))
    x, y, z = (mesh.vertices[key][used] for key in "xyz")
    order, numbers = np.lexsort((x, y)), np.empty(mesh.counts[0], np.int64)
    numbers[used[order]] = np.arange(len(used))
    points = np.column_stack([x, y, np.rint(z / quantum)]).astype(np.int64)
    return points[order], numbers[triangles]
