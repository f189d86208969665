"""Move the vertices of a simplified mesh onto the intersections of their shapes.

Collapses leave vertices on samples, so that walls lean by one sample and corners are off by up to
two. Lengths are in samples.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints32, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.reconstruction.primitives import shape_at, signed_distance, solve_symmetric
from farfield.processing.reconstruction.simplification.half_edges import (
    HalfEdgeMesh,
    OneRing,
    doubled_area,
    gather_ring,
    longest_side,
    new_ring,
)
from farfield.processing.reconstruction.simplification.shape_map import ShapeMap

# The pull back to the sample settles nearly parallel shapes, and keeps a wall's top off its foot.
STIFFNESS = 0.04
MAX_SHIFT = 2.5
THINNEST = 0.01
"""Triangles stay this wide seen from above, so that rounding cannot turn them over."""


@borrowing
def _intersection(shape_map: ShapeMap, vertex: int, at: Vector) -> Vector:
    xx, yy, zz = STIFFNESS, STIFFNESS, 1e-6
    xy = xz = yz = rx = ry = rz = 0.0
    for shape in shape_map.sets[vertex]:
        if shape >= 0:
            away, x, y, z = signed_distance(shape_at(shape_map.shapes, shape), at[0], at[1], at[2])
            xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
            xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
            rx, ry, rz = rx - away * x, ry - away * y, rz - away * z
    x, y, z = solve_symmetric((xx, yy, zz), (xy, xz, yz), (rx, ry, rz))
    scale = min(1.0, MAX_SHIFT / max(math.hypot(x, y), abs(z) / 2, 1e-9))
    return (at[0] + x * scale, at[1] + y * scale, at[2] + z * scale)


@borrowing
def _thinnest(xyz: Floats, vertex: int, around: Ints32) -> float:
    least = math.inf
    for i in range(len(around) - 1):
        a, b = around[i], around[i + 1]
        least = min(least, doubled_area(xyz, vertex, a, b) / longest_side(xyz, vertex, a, b))
    return least


@borrowing
def _crosses_outline(mesh: HalfEdgeMesh, outline: Ints32, a: int) -> bool:
    """Whether the outline's edge from `a` cuts another."""
    xyz, b = mesh.xyz, mesh.outline_next[a]
    for c in outline:
        d = mesh.outline_next[c]
        if (
            doubled_area(xyz, a, b, c) * doubled_area(xyz, a, b, d) < -1e-12
            and doubled_area(xyz, c, d, a) * doubled_area(xyz, c, d, b) < -1e-12
        ):
            return True
    return False


@borrowing
def _enclosed_area(mesh: HalfEdgeMesh, vertex: int) -> float:
    """Doubled, of the outline's ring through a vertex; negative for a courtyard, 1 for no ring."""
    other = mesh.outline_next[vertex]
    area = 0.0 if other >= 0 else 1.0
    while other >= 0 and other != vertex:
        area += doubled_area(mesh.xyz, vertex, other, mesh.outline_next[other])
        other = mesh.outline_next[other]
    return area


@kernel
def _snap(
    mesh: HalfEdgeMesh, shape_map: ShapeMap, alive: Ints32, outline: Ints32, ring: OneRing
) -> None:
    xyz = mesh.xyz
    goals = [_intersection(shape_map, v, (xyz[v, 0], xyz[v, 1], xyz[v, 2])) for v in alive]
    # A vertex may have to wait for its neighbour to make room.
    for _ in range(4):
        for i in range(len(alive)):
            vertex = alive[i]
            start = (xyz[vertex, 0], xyz[vertex, 1], xyz[vertex, 2])
            if start == goals[i]:
                continue
            count = gather_ring(mesh, vertex, ring)
            around = ring.vertices[: count + 1]
            least = min(THINNEST, _thinnest(xyz, vertex, around))
            enclosed = _enclosed_area(mesh, vertex)
            for share in (1.0, 0.8, 0.5, 0.2, 0.0):
                for axis in range(3):
                    xyz[vertex, axis] = share * goals[i][axis] + (1 - share) * start[axis]
                if _enclosed_area(mesh, vertex) / enclosed < 0.5:
                    continue  # A small courtyard can turn inside out with no edges crossing.
                crosses = mesh.outline_next[vertex] >= 0 and (
                    _crosses_outline(mesh, outline, vertex)
                    or _crosses_outline(mesh, outline, around[count])
                )
                if _thinnest(xyz, vertex, around) >= least and not crosses:
                    break


def snap_to_shapes(mesh: HalfEdgeMesh, shape_map: ShapeMap) -> None:
    """Snap the vertices, as far as the mesh stays a height field with a simple outline."""
    alive = np.flatnonzero(mesh.outgoing >= 0).astype(np.int32)
    _snap(mesh, shape_map, alive, alive[mesh.outline_next[alive] >= 0], new_ring())
