"""Casts parallel rays from many points at triangles, exactly, and with no tree to walk.

The points are sorted into strips across the rays, and each face is rasterised over the points
themselves instead of over pixels. This is known as the irregular Z-buffer.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Floats, Floats32, Ints32, Mask
from farfield.analysis.sunlight.face_test import LANES, covered
from farfield.jit import borrowing, inlined

BLOCK = 1 << 15
"""The most points of one cast. Their sorted copy stays in a core's cache."""
_PLANE = BLOCK + 5 * LANES
"""Between u, v and w of a point."""
_STRIP = 7.0
"""A strip's width, in the mean distance between points."""
_GROUP = 32
"""Faces that share a box, and are set up together in vector lanes."""
_FACE_FIELDS, _SETUP_FIELDS = 10, 15
_ALL_LANES = (1 << LANES) - 1
_SKEW = 2e-3
"""Metres by which two triangles may miss being a parallelogram."""

Words = NDArray[np.uint16]


class RayCaster:
    """Holds triangles, in metres from some origin nearby. One thread may use it at a time."""

    def __init__(self, corners: Floats32, one_sided: int = 0) -> None:
        """The first `one_sided` triangles stop only the rays that meet their fronts."""
        faces = np.empty((len(corners) // _GROUP + 2, _FACE_FIELDS * _GROUP), np.float32)
        fronts = _pack(corners[:one_sided], faces)
        faces = faces[: fronts + _pack(corners[one_sided:], faces[fronts:])]
        self._boxes = np.empty((6, len(faces)), np.float32)
        _enclose(faces, self._boxes)
        # The tallest come first, so that most of the others find their points in shade already.
        order = np.argsort(-self._boxes[5], kind="stable")
        self._faces, self._boxes = faces[order], self._boxes.take(order, axis=1)
        self._two_sided = order >= fronts
        room = np.zeros(3 * _PLANE + LANES, np.float32)
        aligned = room[-room.ctypes.data // 4 % LANES :]
        self._scratch: tuple[Array, Array, Array, Array, Array, Array, Array] = (
            *(np.empty(len(self._faces), np.bool_), np.empty(_SETUP_FIELDS * _GROUP, np.float32)),
            *(np.empty(3 * _PLANE, np.float32), aligned, np.empty(BLOCK // LANES + 1, np.uint16)),
            *(np.empty(BLOCK, np.int32), np.empty(BLOCK // 2 + 2, np.int32)),
        )

    def clear(self, points: Floats32, axes: Floats) -> Mask:
        """Whether each ray meets nothing. `points` has a row for each of x, y and z.

        The rays run along the last of `axes`. Points that are close should follow each other.
        """
        clear, frame = np.empty(points.shape[1], np.bool_), axes.astype(np.float32)
        groups = self._faces, self._boxes, self._two_sided
        for first in range(0, len(clear), BLOCK):
            x, y, z = points[:, first : first + BLOCK]
            _cast(x, y, z, frame, *groups, *self._scratch, clear[first:])
        return clear


@borrowing
def _pack(corners: Floats32, faces: Floats32) -> int:
    """Fills groups of faces, and counts them. Most walls become one parallelogram.

    A face is a corner, two edges from it, and the most that their two shares add up to.
    """
    count = triangle = 0
    while triangle < len(corners):
        apex = _apex(corners, triangle) if triangle + 1 < len(corners) else -1
        group, lane, a = count // _GROUP, count % _GROUP, max(apex, 0)
        for axis in range(3):
            start = corners[triangle, a, axis]
            faces[group, axis * _GROUP + lane] = start
            faces[group, (3 + axis) * _GROUP + lane] = corners[triangle, (a + 1) % 3, axis] - start
            faces[group, (6 + axis) * _GROUP + lane] = corners[triangle, (a + 2) % 3, axis] - start
        halves = 1 if apex < 0 else 2
        faces[group, 9 * _GROUP + lane] = halves
        count, triangle = count + 1, triangle + halves
    while count % _GROUP:
        group, lane = count // _GROUP, count % _GROUP
        for field in range(_FACE_FIELDS):
            faces[group, field * _GROUP + lane] = faces[group, field * _GROUP] if field < 3 else 0
        count += 1
    return count // _GROUP


@inlined
def _apex(corners: Floats32, triangle: int) -> int:
    """The corner opposite the next triangle, if the two are a parallelogram; or else -1."""
    for a in range(3):
        b, c = (a + 1) % 3, (a + 2) % 3
        for d in range(3):
            shared, skew = 0.0, 0.0
            for axis in range(3):
                first, second = corners[triangle, b, axis], corners[triangle, c, axis]
                shared += abs(first - corners[triangle + 1, (d + 2) % 3, axis])
                shared += abs(second - corners[triangle + 1, (d + 1) % 3, axis])
                if shared:
                    break
                opposite = corners[triangle + 1, d, axis]
                skew += abs((first - corners[triangle, a, axis]) - (opposite - second))
            if not shared and skew < _SKEW:
                return a
    return -1


@borrowing
def _enclose(faces: Floats32, boxes: Floats32) -> None:
    """Each group's middle, and half its size."""
    for group in range(len(faces)):
        for axis in range(3):
            low = high = faces[group, axis * _GROUP]
            for at in range(axis * _GROUP, (axis + 1) * _GROUP):
                start, first, second = (
                    faces[group, at],
                    faces[group, at + 3 * _GROUP],
                    faces[group, at + 6 * _GROUP],
                )
                least, most = _span(first, second, faces[group, at % _GROUP + 9 * _GROUP])
                low, high = min(low, start + least), max(high, start + most)
            boxes[axis, group], boxes[3 + axis, group] = (low + high) / 2, (high - low) / 2 + 0.01


@inlined
def _span(first: float, second: float, halves: float) -> tuple[float, float]:
    """How far a face reaches to either side of its corner, on an axis that its edges have so."""
    zero: Any = np.float32(0)  # A plain number would make doubles of them all.
    last: Any = (first + second) * (halves - np.float32(1))
    return min(first, second, last, zero), max(first, second, last, zero)


@inlined
def _dot(axis: tuple[float, float, float], x: float, y: float, z: float) -> float:
    return axis[0] * x + axis[1] * y + axis[2] * z


@inlined
def _ordered(bits: int) -> int:
    """A float's bits as an integer in the floats' order, and back. Minima of those vectorise."""
    return np.int32(bits ^ ((bits >> 31) & 0x7FFFFFFF))  # type: ignore[return-value]


@borrowing
def _project(
    x: Floats32, y: Floats32, z: Floats32, axis: Floats32, out: Floats32
) -> tuple[float, float]:
    """Returns the least and the greatest."""
    east, north, up = axis[0], axis[1], axis[2]
    for i in range(len(x)):
        out[i] = east * x[i] + north * y[i] + up * z[i]
    bits = out.view(np.int32)
    low = high = _ordered(bits[0])
    for i in range(len(x)):
        value = _ordered(bits[i])
        low, high = min(low, value), max(high, value)
    bits[len(x)], bits[len(x) + 1] = _ordered(low), _ordered(high)
    return out[len(x)], out[len(x) + 1]


@borrowing
def _cast(
    x: Floats32,
    y: Floats32,
    z: Floats32,
    axes: Floats32,
    faces: Floats32,
    boxes: Floats32,
    two_sided: Mask,
    met: Mask,
    setup: Floats32,
    projected: Floats32,
    points: Floats32,
    shaded: Words,
    slots: Ints32,
    starts: Ints32,
    clear: Mask,
) -> None:
    """u and v lie across the rays, and w along them. `shaded` has a bit for each sorted point."""
    count = len(x)
    u_low, u_high = _project(x, y, z, axes[0], projected[:_PLANE])
    v_low, v_high = _project(x, y, z, axes[1], projected[_PLANE : 2 * _PLANE])
    w_low, _ = _project(x, y, z, axes[2], projected[2 * _PLANE :])
    strips = int(math.sqrt(count) / _STRIP) + 1
    rows = max(count // 2 // strips, 1)
    to_strip = np.float32((strips - 0.01) / max(u_high - u_low, 1e-3))
    to_row = np.float32((rows - 0.01) / max(v_high - v_low, 1e-3))
    for i in range(count):
        across = np.int32((projected[i] - u_low) * to_strip)
        slots[i] = across * np.int32(rows) + np.int32((projected[_PLANE + i] - v_low) * to_row)
    _sort(projected, slots[:count], starts[: strips * rows + 2], points)
    for i in range(len(shaded)):
        shaded[i] = 0

    window = u_low, u_high, v_low, v_high, w_low
    _cull(boxes, axes, window, met)
    for group in range(len(met)):
        if not met[group]:
            continue
        _set_up(faces[group], two_sided[group], axes, window, setup)
        for lane in range(_GROUP):
            if setup[14 * _GROUP + lane] > 0:
                left, right = (
                    setup[10 * _GROUP + lane] * to_strip,
                    setup[11 * _GROUP + lane] * to_strip,
                )
                bottom, top = (
                    int(setup[12 * _GROUP + lane] * to_row),
                    int(setup[13 * _GROUP + lane] * to_row) + 1,
                )
                for strip in range(int(left), int(right) + 1):
                    first = np.uint32(starts[np.uint64(strip * rows + bottom)])
                    end = np.uint32(starts[np.uint64(strip * rows + top)])
                    # Whole vectors: it does no harm to test a few more.
                    for word in range(first // LANES, (end + LANES - 1) // LANES):
                        if shaded[np.uint64(word)] != _ALL_LANES:
                            shaded[np.uint64(word)] |= covered(
                                points, word * LANES, _PLANE, setup, lane, _GROUP
                            )
    for i in range(count):
        slot = np.uint32(slots[i])
        clear[i] = not shaded[np.uint64(slot // LANES)] >> slot % LANES & 1


@borrowing
def _cull(boxes: Floats32, axes: Floats32, window: tuple[float, ...], met: Mask) -> None:
    """Marks the boxes that reach into the window, and further along the rays than its nearest."""
    right, up = (axes[0, 0], axes[0, 1], axes[0, 2]), (axes[1, 0], axes[1, 1], axes[1, 2])
    ahead = axes[2, 0], axes[2, 1], axes[2, 2]
    for i in range(len(met)):
        x, y, z, wide, deep, high = (
            boxes[0, i],
            boxes[1, i],
            boxes[2, i],
            boxes[3, i],
            boxes[4, i],
            boxes[5, i],
        )
        u, v, w = _dot(right, x, y, z), _dot(up, x, y, z), _dot(ahead, x, y, z)
        du = abs(right[0]) * wide + abs(right[1]) * deep + abs(right[2]) * high
        dv = abs(up[0]) * wide + abs(up[1]) * deep + abs(up[2]) * high
        dw = abs(ahead[0]) * wide + abs(ahead[1]) * deep + abs(ahead[2]) * high
        across = (u + du >= window[0]) & (u - du <= window[1])
        met[i] = across & (v + dv >= window[2]) & (v - dv <= window[3]) & (w + dw > window[4])


@borrowing
def _set_up(
    faces: Floats32, two_sided: bool, axes: Floats32, window: tuple[float, ...], setup: Floats32
) -> None:
    """For each face: what `covered` takes, its box in the window, and whether it has one."""
    right, up = (axes[0, 0], axes[0, 1], axes[0, 2]), (axes[1, 0], axes[1, 1], axes[1, 2])
    ahead = axes[2, 0], axes[2, 1], axes[2, 2]
    u_low, u_high, v_low, v_high, w_low = window
    n = _GROUP
    for i in range(n):
        x, y, z = faces[i], faces[n + i], faces[2 * n + i]
        u, v, w = _dot(right, x, y, z), _dot(up, x, y, z), _dot(ahead, x, y, z)
        x, y, z = faces[3 * n + i], faces[4 * n + i], faces[5 * n + i]
        u1, v1, w1 = _dot(right, x, y, z), _dot(up, x, y, z), _dot(ahead, x, y, z)
        x, y, z = faces[6 * n + i], faces[7 * n + i], faces[8 * n + i]
        u2, v2, w2 = _dot(right, x, y, z), _dot(up, x, y, z), _dot(ahead, x, y, z)
        halves, area = faces[9 * n + i], u1 * v2 - u2 * v1
        scale = np.float32(1) / area
        (left, far_right), (bottom, top) = _span(u1, u2, halves), _span(v1, v2, halves)
        left, far_right = max(u + left, u_low), min(u + far_right, u_high)
        bottom, top = max(v + bottom, v_low), min(v + top, v_high)
        setup[i], setup[n + i], setup[2 * n + i] = u, v, w
        setup[3 * n + i], setup[4 * n + i] = v2 * scale, -u2 * scale
        setup[5 * n + i], setup[6 * n + i] = -v1 * scale, u1 * scale
        setup[7 * n + i], setup[8 * n + i], setup[9 * n + i] = w1, w2, halves
        setup[10 * n + i], setup[11 * n + i] = left - u_low, far_right - u_low
        setup[12 * n + i], setup[13 * n + i] = bottom - v_low, top - v_low
        seen = (left <= far_right) & (bottom <= top) & (w + _span(w1, w2, halves)[1] > w_low)
        setup[14 * n + i] = seen & ((abs(area) if two_sided else -area) > np.float32(1e-10))


@borrowing
def _sort(projected: Floats32, slots: Ints32, starts: Ints32, points: Floats32) -> None:
    """By counting. `slots` has each point's bin, and gets its place."""
    for i in range(len(starts)):
        starts[i] = 0
    for i in range(len(slots)):
        starts[np.uint32(slots[i] + 2)] += 1
    total = 0
    for i in range(len(starts)):
        total += starts[i]
        starts[i] = total
    for i in range(len(slots)):
        counter = np.uint32(slots[i] + 1)
        slot = np.uint32(starts[counter])
        starts[counter], slots[i] = slot + 1, slot
        points[slot], points[_PLANE + slot] = projected[i], projected[_PLANE + i]
        points[2 * _PLANE + slot] = projected[2 * _PLANE + i]
