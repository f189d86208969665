"""Shape detection after Schnabel, Wahl and Klein, "Efficient RANSAC for Point-Cloud Shape
Detection" (2007).

As there, candidates come from localised samples, points must agree in distance and normal, a
candidate scores its connected component, and the best one is taken first. Since a raster says which
points touch, the component is found by a flood from the first sample, at a cost that follows the
shape's size and not the cloud's. Lengths are in samples.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Ints32, Mask
from farfield.jit import borrowing, kernel
from farfield.processing.reconstruction.primitives import (
    CONE,
    CYLINDER,
    NO_SHAPE,
    NOTHING,
    PLANE,
    SPHERE,
    OrientedPoints,
    Shape,
    fit,
    shape_at,
    signed_distance,
)

# With every second draw usable, a shape of the least size is missed once in 400 rounds.
DRAWS_PER_SHAPE = 12
ROUNDS = 3
# A curved shape has more freedom than a plane, so it must explain more to win.
CURVED_HANDICAP = 0.7
CURVED_SIZE_FACTOR = 5
RADII = (4.0, 400.0)
CONE_SLOPES = (0.3, 6.0)


class Criteria(NamedTuple):
    distance: float
    angle: float
    """Between a point's normal and the shape's, in radians."""
    area: float
    points: int
    """The least area and the least number of points of a shape."""
    upright: bool
    """Look for facades: vertical planes and cylinders."""
    curved: bool
    seed: int


class _Search(NamedTuple):
    labels: Ints32
    members: Ints32
    """The points of the latest flood fill."""
    flooded: Mask


@borrowing
def _next_random(state: int) -> int:
    return (state * 48271) % 2147483647


@borrowing
def _agrees(shape: Shape, points: Floats, i: int, distance: float, cosine: float) -> bool:
    away, x, y, z = signed_distance(shape, points[i, 0], points[i, 1], points[i, 2])
    facing = x * points[i, 3] + y * points[i, 4] + z * points[i, 5]
    return bool(abs(away) <= distance and facing >= cosine)


@borrowing
def _flood_fill(
    shape: Shape, start: int, cloud: OrientedPoints, criteria: Criteria, search: _Search
) -> int:
    """Collect the free points that agree with a shape and connect to `start`."""
    points, neighbours = cloud
    labels, members, flooded = search
    cosine = math.cos(criteria.angle)
    members[0], flooded[start] = start, True
    done, count = 0, 1
    while done < count:
        for slot in range(neighbours.shape[1]):
            i = neighbours[members[done], slot]
            if i < 0 or flooded[i] or labels[i] >= 0:
                continue
            if _agrees(shape, points, i, criteria.distance, cosine):
                members[count], flooded[i] = i, True
                count += 1
        done += 1
    for k in range(count):
        flooded[members[k]] = False
    return count


@borrowing
def _score(shape: Shape, points: Floats, indices: Ints32, criteria: Criteria) -> float:
    """The area of a shape's points, or zero if they do not make a valid shape."""
    area = sx = sy = sz = facing = 0.0
    for i in indices:
        _, x, y, z = signed_distance(shape, points[i, 0], points[i, 1], points[i, 2])
        area, sx, sy, sz = area + points[i, 6], sx + x, sy + y, sz + z
        facing += x * points[i, 3] + y * points[i, 4] + z * points[i, 5]
    count = len(indices)
    if shape[0] == PLANE:
        return area if area >= criteria.area and count >= criteria.points else 0.0
    # Two planes at an angle lie near some cylinder too, but their normals do not turn with it.
    straight = math.sqrt(sx * sx + sy * sy + sz * sz) / count
    turns = straight < (0.85 if criteria.upright else 0.96)
    follows = facing / count >= max(math.cos(0.35 * criteria.angle), 1 - (1 - straight) / 8)
    large = area >= criteria.area and count >= CURVED_SIZE_FACTOR * criteria.points
    return CURVED_HANDICAP * area if turns and follows and large else 0.0


@borrowing
def _plausible(shape: Shape) -> bool:
    if shape[0] == PLANE:
        return not math.isnan(shape[4])
    low, high = CONE_SLOPES if shape[0] == CONE else RADII
    return low <= shape[7] <= high


@borrowing
def _grow(
    shape: Shape, start: int, cloud: OrientedPoints, criteria: Criteria, search: _Search
) -> tuple[Shape, int]:
    """Flood fill and refit in turns, while that gains points."""
    count = 0
    while True:
        before, count = count, _flood_fill(shape, start, cloud, criteria, search)
        if count < 4:
            return shape, count
        refitted = fit(shape[0], criteria.upright, cloud.points, search.members[:count])
        if not _plausible(refitted):
            return shape, count
        shape = refitted
        if count <= 1.05 * before:
            return shape, count


@borrowing
def _sample_shape(
    kind: float, start: int, state: int, cloud: OrientedPoints, criteria: Criteria, search: _Search
) -> Shape:
    """A shape through points near `start`. A range of indices stands for an octree cell."""
    points, sample = cloud.points, search.members
    cosine = math.cos(criteria.angle)
    wanted = 4 if kind == PLANE else 8
    span = (4 if kind == PLANE else 16) << (state % 4 if criteria.upright else state % 6)
    sample[0], count = start, 1
    for _ in range(4 * wanted):
        state = _next_random(state)
        i = start + state % (2 * span + 1) - span
        if i < 0 or i >= len(points) or i == start or search.labels[i] >= 0:
            continue
        facing = 0.0
        for axis in range(3, 6):
            facing += points[i, axis] * points[start, axis]
        if count < wanted and facing > (cosine if kind == PLANE else 0.0):
            sample[count] = i
            count += 1
    shape = fit(kind, criteria.upright, points, sample[:count])
    if count < wanted - 1 or not _plausible(shape):
        return NO_SHAPE
    turn = 1.0
    _, x, y, z = signed_distance(shape, points[start, 0], points[start, 1], points[start, 2])
    for i in sample[:count]:
        if not _agrees(shape, points, i, criteria.distance, cosine):
            return NO_SHAPE
        _, nx, ny, nz = signed_distance(shape, points[i, 0], points[i, 1], points[i, 2])
        turn = min(turn, x * nx + y * ny + z * nz)
    return shape if kind == PLANE or turn < 0.95 else NO_SHAPE


@kernel
def _generate_candidates(
    state: int, cloud: OrientedPoints, criteria: Criteria, search: _Search, table: Floats
) -> list[tuple[float, int, int]]:
    """Fill `table` with candidates. Returns a heap of their negated scores, rows and starts."""
    total = len(cloud.points)
    # A start inside an earlier candidate of the same kind would only find that one again.
    tried = np.zeros(total, np.uint8)
    heap = [(0.0, -1, -1)]
    for _ in range(DRAWS_PER_SHAPE * total // criteria.points):
        state = _next_random(state)
        start = state % total
        for kind in (PLANE, CYLINDER, SPHERE, CONE):
            bit = 1 << int(kind)
            if search.labels[start] >= 0 or tried[start] & bit or len(heap) > len(table):
                continue
            state = _next_random(state)
            curve_allowed = criteria.curved and (kind == CYLINDER or not criteria.upright)
            if kind != PLANE and (not curve_allowed or state % 4):
                continue
            shape = _sample_shape(kind, start, state // 4 + 1, cloud, criteria, search)
            if shape[0] == NOTHING:
                continue
            shape, count = _grow(shape, start, cloud, criteria, search)
            if count < criteria.points:
                continue
            for i in search.members[:count]:
                tried[i] |= bit
            score = _score(shape, cloud.points, search.members[:count], criteria)
            if score > 0:
                row = len(heap) - 1
                for k in range(8):
                    table[row, k] = shape[k]
                heapq.heappush(heap, (-score, row, start))
    return heap


@kernel
def _detect(cloud: OrientedPoints, criteria: Criteria, search: _Search, found: Floats) -> int:
    candidates = np.empty((4 * len(found), 8))
    total = 0
    for attempt in range(ROUNDS):
        state = _next_random(1 + (criteria.seed * ROUNDS + attempt) * 7919 % 2147483646)
        heap = _generate_candidates(state, cloud, criteria, search, candidates)
        while len(heap) > 1:
            _, row, start = heapq.heappop(heap)
            if search.labels[start] >= 0:
                continue
            # Better shapes may have taken points from this one since it was scored.
            shape, count = _grow(shape_at(candidates, row), start, cloud, criteria, search)
            score = _score(shape, cloud.points, search.members[:count], criteria)
            if score == 0:
                continue
            if score < -0.9 * heap[0][0]:
                heapq.heappush(heap, (-score, row, start))
                continue
            for i in search.members[:count]:
                search.labels[i] = total
            for k in range(8):
                found[total, k] = shape[k]
            total += 1
    return total


@kernel
def _reassign_points(
    cloud: OrientedPoints, labels: Ints32, shapes: Floats, distance: float
) -> None:
    """Give each point to the nearest of the shapes that it touches.

    The shape found first overshoots a ridge, and normals along an edge fit neither side.
    """
    points, neighbours = cloud
    for _ in range(3):
        before = labels.copy()
        for i in range(len(points)):
            nearest = math.inf if before[i] >= 0 else distance
            for slot in range(-1, neighbours.shape[1]):
                other = i if slot < 0 else neighbours[i, slot]
                if other < 0 or before[other] < 0 or (slot >= 0 and before[other] == before[i]):
                    continue
                shape = shape_at(shapes, before[other])
                away = abs(signed_distance(shape, points[i, 0], points[i, 1], points[i, 2])[0])
                # Noise alone must not fray the border between nearly parallel shapes.
                away -= 0.25 * distance if slot < 0 else 0.0
                if away < nearest:
                    nearest, labels[i] = away, before[other]


@borrowing
def _refit(points: Floats, members: Ints32, ends: Ints, shapes: Floats, upright: bool) -> None:
    """Fit each plane again to the points that it ended up with."""
    for row in range(len(shapes)):
        if shapes[row, 0] == PLANE and ends[row + 1] - ends[row] >= 4:
            shape = fit(shapes[row, 0], upright, points, members[ends[row] : ends[row + 1]])
            for k in range(8 if _plausible(shape) else 0):
                shapes[row, k] = shape[k]


def detect_shapes(cloud: OrientedPoints, criteria: Criteria) -> tuple[Ints32, Floats]:
    """Each point's shape, or -1, and the table of shapes."""
    total = len(cloud.points)
    labels = np.full(total, -1, np.int32)
    if total < criteria.points:
        return labels, np.empty((0, 8))
    search = _Search(labels, np.empty(total + 8, np.int32), np.zeros(total, np.bool_))
    found = np.empty((total // criteria.points + 1, 8))
    shapes = found[: _detect(cloud, criteria, search, found)].copy()
    _reassign_points(cloud, labels, shapes, criteria.distance)
    members = np.argsort(labels, kind="stable").astype(np.int32)
    ends = np.searchsorted(labels[members], np.arange(len(shapes) + 1))
    _refit(cloud.points, members, ends, shapes, criteria.upright)
    _reassign_points(cloud, labels, shapes, criteria.distance)
    return labels, shapes
