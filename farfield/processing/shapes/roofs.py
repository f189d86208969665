"""Find the roof shapes in a piece of a surface model, and the samples that buildings cover."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from farfield.processing.kernels.lifting import estimate_slopes, lift_roofs
from farfield.processing.kernels.primitives import PLANE, heights_on
from farfield.processing.kernels.shape_ransac import detect_shapes
from farfield.processing.shapes.settings import Settings

OPEN, UNSHAPED = -2, -1
"""Labels beside the shapes' own: no building, and a part of one that fits no shape."""

CERTAIN_SIZE = 6
"""A shape this many times the least area is no chance alignment of leaves."""
SMOOTH = 0.3
"""A smaller one must fit within this share of the distance, on average, or else..."""
GOOD_COMPANY = 0.6
"""...this share of what is raised around it must fit shapes too."""
SQUARE = np.ones((3, 3), np.bool_)


class Roofs(NamedTuple):
    labels: NDArray[np.int32]
    shapes: NDArray[np.float64]


def find_roofs(
    heights: NDArray[np.float32], ground: NDArray[np.float32], settings: Settings
) -> Roofs:
    """Cars are too low, and vegetation is too rough, to count as a roof."""
    above = heights - ground
    raised = above > 0.8 * settings.min_height
    slopes, noise = estimate_slopes(heights)
    criteria = settings.roofs._replace(distance=max(settings.roofs.distance, 2.5 * noise))
    cloud = lift_roofs(heights, slopes, raised)
    found, shapes = detect_shapes(cloud, criteria)
    labels = np.full(heights.shape, UNSHAPED, np.int32)
    x, y = cloud.points[:, :2].T.astype(np.intp)
    labels[y, x] = found
    keep = _are_roofs(Roofs(labels, shapes), heights, above, raised, criteria.distance, settings)
    labels = np.append(np.where(keep, np.cumsum(keep) - 1, UNSHAPED), UNSHAPED)[labels]
    covered = _covered(labels >= 0, heights, raised, settings)
    return Roofs(np.where(covered, labels, OPEN).astype(np.int32), shapes[keep])


def _are_roofs(
    roofs: Roofs,
    heights: NDArray[np.float32],
    above: NDArray[np.float32],
    raised: NDArray[np.bool_],
    distance: float,
    settings: Settings,
) -> NDArray[np.bool_]:
    labels, shapes = roofs
    shaped = labels >= 0
    owners = labels[shaped]
    sizes = np.bincount(owners, minlength=len(shapes))

    def mean(values: NDArray[np.floating] | NDArray[np.bool_]) -> NDArray[np.float64]:
        return np.bincount(owners, values[shaped], len(shapes)) / np.maximum(sizes, 1)

    window = 2 * round(settings.roofs.area**0.5) + 1
    nearby_shaped = ndimage.uniform_filter(shaped.astype(np.float32), window)
    nearby_raised = ndimage.uniform_filter(raised.astype(np.float32), window)
    company = mean(nearby_shaped / np.maximum(nearby_raised, 1e-6))
    leaning = np.where(shapes[:, 0] == PLANE, shapes[:, 6], 0.8)
    roughness = leaning * np.sqrt(mean((heights - heights_on(labels, shapes)) ** 2)) / distance
    plausible = (roughness < SMOOTH) | (company > GOOD_COMPANY)
    certain = sizes >= CERTAIN_SIZE * settings.roofs.count
    high = mean(above) >= settings.min_height
    return np.asarray(high & (certain | plausible))


def _covered(
    roof: NDArray[np.bool_],
    heights: NDArray[np.float32],
    raised: NDArray[np.bool_],
    settings: Settings,
) -> NDArray[np.bool_]:
    """The roof shapes with what lies between them: dormers, chimneys, gutters and small voids."""
    reach = max(round(settings.roofs.area**0.5 / 2), 1)
    margin = np.pad(roof, reach)
    closed = ndimage.minimum_filter(ndimage.maximum_filter(margin, 2 * reach + 1), 2 * reach + 1)
    covered = closed[reach:-reach, reach:-reach] & (raised | np.isnan(heights))
    # Eaves, parapets and mansards are too narrow for a shape. A tree against the wall is wider.
    rest = raised & ~covered
    thin = rest & ~ndimage.binary_dilation(_opened(rest, 2 * reach), SQUARE)
    covered = ndimage.binary_dilation(
        covered, SQUARE, iterations=max(reach // 2, 1), mask=thin | covered
    )
    return _opened(covered | _enclosed(covered, raised | np.isnan(heights), settings), 3)


def _opened(mask: NDArray[np.bool_], size: int) -> NDArray[np.bool_]:
    return np.asarray(ndimage.grey_opening(mask, size=size, mode="constant"))


def _enclosed(
    covered: NDArray[np.bool_], solid: NDArray[np.bool_], settings: Settings
) -> NDArray[np.bool_]:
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
