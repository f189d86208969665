"""Parts a mesh into manifold sheets where they only touch, as fins and pinched crowns do."""

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.jit import kernel
from farfield.processing.photomesh.welding import corner_lists

_SMOOTH = 0.5


@kernel
def twins_of(triangles: Ints, normals: Floats, count: int) -> Ints:
    """For the edge from each corner to the next, the corner that starts it the other way, or -1.

    Corners count as `4 * triangle + k`. Where more than two triangles meet, each edge still has one
    twin: first those that go on smoothly are paired, then the two sides of a fin, then the rest.
    """
    first, later = corner_lists(triangles, count)
    twins = np.empty((len(triangles), 3), np.int64)
    for row in range(len(triangles)):
        twins[row, 0] = twins[row, 1] = twins[row, 2] = -1
    for attempt in range(3):
        for row in range(len(triangles)):
            for k in range(3):
                if twins[row, k] >= 0:
                    continue
                best, most, at = -1, -np.inf, first[triangles[row, k + 1 if k < 2 else 0]]
                while at >= 0:
                    other, j = at >> 2, at & 3
                    if triangles[other, j + 1 if j < 2 else 0] == triangles[row, k]:
                        alike = 0.0
                        for axis in range(3):
                            alike += normals[row, axis] * normals[other, axis]
                        score = (alike - _SMOOTH, -alike - 0.999, alike + 2)[attempt]
                        if twins[other, j] < 0 and score > most:
                            best, most = at, score
                    at = later[at]
                if most > 0:
                    twins[row, k], twins[best >> 2, best & 3] = best, 4 * row + k
    return twins


@kernel
def separate(triangles: Ints, twins: Ints) -> tuple[Ints, Ints]:
    """Gives each fan a vertex of its own. Returns the triangles, and what each vertex copies."""
    parted, copied = np.empty((len(triangles), 3), np.int64), np.empty(triangles.size, np.int64)
    for row in range(len(triangles)):
        parted[row, 0] = parted[row, 1] = parted[row, 2] = -1
    count = 0
    for start in range(len(triangles)):
        for start_k in range(3):
            if parted[start, start_k] >= 0:
                continue
            parted[start, start_k], copied[count] = count, triangles[start, start_k]
            for forwards in (True, False):
                row, k = start, start_k
                while True:
                    at = twins[row, k if forwards else (k - 1 if k else 2)]
                    row, k = at >> 2, ((at & 3) + forwards) % 3
                    if at < 0 or parted[row, k] >= 0:
                        break
                    parted[row, k] = count
            count += 1
    return parted, copied[:count]


@kernel
def pieces_of(points: Floats, triangles: Ints) -> tuple[Ints, Floats]:
    """Each point's connected piece, and each piece's lowest and highest corner."""
    above = np.empty(len(points), np.int64)
    for point in range(len(points)):
        above[point] = point
    for row in range(len(triangles)):
        for k in (1, 2):
            a, b = triangles[row, 0], triangles[row, k]
            while a != b:  # Rem's algorithm
                if above[a] < above[b]:
                    a, b = b, a
                following = above[a]
                above[a] = above[b]
                a = b if following == a or following == above[b] else following
    boxes, count = np.empty((len(points), 2, 3)), 0
    for point in range(len(points)):
        is_first = above[point] == point
        piece = above[point] = count if is_first else above[above[point]]
        count += is_first
        for axis in range(3):
            value = points[point, axis]
            boxes[piece, 0, axis] = value if is_first else min(boxes[piece, 0, axis], value)
            boxes[piece, 1, axis] = value if is_first else max(boxes[piece, 1, axis], value)
    return above, boxes[:count]
