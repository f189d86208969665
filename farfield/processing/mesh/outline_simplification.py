"""Simplifies the rings of polygons, cheapest corner first, without letting them cross.

After Visvalingam and Whyatt, "Line Generalisation by Repeated Elimination of Points" (1993), but a
corner costs the distance between the new edge and all the original points that it replaces.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing
from farfield.processing.mesh.hausdorff import LEAF, build_bvh, morton_order
from farfield.sources.buildings.batch import following, run_of
from farfield.sources.buildings.ear_clipping import turn

_INDEXED = 256
"""The points of a larger polygon are searched through a hierarchy of boxes."""
_LONG_RING = 5000
_FIRST_SPAN = 16
"""In a long ring, edges replace at most so many points, and four times as many in each next pass.

Otherwise one edge could swallow a straight run point by point, and measure all of it each time.
"""


class _Rings(NamedTuple):
    xy: Floats
    ring_start: Ints
    ring_of: Ints
    before: Ints
    after: Ints
    kept: Mask
    left: Ints
    """How many points each ring still has."""


class _Queue(NamedTuple):
    """A tournament among one polygon's corners: node n holds the cheaper of 2n and 2n + 1."""

    costs: Floats
    winners: Ints


class _PointIndex(NamedTuple):
    points: Ints
    """Those of the large polygons, in the order of `boxes`' leaves."""
    boxes: Floats
    stack: Ints


def simplify_outlines(
    xy: Floats, ring_start: Ints, first_ring: Ints, tolerances: Floats
) -> tuple[Mask, Floats]:
    """Which points stay, and each polygon's error. A ring keeps four points, if it had them."""
    xy, after, lengths = np.ascontiguousarray(xy), following(ring_start), np.diff(ring_start)
    before, kept = np.empty_like(after), np.ones(len(xy), np.bool_)
    before[after] = np.arange(len(xy))
    rings = _Rings(xy, ring_start, run_of(ring_start), before, after, kept, lengths.copy())
    first_point = ring_start[first_ring]
    sizes, polygon = np.diff(first_point), run_of(first_point)
    queue = _Queue(np.empty(len(xy)), np.empty(2 * sizes.max(initial=0), np.int64))

    points = np.flatnonzero(sizes[polygon] > _INDEXED)
    corners = np.repeat(np.pad(xy[points], ((0, 0), (0, 1)))[:, None], 3, axis=1)
    order = morton_order(corners, polygon[points])
    index = _PointIndex(points[order], build_bvh(corners[order]), np.empty(128, np.int64))

    errors, polygons, span = np.zeros(len(sizes)), np.arange(len(sizes)), _FIRST_SPAN
    while len(polygons):
        _simplify(rings, queue, index, first_point, polygons, span, tolerances, errors)
        polygons = np.unique(run_of(first_ring)[lengths > max(span, _LONG_RING)])
        span *= 4
    return kept, errors


@borrowing
def _simplify(
    rings: _Rings,
    queue: _Queue,
    index: _PointIndex,
    first_point: Ints,
    polygons: Ints,
    span: int,
    tolerances: Floats,
    errors: Floats,
) -> None:
    costs, winners = queue
    for polygon in polygons:
        start, end = first_point[polygon], first_point[polygon + 1]
        count = end - start
        for point in range(start, end):
            costs[point] = _cost(rings, point, span) if rings.kept[point] else np.inf
            winners[count + point - start] = point
        for node in range(count - 1, 0, -1):
            _play(queue, node)
        while costs[winners[1]] <= tolerances[polygon]:
            point = winners[1]
            cost, a, b = costs[point], rings.before[point], rings.after[point]
            _update(queue, point, np.inf, start, count)
            if rings.left[rings.ring_of[point]] > 4 and _is_empty(rings, index, point, start, end):
                rings.kept[point], rings.after[a], rings.before[b] = False, b, a
                rings.left[rings.ring_of[point]] -= 1
                errors[polygon] = max(errors[polygon], cost)
                for beside in (a, b):
                    _update(queue, beside, _cost(rings, beside, span), start, count)


@borrowing
def _play(queue: _Queue, node: int) -> None:
    a, b = queue.winners[2 * node], queue.winners[2 * node + 1]
    a, b = min(a, b), max(a, b)
    queue.winners[node] = b if queue.costs[b] < queue.costs[a] else a


@borrowing
def _update(queue: _Queue, point: int, cost: float, start: int, count: int) -> None:
    queue.costs[point], node = cost, (count + point - start) // 2
    while node:
        _play(queue, node)
        node //= 2


@borrowing
def _cost(rings: _Rings, point: int, span: int) -> float:
    a, b, ring = rings.before[point], rings.after[point], rings.ring_of[point]
    start, end = rings.ring_start[ring], rings.ring_start[ring + 1]
    if end - start > _LONG_RING and (b - a) % (end - start) > span:
        return np.inf
    return _deviation(rings.xy, a, b, start, end)


@borrowing
def _is_empty(rings: _Rings, index: _PointIndex, point: int, start: int, end: int) -> bool:
    """Whether none of the polygon's points lies in the triangle at this corner."""
    if end - start <= _INDEXED:
        for other in range(start, end):  # noqa: SIM110 (numba has no generator expressions)
            if _blocks(rings, point, other):
                return False
        return True
    xy, a, b = rings.xy, rings.before[point], rings.after[point]
    points, boxes, stack = index
    leaves, waiting = len(boxes) // 2, 1
    stack[0] = 1
    while waiting:
        waiting -= 1
        node, apart = stack[waiting], False
        for axis in range(2):
            apart |= boxes[node, axis] >= max(xy[a, axis], xy[point, axis], xy[b, axis])
            apart |= -boxes[node, axis + 3] <= min(xy[a, axis], xy[point, axis], xy[b, axis])
        if apart:
            continue
        if node < leaves:
            stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
            waiting += 2
            continue
        for at in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(points))):
            if start <= points[at] < end and _blocks(rings, point, points[at]):
                return False
    return True


@borrowing
def _blocks(rings: _Rings, point: int, other: int) -> bool:
    xy, a, b = rings.xy, rings.before[point], rings.after[point]
    if not rings.kept[other] or other in (a, b, point):
        return False
    turns = turn(xy, a, point, other), turn(xy, point, b, other), turn(xy, b, a, other)
    return min(turns) > 0 or max(turns) < 0


@borrowing
def _deviation(xy: Floats, a: int, b: int, start: int, end: int) -> float:
    """How far the ring's points between a and b lie from the edge that joins them."""
    dx, dy = xy[b, 0] - xy[a, 0], xy[b, 1] - xy[a, 1]
    squared, point = 0.0, a
    while point != b:
        x, y = xy[point, 0] - xy[a, 0], xy[point, 1] - xy[a, 1]
        t = min(max((x * dx + y * dy) / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)
        squared = max(squared, (x - t * dx) ** 2 + (y - t * dy) ** 2)
        point = point + 1 if point + 1 < end else start
    return math.sqrt(squared)
