"""Casts parallel rays from many points at triangles, exactly, and with no tree to walk.

The points are sorted into strips across the rays, and each triangle is rasterised over the points
themselves instead of over pixels. Johnson, Lee, Burns and Mark call this the irregular Z-buffer.
"""

import math

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Mask
from farfield.jit import borrowing, inlined

BLOCK = 1 << 15
"""The most points of one cast. Their sorted copy stays in a core's cache."""
GROUP = 16
"""Triangles that share a box."""
_LANES = 8
_PLANE = BLOCK + 80
"""Between u, v and w of a point. Being constant, it lets the compiler see that they are apart."""
_BINS = BLOCK // 2
_STRIP = 5.0
"""A strip's width, in the mean distance between points."""
_SLACK = np.float32(1e-5)
"""Of a triangle's size, so that no ray slips between two neighbours."""


class RayCaster:
    """Holds triangles, in metres from some origin nearby. One thread may use it at a time."""

    def __init__(self, corners: Floats32) -> None:
        padding = np.repeat(corners[-1:], -len(corners) % GROUP, axis=0)
        self.corners = np.concatenate([corners, padding])
        self._boxes = np.empty((6, len(self.corners) // GROUP), np.float32)
        _enclose(self.corners, self._boxes)
        self._met = np.empty(self._boxes.shape[1], np.bool_)
        self._projected, self._sorted = np.zeros((2, 3 * _PLANE), np.float32)
        self._slots, self._starts = np.empty(BLOCK, np.int32), np.empty(_BINS + 2, np.int32)

    def clear(self, points: Floats32, axes: Floats) -> Mask:
        """Whether each ray meets nothing. `points` has a row for each of x, y and z.

        The rays run along the last of `axes`. Points that are close should follow each other.
        """
        clear = np.empty(points.shape[1], np.bool_)
        frame, scratch = axes.astype(np.float32), (self._projected, self._sorted, self._slots)
        for first in range(0, len(clear), BLOCK):
            block = slice(first, first + BLOCK)
            _cast(
                *(points[0, block], points[1, block], points[2, block], frame),
                *(self.corners, self._boxes, self._met, *scratch, self._starts, clear[block]),
            )
        return clear


def top_heights(corners: Floats32, x: Floats, y: Floats, resolution: float) -> Floats32:
    """Of the highest triangle at each cell's centre, or NaN. x rises, and y falls."""
    heights = np.full((len(y), len(x)), -np.inf, np.float32)
    _draw_from_above(corners, float(x[0]), float(y[0]), float(resolution), heights)
    heights[np.isinf(heights)] = np.nan
    return heights


@borrowing
def _enclose(corners: Floats32, boxes: Floats32) -> None:
    """Each group's middle, and half its size."""
    for group in range(boxes.shape[1]):
        for axis in range(3):
            low = high = corners[group * GROUP, 0, axis]
            for triangle in range(group * GROUP, (group + 1) * GROUP):
                for corner in range(3):
                    value = corners[triangle, corner, axis]
                    low, high = min(low, value), max(high, value)
            boxes[axis, group], boxes[3 + axis, group] = (low + high) / 2, (high - low) / 2 + 0.01


@inlined
def _along(axes: Floats32, axis: int, x: float, y: float, z: float) -> float:
    return axes[axis, 0] * x + axes[axis, 1] * y + axes[axis, 2] * z  # type: ignore[no-any-return]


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
    corners: Floats32,
    boxes: Floats32,
    met: Mask,
    projected: Floats32,
    points: Floats32,
    slots: Ints32,
    starts: Ints32,
    clear: Mask,
) -> None:
    """u and v lie across the rays, and w along them. A point in shadow gets an infinite w."""
    count = len(x)
    u_low, u_high = _project(x, y, z, axes[0], projected[:_PLANE])
    v_low, v_high = _project(x, y, z, axes[1], projected[_PLANE : 2 * _PLANE])
    w_low, _ = _project(x, y, z, axes[2], projected[2 * _PLANE :])
    strips = int(math.sqrt(count) / _STRIP) + 1
    rows = max(count // 2 // strips, 1)
    to_strip = np.float32((strips - 0.01) / max(u_high - u_low, 1e-3))
    to_row = np.float32((rows - 0.01) / max(v_high - v_low, 1e-3))
    for i in range(count):
        strip = np.int32((projected[i] - u_low) * to_strip)
        slots[i] = strip * np.int32(rows) + np.int32((projected[_PLANE + i] - v_low) * to_row)
    _sort(projected, slots[:count], starts[: strips * rows + 2], points)

    for group in range(len(met)):
        mx, my, mz = boxes[0, group], boxes[1, group], boxes[2, group]
        hx, hy, hz = boxes[3, group], boxes[4, group], boxes[5, group]
        u, v, w = (
            _along(axes, 0, mx, my, mz),
            _along(axes, 1, mx, my, mz),
            _along(axes, 2, mx, my, mz),
        )
        du = abs(axes[0, 0]) * hx + abs(axes[0, 1]) * hy + abs(axes[0, 2]) * hz
        dv = abs(axes[1, 0]) * hx + abs(axes[1, 1]) * hy + abs(axes[1, 2]) * hz
        dw = abs(axes[2, 0]) * hx + abs(axes[2, 1]) * hy + abs(axes[2, 2]) * hz
        across = (u + du >= u_low) & (u - du <= u_high) & (v + dv >= v_low) & (v - dv <= v_high)
        met[group] = across & (w + dw > w_low)

    one = np.float32(1)
    for group in range(len(met)):
        for triangle in range(group * GROUP, (group + 1) * GROUP if met[group] else 0):
            ax, ay, az = corners[triangle, 0, 0], corners[triangle, 0, 1], corners[triangle, 0, 2]
            bx, by, bz = corners[triangle, 1, 0], corners[triangle, 1, 1], corners[triangle, 1, 2]
            cx, cy, cz = corners[triangle, 2, 0], corners[triangle, 2, 1], corners[triangle, 2, 2]
            u0, u1, u2 = (
                _along(axes, 0, ax, ay, az),
                _along(axes, 0, bx, by, bz),
                _along(axes, 0, cx, cy, cz),
            )
            v0, v1, v2 = (
                _along(axes, 1, ax, ay, az),
                _along(axes, 1, bx, by, bz),
                _along(axes, 1, cx, cy, cz),
            )
            left, right = max(min(u0, u1, u2), u_low), min(max(u0, u1, u2), u_high)
            bottom, top = max(min(v0, v1, v2), v_low), min(max(v0, v1, v2), v_high)
            area = (u1 - u0) * (v2 - v0) - (u2 - u0) * (v1 - v0)
            if (left > right) | (bottom > top) | (abs(area) < 1e-10):
                continue
            w0 = _along(axes, 2, ax, ay, az)
            w1, w2 = _along(axes, 2, bx, by, bz) - w0, _along(axes, 2, cx, cy, cz) - w0
            scale = one / area
            b_u, b_v = (v2 - v0) * scale, (u0 - u2) * scale
            c_u, c_v = (v0 - v1) * scale, (u1 - u0) * scale
            first_row, end_row = int((bottom - v_low) * to_row), int((top - v_low) * to_row) + 1
            for strip in range(int((left - u_low) * to_strip), int((right - u_low) * to_strip) + 1):
                first = np.uint64(starts[np.uint64(strip * rows + first_row)])
                end = np.uint64(starts[np.uint64(strip * rows + end_row)])
                # Whole vectors: it does no harm to test a few more.
                for step in range((end - first + np.uint64(_LANES - 1)) & ~np.uint64(_LANES - 1)):
                    at = first + step
                    u, v = points[at] - u0, points[at + np.uint64(_PLANE)] - v0
                    w = points[at + np.uint64(2 * _PLANE)]
                    b, c = b_u * u + b_v * v, c_u * u + c_v * v
                    within = (b >= -_SLACK) & (c >= -_SLACK) & (b + c <= one + _SLACK)
                    shaded = within & (w0 + b * w1 + c * w2 > w)
                    points[at + np.uint64(2 * _PLANE)] = np.float32(np.inf) if shaded else w
    for i in range(count):
        clear[i] = points[2 * _PLANE + np.uint32(slots[i])] < np.inf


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


@borrowing
def _draw_from_above(
    corners: Floats32, west: float, north: float, cell: float, heights: Floats32
) -> None:
    rim = 2e-3  # cells: the outermost centres lie on a terrain's very edge
    for triangle in corners:
        x0, x1, x2 = (
            (triangle[0, 0] - west) / cell,
            (triangle[1, 0] - west) / cell,
            (triangle[2, 0] - west) / cell,
        )
        y0, y1, y2 = (
            (north - triangle[0, 1]) / cell,
            (north - triangle[1, 1]) / cell,
            (north - triangle[2, 1]) / cell,
        )
        left, top = (
            max(math.ceil(min(x0, x1, x2) - rim), 0),
            max(math.ceil(min(y0, y1, y2) - rim), 0),
        )
        right = min(math.floor(max(x0, x1, x2) + rim) + 1, heights.shape[1])
        bottom = min(math.floor(max(y0, y1, y2) + rim) + 1, len(heights))
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        if left >= right or top >= bottom or abs(area) < 1e-9:
            continue
        z0, z1, z2 = triangle[0, 2], triangle[1, 2], triangle[2, 2]
        slack = -rim / abs(area)
        least_a, least_b = (
            slack * math.hypot(x2 - x1, y2 - y1),
            slack * math.hypot(x2 - x0, y2 - y0),
        )
        least_c = slack * math.hypot(x1 - x0, y1 - y0)
        for row in range(top, bottom):
            for column in range(left, right):
                b = ((column - x0) * (y2 - y0) - (row - y0) * (x2 - x0)) / area
                c = ((row - y0) * (x1 - x0) - (column - x0) * (y1 - y0)) / area
                if 1 - b - c >= least_a and b >= least_b and c >= least_c:
                    z = min(z0 + b * (z1 - z0) + c * (z2 - z0), max(z0, z1, z2))
                    heights[row, column] = max(heights[row, column], z)
