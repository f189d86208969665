"""A half-edge mesh of a height field, and the half-edge collapse.

Half-edge h of triangle h // 3 leaves the vertex `corners[h]`. Triangles run anticlockwise.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Mask
from farfield.jit import borrowing, kernel

MAX_RING = 60
"""The most neighbours of a vertex, so that a set of them fits the bits of an integer."""


class HalfEdgeMesh(NamedTuple):
    xyz: Floats
    corners: Ints32
    """-1 in removed triangles."""
    twins: Ints32
    """-1 on the outline."""
    outgoing: Ints32
    """A half-edge from each vertex, along the outline if it is on it; -1 once it is removed."""
    outline_next: Ints32
    """The next vertex along the outline; -1 inside."""


class OneRing(NamedTuple):
    """Around one vertex: triangle i holds `edges[i]`, and neighbours i and i + 1.

    An outline vertex has one neighbour more than triangles; otherwise the first one is repeated.
    """

    vertices: Ints32
    edges: Ints32


@borrowing
def next_edge(edge: int) -> int:
    return edge - 2 if edge % 3 == 2 else edge + 1


@borrowing
def doubled_area(xyz: Floats, a: int, b: int, c: int) -> float:
    """Seen from above; positive if anticlockwise."""
    x, y = xyz[a, 0], xyz[a, 1]
    return float((xyz[b, 0] - x) * (xyz[c, 1] - y) - (xyz[b, 1] - y) * (xyz[c, 0] - x))


@borrowing
def longest_side(xyz: Floats, a: int, b: int, c: int) -> float:
    """Seen from above."""
    return max(
        math.hypot(xyz[a, 0] - xyz[b, 0], xyz[a, 1] - xyz[b, 1]),
        math.hypot(xyz[b, 0] - xyz[c, 0], xyz[b, 1] - xyz[c, 1]),
        math.hypot(xyz[c, 0] - xyz[a, 0], xyz[c, 1] - xyz[a, 1]),
    )


@borrowing
def splits_rising(z00: float, z10: float, z01: float, z11: float) -> bool:
    """Whether a square is cut from (0, 0) to (1, 1). The more level diagonal follows walls."""
    return abs(z11 - z00) <= abs(z10 - z01)


def new_ring() -> OneRing:
    return OneRing(np.empty(MAX_RING + 2, np.int32), np.empty(MAX_RING + 2, np.int32))


@borrowing
def gather_ring(mesh: HalfEdgeMesh, vertex: int, ring: OneRing) -> int:
    """Fill the ring, and return its number of triangles."""
    first = edge = mesh.outgoing[vertex]
    count = 0
    while True:
        ring.edges[count], ring.vertices[count] = edge, mesh.corners[next_edge(edge)]
        count += 1
        back = next_edge(next_edge(edge))
        edge = mesh.twins[back]
        if edge < 0 or edge == first:
            ring.vertices[count] = mesh.corners[back]
            return count


@borrowing
def vanishing(count: int, slot: int, on_outline: bool) -> tuple[int, int]:
    """The ring's triangles before and after the edge to neighbour `slot`; -1 for none."""
    before = slot - 1 if slot > 0 or on_outline else count - 1
    return before, slot if slot < count else -1


@borrowing
def collapse(mesh: HalfEdgeMesh, vertex: int, ring: OneRing, count: int, slot: int) -> None:
    """Move a vertex onto its neighbour `slot`."""
    _, corners, twins, outgoing, outline_next = mesh
    target = ring.vertices[slot]
    on_outline = outline_next[vertex] >= 0
    for i in range(count):
        corners[ring.edges[i]] = target
    for i in vanishing(count, slot, on_outline):
        if i < 0:
            continue
        edge = ring.edges[i]
        far, back = twins[next_edge(edge)], twins[next_edge(next_edge(edge))]
        inward, outward = (far, back) if i == slot else (twins[edge], far)
        if inward >= 0:
            twins[inward] = outward
        if outward >= 0:
            twins[outward] = inward
        tip = ring.vertices[i + 1 if i == slot else i]
        outgoing[tip] = inward if inward >= 0 else next_edge(outward)
        outgoing[target] = outward if outward >= 0 else next_edge(inward)
        corners[edge] = corners[next_edge(edge)] = corners[next_edge(next_edge(edge))] = -1
    if on_outline:
        outline_next[ring.vertices[count]] = ring.vertices[0]
    outgoing[vertex] = outline_next[vertex] = -1
    for other in ring.vertices[: count + 1]:
        while outline_next[other] >= 0 and twins[outgoing[other]] >= 0:
            outgoing[other] = next_edge(twins[outgoing[other]])


@kernel
def _triangulate(mesh: HalfEdgeMesh, vertices: Ints32, squares: Mask) -> None:
    xyz, corners, twins, outgoing, outline_next = mesh
    below = np.full(squares.shape[1], -1, np.int64)
    at = 0
    for row in range(squares.shape[0]):
        beside = -1
        for column in range(squares.shape[1]):
            if not squares[row, column]:
                beside = below[column] = -1
                continue
            a, b = vertices[row, column], vertices[row, column + 1]
            d, c = vertices[row + 1, column], vertices[row + 1, column + 1]
            if splits_rising(xyz[a, 2], xyz[b, 2], xyz[d, 2], xyz[c, 2]):
                pair, (south, east, north, west) = (a, b, c, c, d, a), (0, 1, 3, 4)
            else:
                pair, (south, east, north, west) = (d, a, b, b, c, d), (1, 3, 4, 0)
            for k in range(6):
                corners[at + k], outgoing[pair[k]] = pair[k], at + k
            for edge, twin in ((at + 2, at + 5), (at + south, below[column]), (at + west, beside)):
                if twin >= 0:
                    twins[edge], twins[twin] = twin, edge
            beside, below[column] = at + east, at + north
            at += 6
    for edge in range(at):
        if twins[edge] < 0:
            outgoing[corners[edge]], outline_next[corners[edge]] = edge, corners[next_edge(edge)]


def whole_squares(chosen: Mask) -> Mask:
    """The squares between four chosen samples, less those that meet another in one corner only."""
    squares = chosen[:-1, :-1] & chosen[1:, :-1] & chosen[:-1, 1:] & chosen[1:, 1:]
    while True:
        a, b, d, c = squares[:-1, :-1], squares[:-1, 1:], squares[1:, :-1], squares[1:, 1:]
        pinched = (a == c) & (b == d) & (a != b)
        if not pinched.any():
            return squares
        a[pinched] = b[pinched] = False


def samples_of(squares: Mask) -> Mask:
    padded = np.pad(squares, 1)
    return padded[:-1, :-1] | padded[1:, :-1] | padded[:-1, 1:] | padded[1:, 1:]


def grid_mesh(heights: Floats32, squares: Mask) -> tuple[HalfEdgeMesh, Ints32]:
    """Two triangles for each of `whole_squares`, and the vertex of each sample, or -1."""
    y, x = np.nonzero(samples_of(squares))
    vertices = np.full(heights.shape, -1, np.int32)
    vertices[y, x] = np.arange(len(x))
    edges = 6 * np.count_nonzero(squares)
    mesh = HalfEdgeMesh(
        xyz=np.column_stack([x, y, heights[y, x]]).astype(np.float64),
        corners=np.empty(edges, np.int32),
        twins=np.full(edges, -1, np.int32),
        outgoing=np.empty(len(x), np.int32),
        outline_next=np.full(len(x), -1, np.int32),
    )
    _triangulate(mesh, vertices, np.ascontiguousarray(squares))
    return mesh, vertices


def triangles_of(mesh: HalfEdgeMesh) -> Ints32:
    triangles = mesh.corners.reshape(-1, 3)
    return triangles[triangles[:, 0] >= 0]


@borrowing
def rasterize_heights(xyz: Floats, triangles: Ints32, heights: Floats) -> None:
    """Write the height of anticlockwise triangles into the samples that they cover."""
    for triangle in triangles:
        a, b, c = triangle[0], triangle[1], triangle[2]
        ax, ay, bx, by, cx, cy = xyz[a, 0], xyz[a, 1], xyz[b, 0], xyz[b, 1], xyz[c, 0], xyz[c, 1]
        area = doubled_area(xyz, a, b, c)
        west, east = max(int(min(ax, bx, cx)), 0), min(int(max(ax, bx, cx)) + 1, heights.shape[1])
        for y in range(max(int(min(ay, by, cy)), 0), min(int(max(ay, by, cy)) + 1, len(heights))):
            for x in range(west, east):
                u = ((bx - x) * (cy - y) - (by - y) * (cx - x)) / area
                v = ((cx - x) * (ay - y) - (cy - y) * (ax - x)) / area
                if min(u, v, 1 - u - v) >= -1e-9:
                    heights[y, x] = u * xyz[a, 2] + v * xyz[b, 2] + (1 - u - v) * xyz[c, 2]
