"""Half-edge collapses that never take a surface further from its source than a tolerance.

After Cohen, Manocha and Olano, "Simplifying Polygonal Models Using Successive Mappings" (1997).
A fan and what replaces it are laid over each other in a plane, which maps each point of one to a
point of the other. The two differ most at the removed vertex or where their edges cross. Each
triangle keeps a box and a radius that hold the way from any of its points back to the source.
The mapping covers both surfaces, so it bounds the Hausdorff distance both ways.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel
from farfield.processing.photomesh.welding import corner_lists

RADIUS = 6
"""A row of deviations is how far it reaches along -x, -y, -z, x, y and z, and then this."""

_LARGEST_FAN = 32
_SHARES = (0.45, 0.6, 0.7, 0.8, 0.9, 1.0)
"""Of the tolerance, sweep by sweep. They take the place of a queue."""
_BASE, _TRIED, _BEST = range(3)


class _Mesh(NamedTuple):
    points: Floats
    triangles: Ints
    deviations: Floats
    planes: Ints
    first: Ints
    later: Ints


class _Fan(NamedTuple):
    """Room to work on one vertex."""

    corners: Ints
    spokes: Ints
    """For each corner, the vertex after it and the one before."""
    ring: Ints
    offsets: Floats
    """Of the ring from the vertex: x, y and z, and two in the plane."""
    crosses: Floats
    deviations: Floats


@kernel
def collapse(
    points: Floats,
    triangles: Ints,
    deviations: Floats,
    planes: Ints,
    fixed: Mask,
    tolerance: float,
) -> None:
    """In place; a triangle that goes starts with -1. No vertex leaves any of its `planes`."""
    first, later = corner_lists(triangles, len(points))
    mesh, size = _Mesh(points, triangles, deviations, planes, first, later), _LARGEST_FAN + 1
    fan = _Fan(
        np.empty(size, np.int64),
        np.empty((size, 2), np.int64),
        np.empty(size, np.int64),
        np.empty((size, 5)),
        np.empty((size, size)),
        np.empty((3, RADIUS + 1)),
    )
    costs, touched = np.zeros(len(points)), np.zeros(len(points), np.int64)
    sweep, done = 0, 0
    while sweep < len(_SHARES) or 100 * done > len(points):
        limit = tolerance * _SHARES[min(sweep, len(_SHARES) - 1)]
        sweep, done = sweep + 1, 0
        for vertex in range(len(points)):
            # Neighbours wait for the next sweep, since deviations add up along a chain.
            if fixed[vertex] or costs[vertex] > limit or touched[vertex] == sweep:
                continue
            count = _gather(mesh, fan, vertex)
            costs[vertex] = _try_collapse(mesh, fan, vertex, count, limit, tolerance)
            if costs[vertex] <= limit:
                done += 1
                for spoke in range(count):
                    for other in (fan.spokes[spoke, 0], fan.spokes[spoke, 1]):
                        costs[other], touched[other] = 0.0, sweep


@borrowing
def _gather(mesh: _Mesh, fan: _Fan, vertex: int) -> int:
    """Lists a vertex's corners, and unites their deviations. 0 if there are too many."""
    count, at = 0, mesh.first[vertex]
    for column in range(RADIUS + 1):
        fan.deviations[_BASE, column] = 0.0
    while at >= 0:
        row, k = at >> 2, at & 3
        if mesh.triangles[row, 0] >= 0:
            if count == _LARGEST_FAN:
                return 0
            fan.corners[count] = at
            fan.spokes[count, 0] = mesh.triangles[row, k + 1 if k < 2 else 0]
            fan.spokes[count, 1] = mesh.triangles[row, k - 1 if k else 2]
            for column in range(RADIUS + 1):
                known = fan.deviations[_BASE, column]
                fan.deviations[_BASE, column] = max(known, mesh.deviations[row, column])
            count += 1
        at = mesh.later[at]
    return count


@borrowing
def _try_collapse(
    mesh: _Mesh, fan: _Fan, vertex: int, count: int, limit: float, tolerance: float
) -> float:
    """The deviation after its best collapse, which is made if that is within the limit."""
    if count == 0:
        return np.inf
    if fan.deviations[_BASE, RADIUS] > limit:
        return float(fan.deviations[_BASE, RADIUS])
    target, least, planes = -1, tolerance * 1.000001, mesh.planes[vertex]
    size = _order_ring(fan, count)
    is_open = size > count
    for unrolled in range(2 if 2 < size <= _LARGEST_FAN else 0):
        if target >= 0 or not _flatten(mesh, fan, vertex, size, is_open, unrolled > 0):
            continue
        ends = mesh.planes[fan.ring[0]] & mesh.planes[fan.ring[size - 1]]
        for at in range(0, size, size - 1 if is_open else 1):
            if planes & ~(ends if is_open else mesh.planes[fan.ring[at]]):
                continue
            cost = _overlay(fan, size, at, is_open, least)
            if cost < least:
                target, least = fan.ring[at], cost
                _keep_tried(fan)
    if target < 0:
        target, least = _contraction(mesh, fan, vertex, count)
        if least <= limit:
            _spread(mesh, fan, target)
    if least <= limit:
        _move(mesh, fan, vertex, count, target)
    return least


@borrowing
def _order_ring(fan: _Fan, count: int) -> int:
    """The number of neighbours, once they are in order; 0 unless the fan is one disc or half."""
    start = fan.spokes[0, 0]
    for one in range(count):
        before = 0
        for other in range(count):
            before += fan.spokes[other, 1] == fan.spokes[one, 0]
        if before == 0:
            start = fan.spokes[one, 0]
    fan.ring[0], used = start, 0
    for step in range(count):
        found = -1
        for one in range(count):
            found = one if fan.spokes[one, 0] == fan.ring[step] else found
        if found < 0 or used >> found & 1:
            return 0
        used |= 1 << found
        fan.ring[step + 1] = fan.spokes[found, 1]
    return count + int(fan.ring[count] != start)


@borrowing
def _project(p: Floats, size: int, is_open: bool) -> None:
    """Onto the fan's mean plane, so that points move mostly along its normal."""
    last = size - 1
    nx = ny = nz = 0.0
    for i in range(size - is_open):
        j = i + 1 if i < last else 0
        x = p[i, 1] * p[j, 2] - p[i, 2] * p[j, 1]
        y = p[i, 2] * p[j, 0] - p[i, 0] * p[j, 2]
        z = p[i, 0] * p[j, 1] - p[i, 1] * p[j, 0]
        weight = 1 / (abs(x) + abs(y) + abs(z) + 1e-300)
        nx, ny, nz = nx + weight * x, ny + weight * y, nz + weight * z
    weight = 1 / (math.sqrt(nx * nx + ny * ny + nz * nz) + 1e-300)
    nx, ny, nz = weight * nx, weight * ny, weight * nz
    # The basis of Duff and others, "Building an Orthonormal Basis, Revisited" (2017).
    sign = math.copysign(1.0, nz)
    a = -1 / (sign + nz)
    b = nx * ny * a
    for i in range(size):
        p[i, 3] = (1 + sign * nx * nx * a) * p[i, 0] + sign * (b * p[i, 1] - nx * p[i, 2])
        p[i, 4] = b * p[i, 0] + (sign + ny * ny * a) * p[i, 1] - ny * p[i, 2]


@borrowing
def _unroll(p: Floats, size: int, is_open: bool) -> None:
    """With the spokes' own lengths, and their angles scaled to a whole turn or a half."""
    turned = 0.0
    for i in range(size):
        p[i, 3] = math.sqrt(p[i, 0] ** 2 + p[i, 1] ** 2 + p[i, 2] ** 2)
    for i in range(size):
        p[i, 4], j = turned, i + 1 if i + 1 < size else 0
        if j or not is_open:
            along = p[i, 0] * p[j, 0] + p[i, 1] * p[j, 1] + p[i, 2] * p[j, 2]
            turned += math.acos(min(max(along / (p[i, 3] * p[j, 3] + 1e-300), -1.0), 1.0)) + 0.01
    for i in range(size):
        length, angle = p[i, 3], p[i, 4] * (2 - is_open) * math.pi / turned
        p[i, 3], p[i, 4] = length * math.cos(angle), length * math.sin(angle)


@borrowing
def _flatten(mesh: _Mesh, fan: _Fan, vertex: int, size: int, is_open: bool, unrolled: bool) -> bool:
    """Lays the ring in a plane. A border's vertex goes on the edge that is to replace it."""
    p, crosses, last = fan.offsets, fan.crosses, size - 1
    for i in range(size):
        for axis in range(3):
            p[i, axis] = mesh.points[fan.ring[i], axis] - mesh.points[vertex, axis]
    if unrolled:
        _unroll(p, size, is_open)
    else:
        _project(p, size, is_open)
    if is_open:
        along = squared = 0.0
        for axis in range(3):
            along -= p[0, axis] * (p[last, axis] - p[0, axis])
            squared += (p[last, axis] - p[0, axis]) ** 2
        share = min(max(along / (squared + 1e-300), 1e-4), 1 - 1e-4)
        for axis in range(5):
            p[_LARGEST_FAN, axis] = p[0, axis] + share * (p[last, axis] - p[0, axis])
        for i in range(size):
            p[i, 3], p[i, 4] = p[i, 3] - p[_LARGEST_FAN, 3], p[i, 4] - p[_LARGEST_FAN, 4]
    for i in range(size):
        for j in range(size):
            crosses[i, j] = p[i, 3] * p[j, 4] - p[i, 4] * p[j, 3]
    turns = 0
    for i in range(size - is_open):
        j = i + 1 if i < last else 0
        if crosses[i, j] <= 0 or (is_open and j < last and crosses[0, j] <= 0):
            return False
        turns += p[i, 4] < 0 <= p[j, 4]
    return turns <= 1


@borrowing
def _overlay(fan: _Fan, size: int, target: int, is_open: bool, least: float) -> float:
    """The deviation if the ring becomes a fan around one of its own; infinite if that folds."""
    p, crosses = fan.offsets, fan.crosses
    _start_trial(fan)
    if is_open:
        _include(fan, -p[_LARGEST_FAN, 0], -p[_LARGEST_FAN, 1], -p[_LARGEST_FAN, 2])
    is_placed, j = is_open, target + 1 if target + 1 < size else 0
    for _ in range(size - 2):
        k = j + 1 if j + 1 < size else 0
        a, b, c = crosses[j, k], crosses[k, target], crosses[target, j]
        longer = max(
            (p[j, 3] - p[target, 3]) ** 2 + (p[j, 4] - p[target, 4]) ** 2,
            (p[k, 3] - p[target, 3]) ** 2 + (p[k, 4] - p[target, 4]) ** 2,
        )
        if a + b + c <= 1e-3 * longer:
            return np.inf
        if b >= 0 and c >= 0 and not is_placed:
            is_placed, scale = True, -1 / (a + b + c)
            _include(
                fan,
                scale * (a * p[target, 0] + b * p[j, 0] + c * p[k, 0]),
                scale * (a * p[target, 1] + b * p[j, 1] + c * p[k, 1]),
                scale * (a * p[target, 2] + b * p[j, 2] + c * p[k, 2]),
            )
        j = k
    if not is_placed or _tried_radius(fan) >= least:
        return np.inf
    for step in range(2, size - 1):
        j = target + step - (size if target + step >= size else 0)
        # The new edge crosses the spokes on the side where it passes the vertex.
        start, end = (1, step) if crosses[target, j] >= 0 else (step + 1, size)
        for between in range(start, end):
            i = target + between - (size if target + between >= size else 0)
            whole = crosses[target, i] + crosses[i, j]
            if whole == 0:
                return np.inf
            on_spoke, on_edge = crosses[target, j] / whole, crosses[target, i] / whole
            _include(
                fan,
                on_spoke * p[i, 0] - p[target, 0] - on_edge * (p[j, 0] - p[target, 0]),
                on_spoke * p[i, 1] - p[target, 1] - on_edge * (p[j, 1] - p[target, 1]),
                on_spoke * p[i, 2] - p[target, 2] - on_edge * (p[j, 2] - p[target, 2]),
            )
    return _tried_radius(fan)


@borrowing
def _start_trial(fan: _Fan) -> None:
    for column in range(RADIUS + 1):
        fan.deviations[_TRIED, column] = 0.0


@borrowing
def _include(fan: _Fan, x: float, y: float, z: float) -> None:
    """A way from the new surface to the old. The trial's radius is kept squared."""
    d = fan.deviations
    d[_TRIED, 0], d[_TRIED, 3] = max(d[_TRIED, 0], -x), max(d[_TRIED, 3], x)
    d[_TRIED, 1], d[_TRIED, 4] = max(d[_TRIED, 1], -y), max(d[_TRIED, 4], y)
    d[_TRIED, 2], d[_TRIED, 5] = max(d[_TRIED, 2], -z), max(d[_TRIED, 5], z)
    d[_TRIED, RADIUS] = max(d[_TRIED, RADIUS], x * x + y * y + z * z)


@borrowing
def _tried_radius(fan: _Fan) -> float:
    """Radii add up, but in the box, opposite ways do not."""
    d, squared = fan.deviations, 0.0
    for low in range(3):
        high = low + 3
        squared += max(d[_BASE, low] + d[_TRIED, low], d[_BASE, high] + d[_TRIED, high]) ** 2
    return float(min(math.sqrt(squared), d[_BASE, RADIUS] + math.sqrt(d[_TRIED, RADIUS])))


@borrowing
def _keep_tried(fan: _Fan) -> None:
    d, radius = fan.deviations, _tried_radius(fan)
    for column in range(RADIUS):
        d[_BEST, column] = min(d[_BASE, column] + d[_TRIED, column], radius)
    d[_BEST, RADIUS] = radius


@borrowing
def _contraction(mesh: _Mesh, fan: _Fan, vertex: int, count: int) -> tuple[int, float]:
    """For a fan of any shape: no point moves further than the vertex does, to its nearest."""
    points, target, least = mesh.points, -1, np.inf
    for at in range(2 * count):
        other, squared = fan.spokes[at >> 1, at & 1], 0.0
        for axis in range(3):
            squared += (points[other, axis] - points[vertex, axis]) ** 2
        if squared < least and not mesh.planes[vertex] & ~mesh.planes[other]:
            target, least = other, squared
    if target < 0:
        return target, np.inf
    _start_trial(fan)
    for at in range(-1, 2 * count):
        moved = vertex if at < 0 else fan.spokes[at >> 1, at & 1]
        # A triangle that goes leaves an edge. If no other has that, it shrinks to the target.
        if at >= 0 and (
            fan.spokes[at >> 1, 1 - (at & 1)] != target or _lasts(mesh, vertex, target, moved)
        ):
            continue
        if at >= 0 and not _lasts(mesh, vertex, target, -1):
            return target, np.inf
        x, y = points[moved, 0] - points[target, 0], points[moved, 1] - points[target, 1]
        _include(fan, x, y, points[moved, 2] - points[target, 2])
    _keep_tried(fan)
    return target, fan.deviations[_BEST, RADIUS]


@borrowing
def _lasts(mesh: _Mesh, vertex: int, target: int, wanted: int) -> bool:
    """Whether a triangle at one end of an edge outlasts its collapse, and has a `wanted` vertex."""
    for end, other in ((vertex, target), (target, vertex)):
        at = mesh.first[end]
        while at >= 0:
            row = at >> 2
            a, b, c = mesh.triangles[row, 0], mesh.triangles[row, 1], mesh.triangles[row, 2]
            stays = a >= 0 and a != other and b != other and c != other
            if stays and (wanted < 0 or a == wanted or b == wanted or c == wanted):
                return True
            at = mesh.later[at]
    return False


@borrowing
def _spread(mesh: _Mesh, fan: _Fan, target: int) -> None:
    """The target's triangles may have to answer for those that go."""
    at = mesh.first[target]
    while at >= 0:
        for column in range(RADIUS + 1):
            known = mesh.deviations[at >> 2, column]
            mesh.deviations[at >> 2, column] = max(known, fan.deviations[_BEST, column])
        at = mesh.later[at]


@borrowing
def _move(mesh: _Mesh, fan: _Fan, vertex: int, count: int, target: int) -> None:
    mesh.first[vertex] = -1
    for spoke in range(count):
        at = fan.corners[spoke]
        if fan.spokes[spoke, 0] == target or fan.spokes[spoke, 1] == target:
            mesh.triangles[at >> 2, 0] = -1
            continue
        mesh.triangles[at >> 2, at & 3] = target
        mesh.later[at], mesh.first[target] = mesh.first[target], at
        for column in range(RADIUS + 1):
            mesh.deviations[at >> 2, column] = fan.deviations[_BEST, column]
