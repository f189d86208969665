"""Tells roof shapes from false detections on trees, cars and blurred walls."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Array, Floats, Floats32, Ints32, Mask
from farfield.processing.reconstruction.primitives import PLANE, SPHERE, heights_on
from farfield.processing.reconstruction.settings import FitSettings

SURE_SIZE = 6
"""A plane this many times the least area is a roof, and no chance alignment of leaves."""
SMOOTH = 0.3
"""So is one that fits within this share of the distance, or the noise, with half the support."""
MIN_SUPPORT = 0.6
"""Any other shape needs this share of the raised samples around it to fit shapes, and less than
this share of those to be parts of a tree's crown.
"""
CROWN_BEND = 10.0
"""A crown bends down in every direction, with at most this radius in metres; a ridge in one."""
LARGEST_CROWN = 5.5
"""Metres of radius. A smaller sphere is a tree, unless roofs surround it."""


class RoofEvidence(NamedTuple):
    heights: Floats32
    slopes: Floats32
    above_ground: Floats32
    raised: Mask
    noise: float


def are_roofs(
    labels: Ints32, shapes: Floats, evidence: RoofEvidence, settings: FitSettings
) -> Mask:
    """For each shape, whether it is part of a roof. Labels are -1 where there is no shape."""
    shaped = labels >= 0
    owners = labels[shaped]
    sizes = np.bincount(owners, minlength=len(shapes))
    window = 2 * round(settings.roofs.area**0.5) + 1
    nearby = ndimage.uniform_filter(evidence.raised.astype(np.float32), window) + 1e-6

    def mean(values: Array) -> Floats:
        return np.bincount(owners, values[shaped], len(shapes)) / np.maximum(sizes, 1)

    def support(chosen: Mask) -> Floats:
        marked = np.append(chosen, False).astype(np.float32)[labels]
        return mean(ndimage.uniform_filter(marked, window) / nearby)

    plane = shapes[:, 0] == PLANE
    upward = np.where(plane, shapes[:, 6], 0.7)
    roughness = upward * np.sqrt(mean((evidence.heights - heights_on(labels, shapes)) ** 2))
    smooth = roughness < max(SMOOTH * settings.roofs.distance, 1.2 * evidence.noise)
    large = sizes >= SURE_SIZE * settings.roofs.points * np.where(plane, 1, 4)
    ball = (shapes[:, 0] == SPHERE) & (shapes[:, 7] * settings.spacing < LARGEST_CROWN)
    fitted = support(sizes > 0)
    sure = (large | (smooth & (fitted > MIN_SUPPORT / 2))) & ~ball

    xx, xy, yy = map(mean, _curvatures(evidence, window // 2 | 1))
    domed = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy) < -settings.spacing / CROWN_BEND
    crowns = ball | (domed & plane & ~sure)
    likely = (fitted > MIN_SUPPORT) & (support(crowns) < MIN_SUPPORT * fitted)

    inner = ndimage.minimum_filter(labels, 3) == ndimage.maximum_filter(labels, 3)
    blurred_wall = (upward < 0.45) & (mean(inner) < 0.15)
    high = mean(evidence.above_ground) >= settings.min_height
    return np.asarray((sure | likely) & high & ~blurred_wall)


def _curvatures(evidence: RoofEvidence, window: int) -> list[Floats32]:
    """The second derivatives xx, xy and yy, from the slopes so that steps do not count."""
    weight = ndimage.uniform_filter(evidence.raised.astype(np.float32), window) + 1e-6
    derivatives = []
    for slope in np.clip(np.moveaxis(evidence.slopes, -1, 0), -2, 2):
        smooth = ndimage.uniform_filter(slope * evidence.raised, window) / weight
        derivatives += [ndimage.correlate1d(smooth, [-0.5, 0, 0.5], axis) for axis in (1, 0)]
    xx, xy, yx, yy = derivatives
    return [xx, (xy + yx) / 2, yy]
