"""Finds the point of a mesh that each texel of an atlas shows."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32, Mask, Vector
from farfield.catalog.photomesh.payload import ATLAS_SIDE
from farfield.jit import borrowing, kernel
from farfield.processing.mesh.hausdorff import LEAF, closest, corner, nearest_triangle

UNUSED = -1
_S, _T, _GAP = range(3)


class TexelMap(NamedTuple):
    triangles: Ints32
    """For each texel; `UNUSED` where filtering never reads it."""
    weights: Floats32
    """Of the triangle's second and third corners, and how far the texel is from that point."""


def empty_map(rows: int) -> TexelMap:
    shape = rows, ATLAS_SIDE
    return TexelMap(np.full(shape, UNUSED, np.int32), np.empty((*shape, 3), np.float32))


@borrowing
def _mapped(maps: Floats, chart: int, p: Vector) -> Vector:
    m = maps[chart]
    return (
        m[0, 0] * p[0] + m[0, 1] * p[1] + m[0, 2] * p[2] + m[0, 3],
        m[1, 0] * p[0] + m[1, 1] * p[1] + m[1, 2] * p[2] + m[1, 3],
        m[2, 0] * p[0] + m[2, 1] * p[1] + m[2, 2] * p[2],
    )


@borrowing
def _in_chart(corners: Floats, row: int, maps: Floats, chart: int) -> tuple[Vector, Vector, Vector]:
    a, b = (
        _mapped(maps, chart, corner(corners, row, 0)),
        _mapped(maps, chart, corner(corners, row, 1)),
    )
    return a, b, _mapped(maps, chart, corner(corners, row, 2))


@borrowing
def _weight_planes(a: Vector, b: Vector, c: Vector) -> tuple[float, Vector, Vector]:
    """Twice the area, and the weights of b and c as functions of a texel's column and row."""
    area = (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
    per = 1 / area if abs(area) > 1e-9 else 0.0
    sx, sy, tx, ty = (
        (c[1] - a[1]) * per,
        (a[0] - c[0]) * per,
        (a[1] - b[1]) * per,
        (b[0] - a[0]) * per,
    )
    x, y = 0.5 - a[0], 0.5 - a[1]
    return area if per else 0.0, (sx, sy, sx * x + sy * y), (tx, ty, tx * x + ty * y)


@borrowing
def _rows(a: Vector, b: Vector, c: Vector, top: int, bottom: int) -> tuple[int, int]:
    low, high = min(a[1], b[1], c[1]), max(a[1], b[1], c[1])
    return max(math.ceil(low - 0.5), top), min(math.floor(high + 0.5), bottom)


@borrowing
def _columns(s: Vector, t: Vector, y: int, left: int, right: int) -> tuple[int, int]:
    """The texels of a row whose centres are in the triangle."""
    low, high = float(left), right - 1.0
    s0, t0 = s[1] * y + s[2], t[1] * y + t[2]
    for slope, start in ((s[0], s0), (t[0], t0), (-s[0] - t[0], 1 - s0 - t0)):
        if slope > 0:
            low = max(low, -(start + 1e-7) / slope)
        elif slope < 0:
            high = min(high, -(start + 1e-7) / slope)
        elif start < -1e-7:
            return 0, 0
    return (math.ceil(low), math.floor(high) + 1) if low <= high else (0, 0)


@kernel
def cover(
    corners: Floats,
    chart_of: Ints,
    folded: Mask,
    maps: Floats,
    rectangles: Ints,
    texels: TexelMap,
) -> Mask:
    """Map a mesh's own atlas. Returns the triangles that others of their chart lie over."""
    owners, weights = texels
    hidden = np.zeros(len(corners), np.bool_)
    for row in range(len(corners)):
        chart = chart_of[row]
        a, b, c = _in_chart(corners, row, maps, chart)
        area, s, t = _weight_planes(a, b, c)
        if folded[row] or area <= 0:
            continue
        left, top, right, bottom = rectangles[chart]
        first, end = _rows(a, b, c, top, bottom)
        for y in range(first, end):
            start, stop = _columns(s, t, y, left, right)
            for x in range(start, stop):
                second, third = s[0] * x + s[1] * y + s[2], t[0] * x + t[1] * y + t[2]
                if owners[y, x] != UNUSED:
                    depth = a[2] + second * (b[2] - a[2]) + third * (c[2] - a[2])
                    apart = depth - _mapped(maps, chart, _point_at(corners, texels, y, x))[2]
                    m = maps[chart, 0]
                    hidden[row] |= apart * apart * (m[0] ** 2 + m[1] ** 2 + m[2] ** 2) > 1
                    continue
                owners[y, x], weights[y, x, _GAP] = row, 0
                weights[y, x, _S], weights[y, x, _T] = second, third
    return hidden


@kernel
def cover_outlines(
    corners: Floats,
    across: Ints,
    chart_of: Ints,
    folded: Mask,
    maps: Floats,
    rectangles: Ints,
    texels: TexelMap,
) -> None:
    """After `cover`, add the texels around each chart."""
    for row in range(len(corners)):
        chart = chart_of[row]
        for k in range(3):
            other = across[row, k]
            if other < 0 or chart_of[other] != chart or folded[other] or folded[row]:
                start_at = _mapped(maps, chart, corner(corners, row, k))
                end_at = _mapped(maps, chart, corner(corners, row, (k + 1) % 3))
                _cover_edge(start_at, end_at, row, k, rectangles[chart], texels)


@borrowing
def _cover_edge(a: Vector, b: Vector, row: int, k: int, rectangle: Ints, texels: TexelMap) -> None:
    """The texels that filtering reads beside a chart show the nearest point of its outline."""
    owners, weights = texels
    dx, dy = b[0] - a[0], b[1] - a[1]
    per = 1 / (dx * dx + dy * dy + 1e-12)
    top, bottom = math.floor(min(a[1], b[1]) - 0.5), math.floor(max(a[1], b[1]) + 1.5)
    for y in range(max(top, rectangle[1]), min(bottom, rectangle[3])):
        enters, leaves = 0.0, 1.0
        if abs(dy) > 1e-9:
            enters = min(max((y - 0.5 - a[1]) / dy, 0.0), 1.0)
            leaves = min(max((y + 1.5 - a[1]) / dy, 0.0), 1.0)
        one, other = a[0] + enters * dx, a[0] + leaves * dx
        left, right = math.floor(min(one, other) - 0.5), math.floor(max(one, other) + 1.5)
        for x in range(max(left, rectangle[0]), min(right, rectangle[2])):
            if owners[y, x] != UNUSED and weights[y, x, _GAP] == 0:
                continue
            px, py = x + 0.5 - a[0], y + 0.5 - a[1]
            share = min(max((px * dx + py * dy) * per, 0.0), 1.0)
            gap = (px - share * dx) ** 2 + (py - share * dy) ** 2
            if owners[y, x] == UNUSED or gap < weights[y, x, _GAP]:
                owners[y, x], weights[y, x, _GAP] = row, gap
                weights[y, x, _S] = share if k == 0 else 1 - share if k == 1 else 0.0
                weights[y, x, _T] = 0.0 if k == 0 else share if k == 1 else 1 - share


@borrowing
def _point_at(corners: Floats, texels: TexelMap, y: int, x: int) -> Vector:
    row, s, t = texels.triangles[y, x], texels.weights[y, x, _S], texels.weights[y, x, _T]
    a, b, c = corner(corners, row, 0), corner(corners, row, 1), corner(corners, row, 2)
    return (
        a[0] + s * (b[0] - a[0]) + t * (c[0] - a[0]),
        a[1] + s * (b[1] - a[1]) + t * (c[1] - a[1]),
        a[2] + s * (b[2] - a[2]) + t * (c[2] - a[2]),
    )


@kernel
def transfer(
    corners: Floats,
    own: TexelMap,
    order: Ints,
    starts: Ints,
    maps: Floats,
    rectangles: Ints,
    finer: Floats,
    boxes: Floats,
    reach: float,
    texels: TexelMap,
) -> None:
    """Map the atlas of one mesh onto a finer one, which lies within `reach` of it.

    Each chart looks along its own direction, and takes the nearest surface that faces it.
    """
    depths = np.empty(own.triangles.shape, np.float32)
    stack, box, levels = np.empty(128, np.int64), np.empty(6), np.empty((len(corners), 3))
    leaves, hint = len(boxes) // 2, np.int64(0)
    for chart in range(len(maps)):
        for side in range(6):
            box[side] = -np.inf
        for row in order[starts[chart] : starts[chart + 1]]:
            for k in range(3):
                levels[row, k] = _mapped(maps, chart, corner(corners, row, k))[2]
                for axis in range(3):
                    box[axis] = max(box[axis], corners[row, k, axis] + reach)
                    box[axis + 3] = max(box[axis + 3], reach - corners[row, k, axis])
        left, top, right, bottom = rectangles[chart]
        for y in range(top, bottom):
            for x in range(left, right):
                texels.weights[y, x, _GAP], depths[y, x] = reach, np.inf
                owner = own.triangles[y, x]
                if owner != UNUSED:
                    first = levels[owner, 0]
                    depths[y, x] = (
                        first
                        + own.weights[y, x, _S] * (levels[owner, 1] - first)
                        + own.weights[y, x, _T] * (levels[owner, 2] - first)
                    )
        stack[0], waiting = 1, 1
        while waiting:
            waiting -= 1
            node, apart = stack[waiting], False
            for side in range(6):
                apart |= boxes[node, side] > box[side]
            if not apart and node < leaves:
                stack[waiting], stack[waiting + 1] = 2 * node, 2 * node + 1
                waiting += 2
            elif not apart:
                start = (node - leaves) * LEAF
                for row in range(start, min(start + LEAF, len(finer))):
                    _draw(finer, row, maps, chart, rectangles[chart], depths, texels)
        for y in range(top, bottom):
            for x in range(left, right):
                if own.triangles[y, x] == UNUSED or texels.triangles[y, x] != UNUSED:
                    continue
                if not _borrow(texels, y, x, rectangles[chart]):
                    p = _point_at(corners, own, y, x)
                    hint = nearest_triangle(finer, boxes, p, (0.0, 0.0, 0.0), hint, stack)  # type: ignore[arg-type, assignment]
                    a, b, c = corner(finer, hint, 0), corner(finer, hint, 1), corner(finer, hint, 2)  # type: ignore[arg-type]
                    _, texels.weights[y, x, _S], texels.weights[y, x, _T] = closest(p, a, b, c)
                    texels.triangles[y, x] = hint


@borrowing
def _draw(
    finer: Floats,
    row: int,
    maps: Floats,
    chart: int,
    rectangle: Ints,
    depths: Floats32,
    texels: TexelMap,
) -> None:
    a, b, c = _in_chart(finer, row, maps, chart)
    if max(a[0], b[0], c[0]) < rectangle[0] or min(a[0], b[0], c[0]) > rectangle[2]:
        return
    area, s, t = _weight_planes(a, b, c)
    first, end = _rows(a, b, c, rectangle[1], rectangle[3])
    for y in range(first, end if area > 0 else first):
        start, stop = _columns(s, t, y, rectangle[0], rectangle[2])
        for x in range(start, stop):
            second, third = s[0] * x + s[1] * y + s[2], t[0] * x + t[1] * y + t[2]
            gap = abs(a[2] + second * (b[2] - a[2]) + third * (c[2] - a[2]) - depths[y, x])
            if gap < texels.weights[y, x, _GAP]:
                texels.triangles[y, x], texels.weights[y, x, _GAP] = row, gap
                texels.weights[y, x, _S], texels.weights[y, x, _T] = second, third


@borrowing
def _borrow(texels: TexelMap, y: int, x: int, rectangle: Ints) -> bool:
    """Show what a neighbour does, unless that has borrowed too. It spares a search."""
    owners, weights = texels
    for dx, dy in ((1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)):
        i, j = y + dy, x + dx
        inside = rectangle[0] <= j < rectangle[2] and rectangle[1] <= i < rectangle[3]
        if inside and owners[i, j] != UNUSED and weights[i, j, _GAP] >= 0:
            owners[y, x], weights[y, x, _GAP] = owners[i, j], -1
            weights[y, x, _S], weights[y, x, _T] = weights[i, j, _S], weights[i, j, _T]
            return True
    return False
