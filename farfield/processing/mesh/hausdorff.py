"""Closest points on triangles, and a guaranteed upper bound on the Hausdorff distance of meshes.

The bound follows Guthe, Borodin and Klein, "Fast and Accurate Hausdorff Distance Calculation
between Meshes" (2005): a triangle is halved until one triangle of the other mesh is near all of it.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Vector
from farfield.jit import borrowing, kernel

LEAF = 4
"""Triangles in each leaf of a hierarchy."""
_PRECISION = 1.1
_HEAVY = 2000
"""Groups with more triangles are measured in steps, since Python sees signals only between them."""
_PAIRS_AT_ONCE = 500_000


def morton_order(corners: Floats, group: Ints) -> Ints:
    """Sort triangles by group and then along a Morton curve, as the kernels here need them."""
    middle = corners.sum(axis=1) / 3
    middle -= middle.min(axis=0, initial=np.inf)
    cells = (middle * (0xFFFFF / max(middle.max(initial=0), 1e-9))).astype(np.int64)
    code = np.zeros(len(cells), np.int64)
    for axis in range(3):
        spread = cells[:, axis]
        for shift, mask in _SPREADING:
            spread = (spread | spread << shift) & mask
        code |= spread << axis
    return np.lexsort((code, group))


_SPREADING = (
    (32, 0x1F00000000FFFF),
    (16, 0x1F0000FF0000FF),
    (8, 0x100F00F00F00F00F),
    (4, 0x10C30C30C30C30C3),
    (2, 0x1249249249249249),
)


@borrowing
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@borrowing
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@borrowing
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@borrowing
def corner(corners: Floats, triangle: int, k: int) -> Vector:
    return corners[triangle, k, 0], corners[triangle, k, 1], corners[triangle, k, 2]


@borrowing
def closest(p: Vector, a: Vector, b: Vector, c: Vector) -> Vector:
    """The squared distance to a triangle, and the weights of b and c at its nearest point."""
    ab, ac, ap = minus(b, a), minus(c, a), minus(p, a)
    bb, bc, cc, pb, pc = dot(ab, ab), dot(ab, ac), dot(ac, ac), dot(ap, ab), dot(ap, ac)
    area = bb * cc - bc * bc
    s, t = (cc * pb - bc * pc) / area, (bb * pc - bc * pb) / area
    if not (area > 1e-14 * bb * cc and s >= 0 and t >= 0 and s + t <= 1):
        on_b = min(max(pb / (bb + 1e-300), 0.0), 1.0)
        on_c = min(max(pc / (cc + 1e-300), 0.0), 1.0)
        across = min(max((pc - pb + bb - bc) / (abs(bb - 2 * bc + cc) + 1e-300), 0.0), 1.0)
        best = np.inf
        for u, v in ((on_b, 0.0), (0.0, on_c), (1 - across, across)):
            cost = u * u * bb + 2 * u * v * bc + v * v * cc - 2 * (u * pb + v * pc)
            if cost < best:
                best, s, t = cost, u, v
    gap = (
        ap[0] - s * ab[0] - t * ac[0],
        ap[1] - s * ab[1] - t * ac[1],
        ap[2] - s * ab[2] - t * ac[2],
    )
    return dot(gap, gap), s, t


@kernel
def build_bvh(corners: Floats) -> Floats:
    """A bounding volume hierarchy, as a complete binary tree: n has children 2n and 2n + 1."""
    leaves = 1
    while leaves * LEAF < len(corners):
        leaves *= 2
    boxes = np.full((2 * leaves, 6), np.inf)  # the high corner is kept negated
    for triangle in range(len(corners)):
        node = leaves + triangle // LEAF
        for k in range(3):
            for axis in range(3):
                boxes[node, axis] = min(boxes[node, axis], corners[triangle, k, axis])
                boxes[node, axis + 3] = min(boxes[node, axis + 3], -corners[triangle, k, axis])
    for node in range(leaves - 1, 0, -1):
        for axis in range(6):
            boxes[node, axis] = min(boxes[2 * node, axis], boxes[2 * node + 1, axis])
    return boxes


@borrowing
def _to_box(boxes: Floats, node: int, p: Vector) -> float:
    x = max(boxes[node, 0] - p[0], p[0] + boxes[node, 3], 0.0)
    y = max(boxes[node, 1] - p[1], p[1] + boxes[node, 4], 0.0)
    z = max(boxes[node, 2] - p[2], p[2] + boxes[node, 5], 0.0)
    squared: float = x * x + y * y + z * z
    return squared


@borrowing
def nearest_triangle(
    corners: Floats, boxes: Floats, p: Vector, facing: Vector, hint: int, stack: Ints
) -> int:
    """The nearest triangle. One turned from `facing` counts as up to twice its length farther."""
    leaves, best, least = len(boxes) // 2, hint, np.inf
    bias = math.sqrt(dot(facing, facing))
    stack[0], stack[1], waiting = 1, leaves + hint // LEAF, 2
    while waiting:
        waiting -= 1
        node = stack[waiting]
        if _to_box(boxes, node, p) >= least:
            continue
        if node < leaves:
            nearer = _to_box(boxes, 2 * node + 1, p) < _to_box(boxes, 2 * node, p)
            stack[waiting], stack[waiting + 1] = 2 * node + 1 - nearer, 2 * node + nearer
            waiting += 2
            continue
        first = (node - leaves) * LEAF
        for at in range(first, min(first + LEAF, len(corners))):
            a, b, c = corner(corners, at, 0), corner(corners, at, 1), corner(corners, at, 2)
            cost = closest(p, a, b, c)[0]
            if bias > 0 and cost < least:
                normal = cross(minus(b, a), minus(c, a))
                cost += (bias - dot(facing, normal) / math.sqrt(dot(normal, normal) + 1e-300)) ** 2
            if cost < least:
                best, least = at, cost
    return best


@borrowing
def _cast_ray(
    corners: Floats, boxes: Floats, p: Vector, facing: Vector, stack: Ints
) -> tuple[int, float, float]:
    """Cast a ray of +-`facing` from `p`: the nearest front face, or -1, and weights in it."""
    leaves, best, least, weights = len(boxes) // 2, -1, 1.0, (0.0, 0.0)
    stack[0], waiting = 1, 1
    while waiting:
        waiting -= 1
        node, apart = stack[waiting], False
        for axis in range(3):
            reach = least * abs(facing[axis])
            apart |= boxes[node, axis] > p[axis] + reach or -boxes[node, axis + 3] < p[axis] - reach
        if apart:
            continue
        if node < leaves:
            stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
            waiting += 2
            continue
        first = (node - leaves) * LEAF
        for at in range(first, min(first + LEAF, len(corners))):
            a = corner(corners, at, 0)
            ab, ac = minus(corner(corners, at, 1), a), minus(corner(corners, at, 2), a)
            normal, ap = cross(ab, ac), minus(p, a)
            front, aside = dot(normal, facing), cross(facing, ap)
            if abs(dot(normal, ap)) < least * front:
                s, t = dot(aside, ac) / front, -dot(aside, ab) / front
                if s >= 0 and t >= 0 and s + t <= 1:
                    best, least, weights = at, abs(dot(normal, ap)) / front, (s, t)
    return best, weights[0], weights[1]


@kernel
def project(corners: Floats, boxes: Floats, points: Floats, facing: Floats) -> tuple[Ints, Floats]:
    """Project each point along `facing` onto the mesh: the triangle, and barycentric weights.

    Where none is within that vector's length it is the nearest, preferring those that face alike.
    """
    found, weights = np.empty(len(points), np.int64), np.empty((len(points), 2))
    stack, at = np.empty(128, np.int64), np.int64(0)
    for i in range(len(points)):
        p = (points[i, 0], points[i, 1], points[i, 2])
        out = (facing[i, 0], facing[i, 1], facing[i, 2])
        found[i], weights[i, 0], weights[i, 1] = _cast_ray(corners, boxes, p, out, stack)
        if found[i] >= 0:
            continue
        at = nearest_triangle(corners, boxes, p, out, at, stack)  # type: ignore[arg-type, assignment]
        a, b, c = corner(corners, at, 0), corner(corners, at, 1), corner(corners, at, 2)  # type: ignore[arg-type]
        found[i] = at
        _, weights[i, 0], weights[i, 1] = closest(p, a, b, c)
    return found, weights


def hausdorff(
    first: tuple[Floats, Ints], second: tuple[Floats, Ints], enough: Floats, limit: Floats
) -> Floats:
    """Bound the two-way distance in each group. A mesh is its triangles' corners and groups.

    A bound is not made tighter than `enough`, and one that would pass `limit` is infinite.
    """
    meshes = []
    for corners, group in (first, second):
        order = morton_order(corners, group)
        starts = np.searchsorted(group[order], np.arange(len(limit) + 1))
        meshes.append((corners[order], starts))
    (a, a_start), (b, b_start) = meshes
    counts = np.diff([a_start, b_start])
    heavy, filled = counts.max(axis=0) > _HEAVY, counts.min(axis=0) > 0
    bounds = _both_ways(a, a_start, b, b_start, np.flatnonzero(filled & ~heavy), enough, limit)
    for row in np.flatnonzero(filled & heavy).tolist():
        one, other = a[a_start[row] : a_start[row + 1]], b[b_start[row] : b_start[row + 1]]
        there = _one_way_in_steps(one, other, enough[row], limit[row])
        if there < np.inf:
            back = _one_way_in_steps(other, one, max(there, enough[row]), limit[row])
            bounds[row] = max(there, back)
    return bounds


def _one_way_in_steps(corners: Floats, other: Floats, enough: float, limit: float) -> float:
    boxes, bound, at = build_bvh(other), 0.0, len(other) // 2
    step = min(_PAIRS_AT_ONCE // len(other) + 1, _HEAVY)
    for start in range(0, len(corners), step):
        found, enough, at = _one_way(corners[start : start + step], other, boxes, enough, limit, at)
        if (bound := max(bound, found)) == np.inf:
            break
    return bound


@kernel
def _both_ways(
    a: Floats, a_start: Ints, b: Floats, b_start: Ints, groups: Ints, enough: Floats, limit: Floats
) -> Floats:
    bounds = np.full(len(limit), np.inf)
    for group in groups:
        one, other = a[a_start[group] : a_start[group + 1]], b[b_start[group] : b_start[group + 1]]
        least, most = enough[group], limit[group]
        there = _one_way(one, other, build_bvh(other), least, most, len(other) // 2)[0]
        if there < np.inf:
            back = _one_way(other, one, build_bvh(one), max(there, least), most, len(one) // 2)[0]
            bounds[group] = max(there, back)
    return bounds


@kernel
def _one_way(
    corners: Floats, other: Floats, boxes: Floats, enough: float, limit: float, at: int
) -> tuple[float, float, int]:
    """The bound, and `enough` and the triangle to search from as the next call needs them."""
    bound, stack, pieces = 0.0, np.empty(128, np.int64), np.empty((256, 3, 3))
    for triangle in range(len(corners)):
        for k in range(3):
            pieces[0, k, 0], pieces[0, k, 1], pieces[0, k, 2] = corner(corners, triangle, k)
        waiting = 1
        while waiting:
            waiting -= 1
            p, q = corner(pieces, waiting, 0), corner(pieces, waiting, 1)
            r = corner(pieces, waiting, 2)
            middle = ((p[0] + q[0] + r[0]) / 3, (p[1] + q[1] + r[1]) / 3, (p[2] + q[2] + r[2]) / 3)
            at = nearest_triangle(other, boxes, middle, (0.0, 0.0, 0.0), at, stack)
            a, b, c = corner(other, at, 0), corner(other, at, 1), corner(other, at, 2)
            enough = max(enough, _PRECISION * math.sqrt(closest(middle, a, b, c)[0]))
            if enough > limit or waiting > 250:
                return np.inf, enough, at
            # The distance to one triangle is convex, so it is greatest at a corner.
            worst = max(closest(p, a, b, c)[0], closest(q, a, b, c)[0], closest(r, a, b, c)[0])
            if worst <= enough * enough:
                bound = max(bound, math.sqrt(worst))
                continue
            for _ in range(2):
                pq, qr, rp = minus(q, p), minus(r, q), minus(p, r)
                if dot(pq, pq) < max(dot(qr, qr), dot(rp, rp)):
                    p, q, r = q, r, p
            for axis in range(3):
                half = (p[axis] + q[axis]) / 2
                pieces[waiting, 0, axis], pieces[waiting + 1, 0, axis] = p[axis], q[axis]
                pieces[waiting, 1, axis] = pieces[waiting + 1, 1, axis] = half
                pieces[waiting, 2, axis] = pieces[waiting + 1, 2, axis] = r[axis]
            waiting += 2
    return bound, enough, at
