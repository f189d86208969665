"""Detects the roof shapes in a patch of a surface model, and the samples that buildings cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats, Floats32, Ints32, Mask
from farfield.processing.reconstruction.oriented_points import estimate_slopes, roof_points
from farfield.processing.reconstruction.primitives import PLANE, heights_on
from farfield.processing.reconstruction.ransac import Criteria, detect_shapes
from farfield.processing.reconstruction.roof_filter import RoofEvidence, are_roofs
from farfield.processing.reconstruction.settings import FitSettings

NO_BUILDING, UNSHAPED = -2, -1
"""Labels beside the shapes' own: no building, and a part of one that fits no shape."""

SQUARE = np.ones((3, 3), np.bool_)


class Roofs(NamedTuple):
    labels: Ints32
    shapes: Floats


def find_roofs(heights: Floats32, ground: Floats32, settings: FitSettings) -> Roofs:
    """Cars are too low, and vegetation is too rough or too round, to count as a roof."""
    above = heights - ground
    raised = above > 0.8 * settings.min_height
    slopes, noise = estimate_slopes(heights)
    if noise > settings.roofs.distance:
        noise = 0.0  # That is no noise but a forest, with no open ground to measure on.
    criteria = settings.roofs._replace(distance=max(settings.roofs.distance, 2.5 * noise))
    labels, shapes = _detect(heights, slopes, raised, criteria)
    labels, shapes = _split_shallow(Roofs(labels, shapes), heights, slopes, criteria, noise)
    evidence = RoofEvidence(heights, slopes, above, raised, noise)
    keep = are_roofs(labels, shapes, evidence, replace(settings, roofs=criteria))
    labels = np.append(np.where(keep, np.cumsum(keep) - 1, UNSHAPED), UNSHAPED)[labels]
    covered = _covered(labels >= 0, heights, raised, settings)
    return Roofs(np.where(covered, labels, NO_BUILDING).astype(np.int32), shapes[keep])


def _detect(heights: Floats32, slopes: Floats32, chosen: Mask, criteria: Criteria) -> Roofs:
    cloud = roof_points(heights, slopes, chosen)
    found, shapes = detect_shapes(cloud, criteria)
    labels = np.full(heights.shape, UNSHAPED, np.int32)
    x, y = cloud.points[:, :2].T.astype(np.intp)
    labels[y, x] = found
    return Roofs(labels, shapes)


def _split_shallow(
    roofs: Roofs, heights: Floats32, slopes: Floats32, criteria: Criteria, noise: float
) -> Roofs:
    """One plane can pass for several faces of a low-pitched roof. Where a plane fits worse than the
    noise explains, look again with a narrower angle, and take what then fits much better."""
    labels, shapes = roofs
    shaped = labels >= 0
    before = np.nan_to_num(heights - heights_on(labels, shapes)) ** 2
    excess = before - max(1.3 * noise, criteria.distance / 5) ** 2
    poor = (np.bincount(labels[shaped], excess[shaped], len(shapes)) > 0) & (shapes[:, 0] == PLANE)
    doubted = np.append(poor, False)[labels]
    narrow = criteria._replace(angle=0.4 * criteria.angle, curved=False)
    again = _detect(heights, slopes, doubted, narrow)
    after = (heights - heights_on(*again)) ** 2
    gain = np.where(np.isnan(after), -(criteria.distance**2), before / 2 - after)
    regions, _ = ndimage.label(doubted)
    better = doubted & (np.bincount(regions.ravel(), gain.ravel()) > 0)[regions]
    relabelled = np.where(again.labels < 0, UNSHAPED, again.labels + len(shapes))
    labels = np.where(better, relabelled, labels)
    return Roofs(labels, np.concatenate([shapes, again.shapes]))


def _covered(roof: Mask, heights: Floats32, raised: Mask, settings: FitSettings) -> Mask:
    """The roof shapes with what lies between them: dormers, chimneys, gutters and small voids."""
    reach = max(round(settings.roofs.area**0.5 / 2), 1)
    margin = np.pad(roof, reach)
    closed = ndimage.minimum_filter(ndimage.maximum_filter(margin, 2 * reach + 1), 2 * reach + 1)
    covered = closed[reach:-reach, reach:-reach] & (raised | np.isnan(heights))
    # Eaves, parapets and mansards are too narrow for a shape. A tree against the wall is wider.
    rest = raised & ~covered
    thin = rest & ~ndimage.binary_dilation(_opened(rest, 2 * reach), SQUARE)
    steps = max(reach // 2, 1)
    covered = ndimage.binary_dilation(covered, SQUARE, iterations=steps, mask=thin | covered)
    covered |= _enclosed(covered, raised | np.isnan(heights), settings)
    # Fences and hedges go, and the tips of corners stay.
    return np.asarray(ndimage.binary_dilation(_opened(covered, 3), mask=covered))


def _opened(mask: Mask, size: int) -> Mask:
    return np.asarray(ndimage.grey_opening(mask, size=size, mode="constant"))


def _enclosed(covered: Mask, solid: Mask, settings: FitSettings) -> Mask:
    """Holes too small for a yard, and raised patches that are mostly surrounded by roofs."""
    holes, count = ndimage.label(~covered)
    tiny = np.bincount(holes.ravel(), minlength=count + 1) < settings.roofs.area / 2
    patches, count = ndimage.label(solid & ~covered)
    padded, inside = np.pad(patches, 1), np.pad(covered, 1)
    rim, contact = np.zeros(count + 1), np.zeros(count + 1)
    for side in (np.s_[:-2, 1:-1], np.s_[2:, 1:-1], np.s_[1:-1, :-2], np.s_[1:-1, 2:]):
        rim += np.bincount(patches[padded[side] == 0], minlength=count + 1)
        contact += np.bincount(patches[inside[side]], minlength=count + 1)
    small = np.bincount(patches.ravel(), minlength=count + 1) < 25 * settings.roofs.area
    surrounded = small & (contact > 0.6 * rim)
    surrounded[0] = False
    return np.asarray(tiny[holes] | surrounded[patches])
