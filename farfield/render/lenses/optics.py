"""From directions to a lens's pixels and back: OpenCV's two models, and the equirectangular one.

Directions are in OpenCV's axes: x right, y down and z ahead.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Vector
from farfield.jit import borrowing
from farfield.lod.lens import Lens

PINHOLE, FISHEYE, PANORAMA = range(3)
_WIDEST_TANGENT = 60.0
_STEP, _CONVERGED = 1e-7, 1e-10

Pair = tuple[float, float]
Homography = tuple[Vector, Vector, Vector]


class Optics(NamedTuple):
    mapping: int
    numerator: tuple[float, ...]
    """Of the radial factor: the terms in r^2 to r^8."""
    denominator: tuple[float, ...]
    tangential: tuple[float, ...]
    prism: tuple[float, ...]
    to_pixel: Homography
    from_pixel: Homography
    limit: float
    """The radius at which the polynomial turns back. Rays beyond it reach no pixel."""


@lru_cache(64)
def optics_of(lens: Lens) -> Optics:
    terms = [*lens.distortion, *[0.0] * 14][:14]
    if lens.mapping == "fisheye":
        numerator, terms = tuple(terms[:4]), [0.0] * 14
    else:
        numerator = terms[0], terms[1], terms[4], 0.0
    widest = math.pi if lens.mapping == "fisheye" else _WIDEST_TANGENT
    radii = widest * np.linspace(0, 1, 1 << 14) ** 2
    above, below = (np.polyval([*each[::-1], 1], radii**2) for each in (numerator, terms[5:8]))
    with np.errstate(all="ignore"):
        rising = np.diff(radii * above / below) > 0
    to_pixel = lens.matrix @ _tilt(*terms[12:])
    return Optics(
        ("pinhole", "fisheye", "panorama").index(lens.mapping),
        numerator,
        *(tuple(terms[5:8]), tuple(terms[2:4]), tuple(terms[8:12])),
        *(_rows(to_pixel), _rows(np.linalg.inv(to_pixel))),
        widest if rising.all() else float(radii[rising.argmin()]),
    )


def pixels_of(lens: Lens, directions: Floats) -> Floats:
    """NaN where a direction does not pass through the lens."""
    pixels = np.empty((*directions.shape[:-1], 2))
    _pixels(optics_of(lens), np.ascontiguousarray(directions).reshape(-1, 3), pixels.reshape(-1, 2))
    return pixels


def directions_of(lens: Lens, x: Floats, y: Floats) -> Floats:
    """Unit vectors; NaN for a pixel that no ray reaches."""
    pixels = np.stack(np.broadcast_arrays(x, y), axis=-1, dtype=np.float64)
    directions = np.empty((*pixels.shape[:-1], 3))
    _directions(optics_of(lens), pixels.reshape(-1, 2), directions.reshape(-1, 3))
    return directions


def _tilt(about_x: float, about_y: float) -> Floats:
    """What a tilted sensor does to the picture (Louhichi and others, 2007)."""
    (cos_x, cos_y), (sin_x, sin_y) = np.cos([about_x, about_y]), np.sin([about_x, about_y])
    turn = np.array([[cos_y, 0, -sin_y], [0, 1, 0], [sin_y, 0, cos_y]])
    turn = turn @ np.array([[1, 0, 0], [0, cos_x, sin_x], [0, -sin_x, cos_x]])
    x, y, z = turn[:, 2]
    tilt: Floats = np.array([[z, 0, -x], [0, z, -y], [0, 0, 1]]) @ turn
    return tilt


def _rows(matrix: Array) -> Homography:
    first, second, third = ((x, y, z) for x, y, z in matrix.tolist())
    return first, second, third


@borrowing
def _mapped(matrix: Homography, x: float, y: float) -> Pair:
    a, b, c = matrix
    scale = 1 / (c[0] * x + c[1] * y + c[2])
    return (a[0] * x + a[1] * y + a[2]) * scale, (b[0] * x + b[1] * y + b[2]) * scale


@borrowing
def _distorted(optics: Optics, x: float, y: float) -> Pair:
    above, below, (p1, p2), s = (
        optics.numerator,
        optics.denominator,
        optics.tangential,
        optics.prism,
    )
    r2 = x * x + y * y
    factor = 1 + r2 * (above[0] + r2 * (above[1] + r2 * (above[2] + r2 * above[3])))
    factor /= 1 + r2 * (below[0] + r2 * (below[1] + r2 * below[2]))
    return (
        x * factor + 2 * p1 * x * y + p2 * (r2 + 2 * x * x) + r2 * (s[0] + r2 * s[1]),
        y * factor + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y + r2 * (s[2] + r2 * s[3]),
    )


@borrowing
def _undistorted(optics: Optics, u: float, v: float) -> Pair:
    """Newton's method, with steps that are halved until they stay within the limit and help."""
    shrink = min(0.7 * optics.limit / max(math.sqrt(u * u + v * v), 1e-30), 1.0)
    x, y = u * shrink, v * shrink
    at_x, at_y = _distorted(optics, x, y)
    for _ in range(40):
        off_x, off_y = u - at_x, v - at_y
        miss = off_x * off_x + off_y * off_y
        if miss < _CONVERGED**2:
            return x, y
        right, down = _distorted(optics, x + _STEP, y), _distorted(optics, x, y + _STEP)
        a, b, c, d = right[0] - at_x, down[0] - at_x, right[1] - at_y, down[1] - at_y
        scale = _STEP / (a * d - b * c)
        step_x, step_y = (d * off_x - b * off_y) * scale, (a * off_y - c * off_x) * scale
        helps = False
        for _ in range(8):
            at_x, at_y = _distorted(optics, x + step_x, y + step_y)
            within = (x + step_x) ** 2 + (y + step_y) ** 2 < optics.limit**2
            helps = within and (u - at_x) ** 2 + (v - at_y) ** 2 < miss
            if helps:
                break
            step_x, step_y = step_x / 2, step_y / 2
        if not helps:
            break
        x, y = x + step_x, y + step_y
    return np.nan, np.nan


@borrowing
def direction_at(optics: Optics, column: float, row: float) -> Vector:
    x, y = _mapped(optics.from_pixel, column, row)
    if optics.mapping == PANORAMA:
        return math.cos(y) * math.sin(x), math.sin(y), math.cos(y) * math.cos(x)
    x, y = _undistorted(optics, x, y)
    if optics.mapping == FISHEYE:
        angle = max(math.sqrt(x * x + y * y), 1e-30)
        return x * math.sin(angle) / angle, y * math.sin(angle) / angle, math.cos(angle)
    ahead = 1 / math.sqrt(1 + x * x + y * y)
    return x * ahead, y * ahead, ahead


@borrowing
def _directions(optics: Optics, pixels: Floats, out: Floats) -> None:
    for i in range(len(out)):
        out[i, 0], out[i, 1], out[i, 2] = direction_at(optics, pixels[i, 0], pixels[i, 1])


@borrowing
def _pixels(optics: Optics, directions: Floats, out: Floats) -> None:
    for i in range(len(out)):
        x, y, z = directions[i, 0], directions[i, 1], directions[i, 2]
        if optics.mapping == PANORAMA:
            x, y = math.atan2(x, z), math.atan2(y, math.sqrt(x * x + z * z))
        else:
            aside = max(math.sqrt(x * x + y * y), 1e-30)
            scale = math.atan2(aside, z) / aside if optics.mapping == FISHEYE else 1 / z
            seen = 0 < aside * scale < optics.limit
            x, y = _distorted(optics, x * scale, y * scale) if seen else (np.nan, np.nan)
        out[i, 0], out[i, 1] = _mapped(optics.to_pixel, x, y)
