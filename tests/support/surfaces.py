"""Distances between triangle surfaces by exhaustive search, with no code of the builder's."""

import numba
import numpy as np


def grid_triangles(x, y, z, diagonals="both"):
    """(n, 3, 3) corners of a grid's squares, cut both ways or along the more level diagonal."""
    points = np.stack([*np.meshgrid(x, y), z], axis=-1)
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    rising = falling = np.ones(a.shape[:2], bool)
    if diagonals == "level":
        one, other = np.abs(z[1:, 1:] - z[:-1, :-1]), np.abs(z[1:, :-1] - z[:-1, 1:])
        falling = np.isnan(one) | (other < one)
        rising = ~falling
    halves = [(rising, a, b, c), (rising, a, c, d), (falling, a, b, d), (falling, b, c, d)]
    triangles = np.concatenate([np.stack([p[m], q[m], r[m]], axis=1) for m, p, q, r in halves])
    return triangles[~np.isnan(triangles[..., 2]).any(axis=1)]


def scattered_on(triangles, count, seed=0):
    """Points by area, a third of them pushed onto edges, where errors peak."""
    random = np.random.default_rng(seed)
    normals = np.cross(triangles[:, 1] - triangles[:, 0], triangles[:, 2] - triangles[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    chosen = triangles[random.choice(len(areas), count, p=areas / areas.sum())]
    weights = random.exponential(size=(count, 3))
    weights[np.arange(count // 3), random.integers(3, size=count // 3)] = 0
    return np.einsum("nk,nkd->nd", weights / weights.sum(axis=1, keepdims=True), chosen)


def distances(points, triangles, enough=0.0):
    """From each point to the nearest triangle. A point's search stops at its distance `enough`."""
    nearest, enough = np.full(len(points), np.inf), np.broadcast_to(enough, len(points))
    open_points, reach = np.arange(len(points)), 0.0
    side = np.median(np.ptp(triangles[:: len(triangles) // 500 + 1], axis=1)[:, :2].max(axis=1))
    while len(open_points):
        own = points[open_points]
        low, extent = own.min(axis=0)[:2], np.ptp(own, axis=0)[:2] + 1e-6
        size = max(np.sqrt(extent.prod() / len(own)), extent.max() / len(own))
        columns, rows = (extent / size).astype(int) + 1
        cells = ((own[:, :2] - low) / size).astype(int) @ [1, columns]
        order = open_points[np.argsort(cells, kind="stable")]
        starts = np.concatenate([[0], np.bincount(cells, minlength=columns * rows).cumsum()])
        found = nearest[order]
        _search(
            points[order], found, enough[order], starts, (*low, size, columns), triangles, reach
        )
        nearest[order] = found
        open_points = order[found > np.maximum(reach, enough[order])]
        reach = 3 * reach or min(side, nearest[open_points].min(initial=np.inf))
    return nearest


def farthest(points, triangles, at_least=0.0):
    worst = max(at_least, distances(points[::97], triangles).max())
    return max(worst, distances(points, triangles, worst).max())


def hausdorff(one, other, count=200_000):
    """The largest distance either way, over all corners and `count` scattered points of each."""
    worst = 0.0
    for start, goal in ((one, other), (other, one)):
        points = np.concatenate([start[:, 0], start[::2, 1], scattered_on(start, count)])
        worst = farthest(points, goal, worst)
    return worst


@numba.njit(error_model="numpy")
def _search(points, nearest, enough, starts, buckets, triangles, reach):
    west, south, size, side = buckets
    rows = (len(starts) - 1) // side
    for t in range(len(triangles)):
        a = triangles[t, 0, 0], triangles[t, 0, 1], triangles[t, 0, 2]
        b = triangles[t, 1, 0], triangles[t, 1, 1], triangles[t, 1, 2]
        c = triangles[t, 2, 0], triangles[t, 2, 1], triangles[t, 2, 2]
        first = max(int((min(a[0], b[0], c[0]) - reach - west) / size), 0)
        last = min(int((max(a[0], b[0], c[0]) + reach - west) / size), side - 1)
        bottom = max(int((min(a[1], b[1], c[1]) - reach - south) / size), 0)
        top = min(int((max(a[1], b[1], c[1]) + reach - south) / size), rows - 1)
        for row in range(bottom, top + 1 if first <= last else 0):
            for i in range(starts[row * side + first], starts[row * side + last + 1]):
                if nearest[i] > enough[i]:
                    p = points[i, 0], points[i, 1], points[i, 2]
                    nearest[i] = min(nearest[i], _to_triangle(p, a, b, c))


@numba.njit(error_model="numpy")
def _to_triangle(p, a, b, c):
    """To its plane if the foot is inside all three sides, else to the nearest side."""
    normal = _cross(_from(a, b), _from(a, c))
    inside, nearest = _dot(normal, normal) > 0, np.inf
    for start, end in ((a, b), (b, c), (c, a)):
        side, offset = _from(start, end), _from(start, p)
        inside = inside and _dot(_cross(side, offset), normal) >= 0
        t = min(max(_dot(offset, side) / _dot(side, side), 0.0), 1.0)
        gap = _from((t * side[0], t * side[1], t * side[2]), offset)
        nearest = min(nearest, _dot(gap, gap))
    if inside:
        nearest = _dot(_from(a, p), normal) ** 2 / _dot(normal, normal)
    return np.sqrt(nearest)


@numba.njit
def _from(a, b):
    return b[0] - a[0], b[1] - a[1], b[2] - a[2]


@numba.njit
def _dot(a, b):
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@numba.njit
def _cross(a, b):
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]
