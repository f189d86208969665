"""Clips the ears of small polygons, for which a call to earcut would cost more than the work."""

import numpy as np

from farfield.aliases import Floats, Ints, Mask
from farfield.jit import borrowing, kernel


@borrowing
def turn(xy: Floats, a: int, b: int, c: int) -> float:
    """Twice the area of a triangle, positive if it runs anticlockwise."""
    x, y = xy[a, 0], xy[a, 1]
    area: float = (xy[b, 0] - x) * (xy[c, 1] - y) - (xy[b, 1] - y) * (xy[c, 0] - x)
    return area


@kernel
def clip_all(xy: Floats, first_point: Ints, slots: Ints, triangles: Ints, left: Mask) -> None:
    """Fill the slots of the polygons that are not `left`, and mark those that cannot be clipped."""
    ring = np.empty(len(xy), np.int64)
    for polygon in range(len(left)):
        if left[polygon]:
            continue
        count = first_point[polygon + 1] - first_point[polygon]
        for i in range(count):
            ring[i] = first_point[polygon] + i
        out, at, failures = slots[polygon], 0, 0
        while count >= 3 and failures < count:
            at = at + 1 if at + 1 < count else 0
            a, b = ring[at - 1 if at else count - 1], ring[at]
            c = ring[at + 1 if at + 1 < count else 0]
            ear = turn(xy, a, b, c) > 0
            for i in range(count):
                p = ring[i]
                if ear and p != a and p != b and p != c:
                    ear = min(turn(xy, a, b, p), turn(xy, b, c, p), turn(xy, c, a, p)) < 0
            failures = 0 if ear else failures + 1
            if ear:
                triangles[out, 0], triangles[out, 1], triangles[out, 2] = a, b, c
                out += 1
                count -= 1
                for i in range(at, count):
                    ring[i] = ring[i + 1]
        left[polygon] = count >= 3
