"""Proves that every point of a convex polygon is near some triangle of a set.

The distance to one triangle is a convex function, so a polygon is near that triangle if its corners
are. The triangle is then its witness. A polygon with no witness is halved until each part has one.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.jit import borrowing
from farfield.processing.terrain.tin.grid import Point, as_int64

MAX_HALVINGS = 7
MAX_CORNERS = 8 + MAX_HALVINGS
MAX_WITNESSES = 1024

# The columns of a witness, after its three corners.
LOW, HIGH, REACH, BIT = 9, 12, 15, 16


class PolygonStack(NamedTuple):
    """Scratch for one proof."""

    polygons: Floats
    """A stack. The polygon to prove is the first."""
    sizes: Ints
    depths: Ints


def new_polygon_stack() -> PolygonStack:
    depth = MAX_HALVINGS + 3
    sizes = np.zeros(depth, np.int64)
    return PolygonStack(np.zeros((depth, MAX_CORNERS, 3)), sizes, sizes.copy())


@borrowing
def set_witness(row: Floats, triangle: tuple[Point, Point, Point], reach: float) -> None:
    """Fill in the row of a triangle that is a witness for the points within `reach` of it."""
    a, b, c = triangle
    for axis in range(3):
        row[axis], row[3 + axis], row[6 + axis] = a[axis], b[axis], c[axis]
        row[LOW + axis] = min(a[axis], b[axis], c[axis]) - reach
        row[HIGH + axis] = max(a[axis], b[axis], c[axis]) + reach
    row[REACH] = reach * reach


@borrowing
def squared_distance(p: Point, a: Point, b: Point, c: Point) -> float:
    """From a point to a triangle, by Voronoi regions (Ericson, Real-Time Collision Detection)."""
    ab, ac, ap = _minus(b, a), _minus(c, a), _minus(p, a)
    on_ab, on_ac = _dot(ab, ap), _dot(ac, ap)
    length_ab, length_ac, shared = _dot(ab, ab), _dot(ac, ac), _dot(ab, ac)
    area = length_ab * length_ac - shared * shared
    u, v = length_ac * on_ab - shared * on_ac, length_ab * on_ac - shared * on_ab
    if u >= 0 and v >= 0 and u + v < area:
        u, v = u / area, v / area
        gap = _minus(ap, Point(u * ab.x + v * ac.x, u * ab.y + v * ac.y, u * ab.z + v * ac.z))
        return _dot(gap, gap)
    nearest = _to_segment(ap, ab) if v < 0 else np.inf
    if u < 0:
        nearest = min(nearest, _to_segment(ap, ac))
    if u + v >= area:
        nearest = min(nearest, _to_segment(_minus(p, b), _minus(c, b)))
    return nearest


@borrowing
def _minus(a: Point, b: Point) -> Point:
    return Point(a.x - b.x, a.y - b.y, a.z - b.z)


@borrowing
def _dot(a: Point, b: Point) -> float:
    return a.x * b.x + a.y * b.y + a.z * b.z


@borrowing
def _to_segment(p: Point, end: Point) -> float:
    share = min(max(_dot(p, end) / _dot(end, end), 0.0), 1.0)
    gap = _minus(p, Point(share * end.x, share * end.y, share * end.z))
    return _dot(gap, gap)


@borrowing
def clip(polygon: Floats, size: int, normal: Point, offset: float, kept: Floats) -> int:
    """Clip a polygon to where dot(normal, point) >= offset (Sutherland and Hodgman)."""
    count = 0
    last = Point(polygon[size - 1, 0], polygon[size - 1, 1], polygon[size - 1, 2])
    last_side = _dot(normal, last) - offset
    for index in range(size):
        point = Point(polygon[index, 0], polygon[index, 1], polygon[index, 2])
        side = _dot(normal, point) - offset
        if side * last_side < 0 and count < len(kept):
            share = last_side / (last_side - side)
            for axis in range(3):
                kept[count, axis] = last[axis] + share * (point[axis] - last[axis])
            count += 1
        if side >= 0 and count < len(kept):
            kept[count, 0], kept[count, 1], kept[count, 2] = point
            count += 1
        last, last_side = point, side
    return count


@borrowing
def box_of(polygon: Floats, size: int) -> tuple[Point, Point]:
    low = high = Point(polygon[0, 0], polygon[0, 1], polygon[0, 2])
    for index in range(1, size):
        x, y, z = polygon[index, 0], polygon[index, 1], polygon[index, 2]
        low = Point(min(low.x, x), min(low.y, y), min(low.z, z))
        high = Point(max(high.x, x), max(high.y, y), max(high.z, z))
    return low, high


@borrowing
def _witness_for(witnesses: Floats, polygon: Floats, size: int, margin: float) -> int:
    low, high = box_of(polygon, size)
    for index in range(len(witnesses)):
        row = witnesses[index]
        inside = (low.x >= row[LOW]) & (low.y >= row[LOW + 1]) & (low.z >= row[LOW + 2])
        if inside & (high.x <= row[HIGH]) & (high.y <= row[HIGH + 1]) & (high.z <= row[HIGH + 2]):
            a, b = Point(row[0], row[1], row[2]), Point(row[3], row[4], row[5])
            c = Point(row[6], row[7], row[8])
            for corner in range(size):
                point = Point(polygon[corner, 0], polygon[corner, 1], polygon[corner, 2])
                if not squared_distance(point, a, b, c) <= row[REACH] - margin:
                    break
            else:
                return index
    return -1


@borrowing
def prove_near(proof: PolygonStack, size: int, witnesses: Floats, margin: float) -> int:
    """The bits of the witnesses that were used, or 0. `margin` is taken off each squared reach."""
    polygons, sizes, depths = proof
    sizes[0], depths[0] = size, 0
    top = used = 0
    while top >= 0:
        polygon, size, depth = polygons[top], sizes[top], depths[top]
        found = _witness_for(witnesses, polygon, size, margin)
        if found >= 0:
            used |= 1 << int(witnesses[found, BIT])
            top -= 1
            continue
        if depth == MAX_HALVINGS:
            return 0
        if depth == 0:
            for corner in range(size):
                if _witness_for(witnesses, polygon[corner:], as_int64(1), margin) < 0:
                    return 0
        low, high = box_of(polygon, size)
        extent = _minus(high, low)
        axis = 2 if extent.z >= max(extent.x, extent.y) else int(extent.y > extent.x)
        middle = (low[axis] + high[axis]) / 2
        whole = polygons[top + 2]
        for corner in range(size):
            for column in range(3):
                whole[corner, column] = polygon[corner, column]
        for half in range(2):
            sign = 1.0 - 2 * half
            normal = Point(sign * (axis == 0), sign * (axis == 1), sign * (axis == 2))
            sizes[top + half] = clip(whole, size, normal, sign * middle, polygons[top + half])
            depths[top + half] = depth + 1
        top += 1
    return used
