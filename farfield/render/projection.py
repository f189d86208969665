"""Finds the pixels of scene positions, and by a frame's depth whether they are in sight."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Floats, Floats32, Ints, Mask
from farfield.errors import UsageError
from farfield.lod.camera import NEAR, View

_LEAST_SLACK = 0.01
_STEEPEST_RIDGE = 8.0
"""Pixels' widths of depth in one pixel. A ridge that is steeper is something thin in front."""
_BATCH = 1 << 18


class Projection(NamedTuple):
    pixels: Floats
    """Column and row, with pixels' centres at whole numbers. NaN behind the camera."""
    visible: Mask
    """Whether it is inside the picture, with nothing drawn in front of it."""


def project(view: View, depth: Floats32, xyz: ArrayLike, error: float) -> Projection:
    """A point on a surface is visible, though that is drawn up to `error` pixels off."""
    try:
        points = np.asarray(xyz, np.float64)
    except (TypeError, ValueError) as cause:
        raise UsageError(f"the points must be numbers: {cause}") from cause
    points = points if points.shape != (0,) else points.reshape(0, 3)
    if points.shape[-1:] != (3,):
        raise UsageError(f"the points must have x, y and z last, not the shape {points.shape}")
    shape, points = points.shape[:-1], points.reshape(-1, 3)
    pixels, visible = np.empty((len(points), 2)), np.zeros(len(points), np.bool_)
    for first in range(0, len(points), _BATCH):
        batch = slice(first, first + _BATCH)
        with np.errstate(all="ignore"):
            projected = view.project(points[batch])
            places, ahead = projected[:, :2], projected[:, 2]
            if not view.orthographic:
                places[~(ahead > 0)] = np.nan
            inside = np.flatnonzero(((places >= 0) & (places < view.size)).all(axis=1))
            columns, rows = places[inside].astype(np.int64).T
            limit = _farthest_in_sight(view, depth, columns, rows, error)
        pixels[batch], visible[first + inside] = places - 0.5, ~(ahead[inside] > limit)
    return Projection(pixels.reshape(*shape, 2), visible.reshape(shape))


def _farthest_in_sight(view: View, depth: Floats32, x: Ints, y: Ints, error: float) -> Floats:
    """Metres ahead. The slack grows with the surface's slope, as a shadow map's bias does."""
    height, width = depth.shape

    def ahead(right: int, down: int) -> Floats:
        drawn = depth[(y + down).clip(0, height - 1), (x + right).clip(0, width - 1)].astype(float)
        metres = NEAR / drawn if view.depth_range is None else (1 - drawn) * view.depth_range
        return np.where(drawn > 0, metres, np.inf)

    own = ahead(0, 0)
    pixel = (np.ones_like(own) if view.orthographic else own) / view.focal
    slopes = []
    for right, down, place, side in ((1, 0, x, width), (0, 1, y, height)):
        before, after = own - ahead(-right, -down), ahead(right, down) - own
        before, after = np.where(place, before, after), np.where(place < side - 1, after, before)
        slope = np.minimum(abs(before), abs(after))
        slopes.append(np.where(before * after > 0, slope, np.fmin(slope, _STEEPEST_RIDGE * pixel)))
    farthest: Floats = own + _LEAST_SLACK + (error + 0.7) * (pixel + np.hypot(*slopes))
    return farthest
