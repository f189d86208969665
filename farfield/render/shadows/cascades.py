"""Fits the sun's shadow maps to what a view can see."""

import math
from itertools import pairwise

import numpy as np

from farfield.aliases import Floats
from farfield.lod.camera import View, axes_towards, corners

MAX_RATIO = 4.5
BORDER_TEXELS = 8
SIZE_STEPS_PER_OCTAVE = 4


def fit_cascades(
    view: View, boxes: tuple[Floats, Floats], scene: Floats, sun: Floats, *, count: int, side: int
) -> list[View]:
    """Up to `count` views along the sun's rays, nearest first, over the `boxes` that are seen.

    `scene` is the corners of all that can cast a shadow.
    """
    if not len(boxes[0]):
        return []
    axes = axes_towards(-sun)
    points = corners(*boxes)
    ahead = (points - view.eye) @ view.axes[2]
    nearest, farthest = ahead.min(axis=1), ahead.max(axis=1)
    across = points @ axes[:2].T
    lows, highs = across.min(axis=1), across.max(axis=1)
    origins, directions = view.rays(*(np.array([(0, 0), (1, 0), (0, 1), (1, 1)]) * view.size).T)
    cascades = []
    for start, end in pairwise(_splits(view, float(nearest.min()), float(farthest.max()), count)):
        inside = (farthest >= start) & (nearest <= end)
        if not inside.any():
            continue
        slab = np.concatenate([origins + directions * start, origins + directions * end])
        part = slab @ axes[:2].T
        low = np.maximum(part.min(axis=0), lows[inside].min(axis=0))
        high = np.minimum(part.max(axis=0), highs[inside].max(axis=0))
        if (low <= high).all():
            cascades.append(_steady_view(low, high, axes, scene, side))
    return cascades


def fit_box(low: Floats, high: Floats, scene: Floats, sun: Floats, side: int) -> View:
    """One view along the sun's rays that covers a box."""
    axes = axes_towards(-sun)
    across = corners(low, high) @ axes[:2].T
    return _steady_view(across.min(axis=0), across.max(axis=0), axes, scene, side)


def _splits(view: View, near: float, far: float, count: int) -> list[float]:
    if view.orthographic:
        return [near, far]
    first = max(near, min(10.0, far / 50), 1e-3)
    # Rounded, so that the splits hold still while the camera moves a little.
    first = 2 ** (math.floor(2 * math.log2(first)) / 2)
    far = max(far, first * 1.01)
    count = min(count, math.ceil(math.log(far / first) / math.log(1.8)))
    ratio = min(math.ceil(4 * (far / first) ** (1 / count)) / 4, MAX_RATIO)
    return [max(near, 0.0), *(min(first * ratio**i, far) for i in range(1, count)), far]


def _steady_view(low: Floats, high: Floats, axes: Floats, scene: Floats, side: int) -> View:
    """Sizes come in steps and positions in whole texels, or shadows' edges would crawl."""
    needed = max(float((high - low).max()), 1e-3) * side / (side - 2 * BORDER_TEXELS)
    size = 2 ** (math.ceil(SIZE_STEPS_PER_OCTAVE * math.log2(needed)) / SIZE_STEPS_PER_OCTAVE)
    centre = np.round((low + high) / 2 / (size / side)) * (size / side)
    along = scene @ axes[2]
    margin = 0.01 * float(np.ptp(along)) + 1.0
    eye = np.array([*centre, along.min() - margin]) @ axes
    half, depth = size / 2, float(np.ptp(along)) + 2 * margin
    return View(eye, axes, (side, side), (-half, half, -half, half), depth)
