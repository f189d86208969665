"""Simplification by half-edge collapses under shape constraints (Wahl, thesis, chapters 4 and 5).

Collapses are ordered by the quadric error of Garland and Heckbert, "Surface Simplification Using
Quadric Error Metrics" (1997), and checked against a Hausdorff bound. Lengths are in samples.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Mask, Vector
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import cross, minus
from farfield.processing.reconstruction.simplification import (
    constraints,
    half_edges,
    hausdorff,
    snapping,
)
from farfield.processing.reconstruction.simplification.half_edges import HalfEdgeMesh, OneRing
from farfield.processing.reconstruction.simplification.hausdorff import PointOwners, position
from farfield.processing.reconstruction.simplification.shape_map import ShapeMap, add_shape

# The queue sorts by the logarithm of the cost only, which makes each of its steps constant time.
BUCKETS = 256
BUCKETS_PER_OCTAVE = 2
# On a plane every collapse is free; this cost of large rings keeps the triangles even and cheap.
EVENNESS = 1e-4
IDLE, LAST = -2, -1
STRICT, MERGE, FLATTEN = range(3)


class CollapseLimits(NamedTuple):
    error: float
    """The Hausdorff bound; may be infinite."""
    constraints: int
    epsilon: float
    """The shape map's radius."""
    corner_radius: float
    """The shape map smears a corner over several vertices; this far they may merge again."""
    flatness: float
    """After snapping, a corner that stands out less than this is removed."""


class _State(NamedTuple):
    quadrics: Floats
    valences: Ints32
    drifts: Floats32
    """How far the corners that merged into a vertex have come."""
    outline: Ints32
    """The original outline's vertices and their grid rows, sorted by row."""
    locked: Mask
    heights: Floats32
    ring: OneRing
    owners: PointOwners


@borrowing
def _add_plane(quadrics: Floats, vertex: int, normal: Vector, point: Vector) -> None:
    """Add a plane to a vertex's quadric, weighted by the normal's length."""
    x, y, z = normal
    scale = 1 / math.sqrt(x * x + y * y + z * z)
    plane = (x, y, z, -(x * point[0] + y * point[1] + z * point[2]))
    at = 0
    for i in range(4):
        for j in range(i, 4):
            quadrics[vertex, at] += plane[i] * plane[j] * (scale if i == j else 2 * scale)
            at += 1


@borrowing
def _quadric_error(q: Floats, v: int, point: Vector) -> float:
    x, y, z = point
    return float(
        x * (q[v, 0] * x + q[v, 1] * y + q[v, 2] * z + q[v, 3])
        + y * (q[v, 4] * y + q[v, 5] * z + q[v, 6])
        + z * (q[v, 7] * z + q[v, 8])
        + q[v, 9]
    )


@borrowing
def _sum_quadrics(mesh: HalfEdgeMesh, quadrics: Floats) -> None:
    for edge in range(len(mesh.corners)):
        vertex, other = mesh.corners[edge], mesh.corners[half_edges.next_edge(edge)]
        a, b = position(mesh.xyz, vertex), position(mesh.xyz, other)
        c = position(mesh.xyz, mesh.corners[half_edges.next_edge(half_edges.next_edge(edge))])
        side = minus(b, a)
        _add_plane(quadrics, vertex, cross(side, minus(c, a)), a)
        if mesh.twins[edge] < 0:
            for end in (vertex, other):
                _add_plane(quadrics, end, (side[1], -side[0], 0.0), a)


@borrowing
def _outline_stays_simple(
    mesh: HalfEdgeMesh, outline: Ints32, vertex: int, before: int, beyond: int
) -> bool:
    """Whether the outline may skip a vertex: the triangle that it gains holds no other part."""
    xyz, outline_next = mesh.xyz, mesh.outline_next
    if outline_next[beyond] == before:
        return False
    if half_edges.doubled_area(xyz, before, vertex, beyond) >= 0:
        return True
    rows = (xyz[before, 1], xyz[vertex, 1], xyz[beyond, 1])
    low, high = 0, len(outline)
    while low < high:
        middle = (low + high) // 2
        south = outline[middle, 1] < min(rows) - snapping.MAX_SHIFT
        low, high = (middle + 1, high) if south else (low, middle)
    for i in range(low, len(outline)):
        other = outline[i, 0]
        if outline[i, 1] > max(rows) + snapping.MAX_SHIFT:
            break
        if outline_next[other] >= 0 and other != vertex and other != before and other != beyond:
            first = half_edges.doubled_area(xyz, before, vertex, other)
            second = half_edges.doubled_area(xyz, vertex, beyond, other)
            if max(first, second) <= 0 and half_edges.doubled_area(xyz, beyond, before, other) <= 0:
                return False
    return True


@borrowing
def _flips(xyz: Floats, around: Ints32, count: int, target: int, thinnest: float) -> bool:
    flipped = False
    for i in range(count):
        a, b = around[i], around[i + 1]
        if a != target and b != target:
            least = thinnest * half_edges.longest_side(xyz, target, a, b) if thinnest else 0.0
            flipped |= half_edges.doubled_area(xyz, target, a, b) <= least
    return flipped


@borrowing
def _is_flat(xyz: Floats, around: Ints32, vertex: int, target: int, reach: float) -> bool:
    """Whether a vertex and its edges would lie within reach of the surface without it."""
    here, apex = position(xyz, vertex), position(xyz, target)
    a, b = around[0], around[-1]
    length = math.hypot(xyz[a, 0] - xyz[b, 0], xyz[a, 1] - xyz[b, 1])
    if abs(half_edges.doubled_area(xyz, a, b, vertex)) > reach * length:
        return False
    for end in range(-1, len(around)):
        point = here if end < 0 else hausdorff.midpoint(here, position(xyz, around[end]))
        nearest = math.inf
        for i in range(len(around) - 1):
            side = position(xyz, around[i]), position(xyz, around[i + 1])
            nearest = min(nearest, hausdorff.to_triangle(point, apex, side[0], side[1]))
        if nearest > reach * reach:
            return False
    return True


@kernel
def _collapse_all(
    mesh: HalfEdgeMesh, shape_map: ShapeMap, limits: CollapseLimits, state: _State, phase: int
) -> None:
    """Run one phase. It is one function, as numba counts references to every array in a call."""
    xyz, corners, twins, outgoing, outline_next = mesh
    quadrics, valences, drifts, outline, locked, heights, ring, owners = state
    around, sets = ring.vertices, shape_map.sets
    costs = np.empty(half_edges.MAX_RING + 1)
    pieces = [(position(xyz, 0), position(xyz, 0), position(xyz, 0)) for _ in range(0)]
    heads, tails = np.full(BUCKETS, LAST, np.int32), np.full(BUCKETS, LAST, np.int32)
    behind = np.full(len(xyz), IDLE, np.int32)

    def enqueue(vertex: int, bucket: int) -> None:
        if behind[vertex] == IDLE and not locked[vertex]:
            if heads[bucket] == LAST:
                heads[bucket] = vertex
            else:
                behind[tails[bucket]] = vertex
            tails[bucket], behind[vertex] = vertex, LAST

    for start in range(len(xyz)):
        if outgoing[start] >= 0:
            enqueue(start, 0)
    bucket = 0
    while bucket < BUCKETS:
        vertex = heads[bucket]
        if vertex == LAST:
            bucket += 1
            continue
        heads[bucket], behind[vertex] = behind[vertex], IDLE
        count = half_edges.gather_ring(mesh, vertex, ring)
        on_outline = outline_next[vertex] >= 0
        size = count + on_outline
        allowed, merging, changed = 0 if phase == FLATTEN else -1, 0, False
        if limits.constraints and phase != FLATTEN:
            allowed, changed = constraints.allowed_targets(
                shape_map, vertex, around, size, on_outline, limits.constraints
            )
        here, spread = position(xyz, vertex), 0.0
        for i in range(size):
            spread += (xyz[around[i], 0] - here[0]) ** 2 + (xyz[around[i], 1] - here[1]) ** 2
        for i in range(size):
            target, costs[i] = around[i], math.inf
            if (on_outline and 0 < i < count) or valences[target] + size > half_edges.MAX_RING:
                continue
            there = position(xyz, target)
            gap = (there[0] - here[0]) ** 2 + (there[1] - here[1]) ** 2
            if phase != STRICT and drifts[vertex] + math.sqrt(gap) <= limits.corner_radius:
                on = constraints.lies_on_shapes_of(shape_map, vertex, target, there, limits.epsilon)
                merging |= on << i
            if (allowed | merging) >> i & 1 or phase == FLATTEN:
                error = _quadric_error(quadrics, vertex, there)
                costs[i] = max(error, 0.0) + EVENNESS * spread * (spread + gap)
        while True:
            slot = 0
            for i in range(1, size):
                slot = i if costs[i] < costs[slot] else slot
            if costs[slot] == math.inf:
                break
            due = min(int(BUCKETS_PER_OCTAVE * math.log2(costs[slot] / EVENNESS)), BUCKETS - 1)
            if due > bucket:
                enqueue(vertex, due)
                break
            target, costs[slot] = around[slot], math.inf
            there = position(xyz, target)
            if _flips(xyz, around, count, target, snapping.THINNEST if phase == FLATTEN else 0.0):
                continue
            if not (allowed | merging) >> slot & 1 and not _is_flat(
                xyz, around[: count + 1], vertex, target, limits.flatness
            ):
                continue
            if on_outline and not _outline_stays_simple(
                mesh, outline, vertex, around[count], around[0]
            ):
                continue
            if len(owners.points):
                if count == 1:
                    heir = twins[half_edges.next_edge(ring.edges[0])] // 3
                    moved = hausdorff.plan_ear_moves(xyz, owners, corners, ring.edges[0], heir)
                else:
                    moved = hausdorff.plan_moves(xyz, owners, ring, count, vertex, target)
                if moved < 0:
                    continue
                for i in range(count if limits.error < math.inf else 0):
                    a, b = around[i], around[i + 1]
                    if a != target and b != target:
                        pieces.append((there, position(xyz, a), position(xyz, b)))
                if not hausdorff.stays_near_grid(heights, pieces, limits.error):
                    continue
                hausdorff.commit_moves(owners, ring, count, moved)
            if (merging & ~allowed) >> slot & 1:
                travel = drifts[vertex] + math.hypot(there[0] - here[0], there[1] - here[1])
                drifts[target] = max(drifts[target], travel)
                for k in range(sets.shape[1]):
                    if sets[vertex, k] >= 0:
                        add_shape(sets, target, sets[vertex, k])
            for k in range(10):
                quadrics[target, k] += quadrics[vertex, k]
            valences[target] += count
            for i in half_edges.vanishing(count, slot, on_outline):
                if i >= 0:
                    valences[target] -= 2
                    valences[around[i + 1 if i == slot else i]] -= 1
            half_edges.collapse(mesh, vertex, ring, count, slot)
            changed = True
            break
        for i in range(size if changed else 0):
            enqueue(around[i], bucket)


class Simplifier:
    """Decimates a `grid_mesh`; it and the shape map change in place.

    `locked` vertices stay. `tolerances` holds some samples closer than the limits' error.
    """

    def __init__(
        self,
        mesh: HalfEdgeMesh,
        shape_map: ShapeMap,
        limits: CollapseLimits,
        locked: Mask | None = None,
        tolerances: Floats32 | None = None,
    ) -> None:
        self.mesh, self.shape_map, self.limits = mesh, shape_map, limits
        total = len(mesh.xyz)
        x, y = mesh.xyz[:, :2].T.astype(np.intp)
        heights = np.full((y.max(initial=0) + 1, x.max(initial=0) + 1), np.nan, np.float32)
        heights[y, x] = mesh.xyz[:, 2]
        outline = np.flatnonzero(mesh.outline_next >= 0)
        bounds = np.full(total, limits.error, np.float32)
        if tolerances is not None:
            np.minimum(bounds, tolerances, out=bounds)
        self._state = _State(
            quadrics=np.zeros((total, 10)),
            valences=np.bincount(mesh.corners, minlength=total).astype(np.int32),
            drifts=np.zeros(total, np.float32),
            outline=np.column_stack([outline, y[outline]]).astype(np.int32),
            locked=np.zeros(total, np.bool_) if locked is None else locked,
            heights=heights,
            ring=half_edges.new_ring(),
            owners=hausdorff.new_owners(mesh, bounds),
        )
        _sum_quadrics(mesh, self._state.quadrics)

    def simplify(self) -> None:
        """Collapse as far as the limits let. Vertices stay on their samples."""
        self._run(STRICT)
        if self.limits.constraints and self.limits.corner_radius > 0:
            self._run(MERGE)

    def sharpen(self) -> None:
        """Move what is left onto its shapes, and drop the corners that then prove to be flat."""
        snapping.snap_to_shapes(self.mesh, self.shape_map)
        self._run(FLATTEN)

    def _run(self, phase: int) -> None:
        _collapse_all(self.mesh, self.shape_map, self.limits, self._state, phase)
