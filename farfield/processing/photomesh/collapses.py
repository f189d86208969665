"""Half-edge collapses that keep a surface within a tolerance of where it was.

After Cohen, Manocha and Olano, "Simplifying Polygonal Models Using Successive Mappings" (1997).
A fan and what replaces it are laid over each other in a plane, which maps each point of one to a
point of the other. The two differ most at the removed vertex or where their edges cross. A
triangle's deviation is the sum of these steps, and bounds the Hausdorff distance both ways.

After many steps that bound is several times the truth. So the steps can be added as squares
instead, which gives an estimate, and leaves it to the caller to measure.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel
from farfield.processing.photomesh.welding import corner_lists

_LARGEST_FAN = 32
_SHARES = (0.35, 0.55, 0.75, 0.9, 1.0)
"""Of the tolerance, sweep by sweep. They take the place of a queue."""


class _Collapsing(NamedTuple):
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


@kernel
def collapse(
    points: Floats,
    triangles: Ints,
    deviations: Floats,
    planes: Ints,
    fixed: Mask,
    tolerance: float,
    as_squares: bool,
) -> None:
    """In place; a triangle that goes starts with -1. No vertex leaves any of its `planes`."""
    first, later = corner_lists(triangles, len(points))
    mesh, size = _Collapsing(points, triangles, deviations, planes, first, later), _LARGEST_FAN + 1
    fan = _Fan(
        np.empty(size, np.int64),
        np.empty((size, 2), np.int64),
        np.empty(size, np.int64),
        np.empty((size, 5)),
        np.empty((size, size)),
    )
    costs, touched = np.zeros(len(points)), np.zeros(len(points), np.int64)
    sweep, done = 0, 0
    while sweep < len(_SHARES) or 60 * done > len(points):
        limit = tolerance * _SHARES[min(sweep, len(_SHARES) - 1)]
        sweep, done = sweep + 1, 0
        for vertex in range(len(points)):
            # Neighbours wait for the next sweep, since deviations add up along a chain.
            if fixed[vertex] or costs[vertex] > limit or touched[vertex] == sweep:
                continue
            count, base = _gather(mesh, fan, vertex)
            costs[vertex] = base if count else np.inf
            if costs[vertex] > limit:
                continue
            room = tolerance**2 - base**2 if as_squares else (tolerance - base) ** 2
            target, squared = _mapped_collapse(mesh, fan, vertex, count, room + 1e-30)
            is_mapped = target >= 0
            if not is_mapped:
                target, squared = _contraction(mesh, fan, vertex, count, room)
            cost = math.sqrt(base**2 + squared) if as_squares else base + math.sqrt(squared)
            costs[vertex] = cost
            if cost <= limit:
                if not is_mapped:
                    _spread(mesh, target, cost)
                _move(mesh, fan, vertex, count, target, cost)
                done += 1
                for spoke in range(count):
                    for other in (fan.spokes[spoke, 0], fan.spokes[spoke, 1]):
                        costs[other], touched[other] = 0.0, sweep


@borrowing
def _gather(mesh: _Collapsing, fan: _Fan, vertex: int) -> tuple[int, float]:
    """Lists a vertex's corners. Returns their number, or 0 for too many, and their deviation."""
    count, base, at = 0, 0.0, mesh.first[vertex]
    while at >= 0:
        row, k = at >> 2, at & 3
        if mesh.triangles[row, 0] >= 0:
            if count == _LARGEST_FAN:
                return 0, base
            fan.corners[count] = at
            fan.spokes[count, 0] = mesh.triangles[row, k + 1 if k < 2 else 0]
            fan.spokes[count, 1] = mesh.triangles[row, k - 1 if k else 2]
            base = max(base, mesh.deviations[row])
            count += 1
        at = mesh.later[at]
    return count, base


@borrowing
def _mapped_collapse(
    mesh: _Collapsing, fan: _Fan, vertex: int, count: int, least: float
) -> tuple[int, float]:
    """The best neighbour to move to, and the squared step; -1 if none is under `least`."""
    target, planes, size = -1, mesh.planes[vertex], _order_ring(fan, count)
    is_open, is_flat = size > count, False
    for unrolled in range(2 if 2 < size <= _LARGEST_FAN else 0):
        is_flat = is_flat or _flatten(mesh, fan, vertex, size, is_open, unrolled > 0)
    if not is_flat:
        return target, least
    ends = mesh.planes[fan.ring[0]] & mesh.planes[fan.ring[size - 1]]
    for at in range(0, size, size - 1 if is_open else 1):
        if not planes & ~(ends if is_open else mesh.planes[fan.ring[at]]):
            squared = _overlay(fan, size, at, is_open, least)
            if squared < least:
                target, least = fan.ring[at], squared
    return target, least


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
def _flatten(
    mesh: _Collapsing, fan: _Fan, vertex: int, size: int, is_open: bool, unrolled: bool
) -> bool:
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
    """The squared step if the ring becomes a fan around one of its own; infinite if that folds."""
    p, crosses = fan.offsets, fan.crosses
    most = _squared(p[_LARGEST_FAN, 0], p[_LARGEST_FAN, 1], p[_LARGEST_FAN, 2]) if is_open else 0.0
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
            most = _squared(
                scale * (a * p[target, 0] + b * p[j, 0] + c * p[k, 0]),
                scale * (a * p[target, 1] + b * p[j, 1] + c * p[k, 1]),
                scale * (a * p[target, 2] + b * p[j, 2] + c * p[k, 2]),
            )
        j = k
    if not is_placed or most >= least:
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
            squared = _squared(
                on_spoke * p[i, 0] - p[target, 0] - on_edge * (p[j, 0] - p[target, 0]),
                on_spoke * p[i, 1] - p[target, 1] - on_edge * (p[j, 1] - p[target, 1]),
                on_spoke * p[i, 2] - p[target, 2] - on_edge * (p[j, 2] - p[target, 2]),
            )
            most = max(most, squared)
    return most


@borrowing
def _squared(x: float, y: float, z: float) -> float:
    return x * x + y * y + z * z


@borrowing
def _contraction(
    mesh: _Collapsing, fan: _Fan, vertex: int, count: int, room: float
) -> tuple[int, float]:
    """For a fan of any shape: no point moves further than the vertex does, to its nearest."""
    points, target, least = mesh.points, -1, np.inf
    for at in range(2 * count):
        other, squared = fan.spokes[at >> 1, at & 1], 0.0
        for axis in range(3):
            squared += (points[other, axis] - points[vertex, axis]) ** 2
        if squared < least and not mesh.planes[vertex] & ~mesh.planes[other]:
            target, least = other, squared
    if least > room:
        return target, least
    for at in range(2 * count):
        # A triangle that goes leaves an edge. If no other has that, it shrinks to the target.
        third, goes = fan.spokes[at >> 1, at & 1], fan.spokes[at >> 1, 1 - (at & 1)] == target
        if goes and not _lasts(mesh, vertex, target, third):
            if not _lasts(mesh, vertex, target, -1):
                return target, np.inf
            x, y = points[third, 0] - points[target, 0], points[third, 1] - points[target, 1]
            least = max(least, _squared(x, y, points[third, 2] - points[target, 2]))
    return target, least


@borrowing
def _lasts(mesh: _Collapsing, vertex: int, target: int, wanted: int) -> bool:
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
def _spread(mesh: _Collapsing, target: int, deviation: float) -> None:
    """The target's triangles may have to answer for those that go."""
    at = mesh.first[target]
    while at >= 0:
        mesh.deviations[at >> 2] = max(mesh.deviations[at >> 2], deviation)
        at = mesh.later[at]


@borrowing
def _move(
    mesh: _Collapsing, fan: _Fan, vertex: int, count: int, target: int, deviation: float
) -> None:
    mesh.first[vertex] = -1
    for spoke in range(count):
        at = fan.corners[spoke]
        if fan.spokes[spoke, 0] == target or fan.spokes[spoke, 1] == target:
            mesh.triangles[at >> 2, 0] = -1
            continue
        mesh.triangles[at >> 2, at & 3] = target
        mesh.later[at], mesh.first[target] = mesh.first[target], at
        mesh.deviations[at >> 2] = deviation
