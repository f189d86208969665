"""`View.rays` and `View.unproject` for kernels that go over a picture's pixels."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Vector
from farfield.jit import borrowing
from farfield.lod.camera import NEAR, View


class PixelRays(NamedTuple):
    """Where the ray of the first pixel's centre starts and goes, and how others' differ."""

    start: tuple[Vector, Vector, Vector]
    """From the eye; and its change for one pixel across, and one down."""
    direction: tuple[Vector, Vector, Vector]
    depth_range: float
    """0 in perspective."""
    curvature: float
    focal: float


def rays_of(view: View) -> PixelRays:
    starts, directions = view.rays(np.array([0.5, 1.5, 0.5]), np.array([0.5, 0.5, 1.5]))

    def steps(values: Floats) -> tuple[Vector, Vector, Vector]:
        first, across, down = np.broadcast_to(values, (3, 3))
        return as_vector(first), as_vector(across - first), as_vector(down - first)

    numbers = map(float, (view.depth_range or 0, view.curvature, view.focal))
    return PixelRays(steps(starts - view.eye), steps(directions), *numbers)


def as_vector(values: Floats) -> Vector:
    x, y, z = map(float, values)
    return x, y, z


@borrowing
def moved(point: Vector, direction: Vector, steps: float) -> Vector:
    x, y, z = direction
    return point[0] + x * steps, point[1] + y * steps, point[2] + z * steps


@borrowing
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@borrowing
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@borrowing
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@borrowing
def point_at(rays: PixelRays, x: int, y: int, depth: float) -> tuple[Vector, Vector, float]:
    """A pixel's point, from the eye; its ray's direction; and how many of those lead there."""
    start = moved(moved(rays.start[0], rays.start[2], float(y)), rays.start[1], float(x))
    direction = moved(rays.direction[0], rays.direction[2], float(y))
    direction = moved(direction, rays.direction[1], float(x))
    ahead = (1.0 - depth) * rays.depth_range if rays.depth_range else NEAR / depth
    east, north, up = moved(start, direction, ahead)
    return (east, north, up + rays.curvature * (east * east + north * north)), direction, ahead
