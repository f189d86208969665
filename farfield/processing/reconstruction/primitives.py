"""Planes, spheres, cylinders and cones: the distance to each, and least-squares fits.

A shape is eight numbers: its kind, a point, a direction and a radius. A plane has its normal as
the direction, and a cylinder its axis. A cone stands upright on its apex's vertical, and holds its
slope where the others hold the radius.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints32, Vector
from farfield.jit import borrowing

NOTHING, PLANE, SPHERE, CYLINDER, CONE = 0.0, 1.0, 2.0, 3.0, 4.0

Shape = tuple[float, float, float, float, float, float, float, float]
NO_SHAPE: Shape = (NOTHING, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


class OrientedPoints(NamedTuple):
    """Oriented points, ordered so that near ones have near indices."""

    points: Floats
    """Rows of x, y, z, the unit normal, and the area that the point stands for."""
    neighbours: Ints32
    """The points that each one touches; -1 pads."""


@borrowing
def shape_at(table: Floats, row: int) -> Shape:
    s = table[row]
    return (s[0], s[1], s[2], s[3], s[4], s[5], s[6], s[7])


@borrowing
def signed_distance(
    shape: Shape, x: float, y: float, z: float
) -> tuple[float, float, float, float]:
    """A point's signed distance from a shape, and the shape's normal there."""
    kind, px, py, pz, ax, ay, az, radius = shape
    x, y, z = x - px, y - py, z - pz
    if kind == PLANE:
        return x * ax + y * ay + z * az, ax, ay, az
    if kind == CONE:
        out = max(math.sqrt(x * x + y * y), 1e-9)
        up = 1 / math.sqrt(1 + radius * radius)
        return (z + radius * out) * up, radius * up * x / out, radius * up * y / out, up
    along = x * ax + y * ay + z * az  # A sphere's axis is zero.
    x, y, z = x - along * ax, y - along * ay, z - along * az
    length = max(math.sqrt(x * x + y * y + z * z), 1e-9)
    return length - radius, x / length, y / length, z / length


@borrowing
def height_on(shape: Shape, x: float, y: float) -> float:
    """The height of a roof shape over a position; round ones end at their equator."""
    kind, px, py, pz, ax, ay, az, radius = shape
    x, y = x - px, y - py
    if kind == PLANE:
        return pz - (x * ax + y * ay) / az
    if kind == CONE:
        return pz - radius * math.sqrt(x * x + y * y)
    return pz + math.sqrt(max(radius * radius - x * x - y * y + (x * ax + y * ay) ** 2, 0.0))


@borrowing
def solve_symmetric(diagonal: Vector, across: Vector, right: Vector) -> Vector:
    """Cramer's rule for a 3 x 3 system whose xy, xz and yz entries are `across`."""
    xx, yy, zz = diagonal
    xy, xz, yz = across
    a, b, c = yy * zz - yz * yz, xz * yz - xy * zz, xy * yz - xz * yy
    d, e, f = xx * zz - xz * xz, xy * xz - xx * yz, xx * yy - xy * xy
    scale = 1 / (xx * a + xy * b + xz * c)
    x, y, z = right
    return (
        (a * x + b * y + c * z) * scale,
        (b * x + d * y + e * z) * scale,
        (c * x + e * y + f * z) * scale,
    )


@borrowing
def fit(kind: float, upright: bool, points: Floats, indices: Ints32) -> Shape:
    """The shape of one kind nearest to some points. Degenerate input gives NaNs, which fit none."""
    x = y = z = nx = ny = 0.0
    for i in indices:
        x, y, z = x + points[i, 0], y + points[i, 1], z + points[i, 2]
        nx, ny = nx + points[i, 3], ny + points[i, 4]
    centre = (x / len(indices), y / len(indices), z / len(indices))
    if kind == PLANE:
        return _fit_plane(points, indices, centre, (nx, ny) if upright else (0.0, 0.0))
    if kind == CONE:
        return _fit_cone(points, indices, centre)
    axis = (0.0, 0.0, 0.0)
    if kind == CYLINDER:
        axis = (0.0, 0.0, 1.0) if upright else _horizontal_axis(points, indices)
    return _fit_round(points, indices, centre, axis)


@borrowing
def _fit_plane(
    points: Floats, indices: Ints32, centre: Vector, facing: tuple[float, float]
) -> Shape:
    """A roof by regression of its heights or, given the side that it faces, a facade."""
    xx = xy = yy = xz = yz = 0.0
    for i in indices:
        x, y, z = points[i, 0] - centre[0], points[i, 1] - centre[1], points[i, 2] - centre[2]
        xx, xy, yy, xz, yz = xx + x * x, xy + x * y, yy + y * y, xz + x * z, yz + y * z
    if facing[0] != 0 or facing[1] != 0:
        angle = 0.5 * math.atan2(2 * xy, xx - yy)
        nx, ny, nz = -math.sin(angle), math.cos(angle), 0.0
        scale = math.copysign(1.0, nx * facing[0] + ny * facing[1])
    else:
        nx, ny, nz = xy * yz - yy * xz, xy * xz - xx * yz, xx * yy - xy * xy
        scale = 1 / math.sqrt(nx * nx + ny * ny + nz * nz) if nz > 1e-6 else math.nan
    return (PLANE, centre[0], centre[1], centre[2], nx * scale, ny * scale, nz * scale, 0.0)


@borrowing
def _horizontal_axis(points: Floats, indices: Ints32) -> Vector:
    """The axis of a lying cylinder: the horizontal direction in which the normals lean least."""
    xx = xy = yy = 0.0
    for i in indices:
        x, y = points[i, 3], points[i, 4]
        xx, xy, yy = xx + x * x, xy + x * y, yy + y * y
    angle = 0.5 * math.atan2(2 * xy, xx - yy)
    return (-math.sin(angle), math.cos(angle), 0.0)


@borrowing
def _fit_round(points: Floats, indices: Ints32, centre: Vector, axis: Vector) -> Shape:
    """Kasa's algebraic fit: of a circle around the axis, or of a sphere if that is zero."""
    ax, ay, az = axis
    xx, yy, zz, xy, xz, yz = ax * ax, ay * ay, az * az, ax * ay, ax * az, ay * az
    rx = ry = rz = total = 0.0
    for i in indices:
        x, y, z = points[i, 0] - centre[0], points[i, 1] - centre[1], points[i, 2] - centre[2]
        along = x * ax + y * ay + z * az
        x, y, z = x - along * ax, y - along * ay, z - along * az
        square = x * x + y * y + z * z
        xx, yy, zz = xx + x * x, yy + y * y, zz + z * z
        xy, xz, yz = xy + x * y, xz + x * z, yz + y * z
        rx, ry, rz, total = rx + x * square, ry + y * square, rz + z * square, total + square
    x, y, z = solve_symmetric((xx, yy, zz), (xy, xz, yz), (rx / 2, ry / 2, rz / 2))
    radius = math.sqrt(total / len(indices) + x * x + y * y + z * z)
    kind = SPHERE if ax == 0 and ay == 0 and az == 0 else CYLINDER
    return (kind, centre[0] + x, centre[1] + y, centre[2] + z, ax, ay, az, radius)


@borrowing
def _fit_cone(points: Floats, indices: Ints32, centre: Vector) -> Shape:
    """The axis is where the lines of steepest ascent meet; the heights then give the slope."""
    xx = xy = yy = rx = ry = 0.0
    for i in indices:
        x, y = -points[i, 4], points[i, 3]
        reach = x * (points[i, 0] - centre[0]) + y * (points[i, 1] - centre[1])
        xx, xy, yy, rx, ry = xx + x * x, xy + x * y, yy + y * y, rx + x * reach, ry + y * reach
    x, y, _ = solve_symmetric((xx, yy, 1.0), (xy, 0.0, 0.0), (rx, ry, 0.0))
    x, y = centre[0] + x, centre[1] + y
    total = squares = rise = 0.0
    for i in indices:
        out = math.hypot(points[i, 0] - x, points[i, 1] - y)
        total, squares = total + out, squares + out * out
        rise += out * (points[i, 2] - centre[2])
    mean = total / len(indices)
    slope = -rise / (squares - total * mean)
    return (CONE, x, y, centre[2] + slope * mean, 0.0, 0.0, 1.0, slope)


@borrowing
def _evaluate(labels: Ints32, shapes: Floats, heights: Floats32) -> None:
    for row in range(labels.shape[0]):
        for column in range(labels.shape[1]):
            if labels[row, column] >= 0:
                shape = shape_at(shapes, labels[row, column])
                heights[row, column] = height_on(shape, float(column), float(row))


def heights_on(labels: Ints32, shapes: Floats) -> Floats32:
    """The height of each sample's roof shape; NaN where its label is negative."""
    heights = np.full(labels.shape, np.nan, np.float32)
    _evaluate(np.ascontiguousarray(labels, np.int32), shapes, heights)
    return heights
