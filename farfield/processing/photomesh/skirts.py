"""Strips along a node's borders, which close the cracks to its neighbours at any level.

Both sides of a cut lie in its plane, each within its error of the source's section. So a strip in
that plane, from the outer of the two into the solid and as wide as both errors, closes the gap.
Where the source itself ends, as between its tiles, the strip slants outwards too.
"""

import math

import numpy as np

from farfield.aliases import Floats, Ints, Vector
from farfield.catalog.photomesh.payload import AT_CUT, FOOT_STEPS
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import cross, dot, minus

_OPEN = 6
"""After the six sides of the box."""
_LEAST_SHARE = 0.15
"""An open border that has moved by less of the node's error needs no skirt."""


@borrowing
def _unit(a: Vector) -> Vector:
    per = 1 / (math.sqrt(dot(a, a)) + 1e-300)
    return a[0] * per, a[1] * per, a[2] * per


@borrowing
def _direction(edge: Vector, normal: Vector, side: int) -> Vector:
    if side == _OPEN:
        return minus(_unit(cross(edge, normal)), normal)
    # The winding tells where the solid is. The normal of a sliver along the cut may not.
    axis, sign = side % 3, 1.0 if side > 2 else -1.0
    return _unit(cross(edge, (sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))))


@kernel
def make_skirts(
    points: Floats, triangles: Ints, normals: Floats, across: Ints, planes: Ints, shares: Floats
) -> tuple[Ints, Ints]:
    """The feet, as a vertex and its `foot`; the triangles, each followed by the one it hangs from.

    `shares` are the triangles' parts of the node's error. Feet are numbered after the points.
    """
    numbers = np.zeros((len(points), _OPEN + 1), np.int32)
    feet, strips = (
        np.empty((6 * len(triangles), 2), np.int64),
        np.empty((6 * len(triangles), 4), np.int64),
    )
    sums = np.empty((len(feet), 5))  # of directions, of edges, and the largest share
    foot_count = strip_count = 0
    for row in range(len(triangles)):
        for k in range(3):
            a, b = triangles[row, k], triangles[row, (k + 1) % 3]
            side = 0
            while side < _OPEN and not (planes[a] & planes[b]) >> side & 1:
                side += 1
            if across[row, k] >= 0 or (side == _OPEN and shares[row] < _LEAST_SHARE):
                continue
            edge = (
                points[b, 0] - points[a, 0],
                points[b, 1] - points[a, 1],
                points[b, 2] - points[a, 2],
            )
            way = _direction(edge, (normals[row, 0], normals[row, 1], normals[row, 2]), side)
            for end in (a, b):
                if not numbers[end, side]:
                    feet[foot_count, 0], feet[foot_count, 1] = end, side
                    for column in range(5):
                        sums[foot_count, column] = 0.0
                    foot_count += 1
                    numbers[end, side] = foot_count
                foot = numbers[end, side] - 1
                for axis in range(3):
                    sums[foot, axis] += way[axis]
                sums[foot, 3], sums[foot, 4] = sums[foot, 3] + 1, max(sums[foot, 4], shares[row])
            under_a, under_b = (
                len(points) + numbers[a, side] - 1,
                len(points) + numbers[b, side] - 1,
            )
            for first, second, third in ((b, a, under_a), (b, under_a, under_b)):
                strips[strip_count, 0], strips[strip_count, 1] = first, second
                strips[strip_count, 2], strips[strip_count, 3] = third, row
                strip_count += 1
    for foot in range(foot_count):
        side, count = feet[foot, 1], sums[foot, 3]
        length = math.sqrt(sums[foot, 0] ** 2 + sums[foot, 1] ** 2 + sums[foot, 2] ** 2) + 1e-9
        # A mitre keeps the width along both edges.
        scale = sums[foot, 4] / count if side == _OPEN else min(count / length, 2.0) / length
        feet[foot, 1] = 0 if side == _OPEN else AT_CUT
        for axis in range(3):
            steps = round(FOOT_STEPS * scale * sums[foot, axis])
            if side != _OPEN and axis == side % 3:  # leaning out, it also hides rounding
                steps = 1 if side > 2 else -1
            feet[foot, 1] |= (min(max(steps, -15), 15) & 31) << 5 * axis
    return feet[:foot_count], strips[:strip_count]
