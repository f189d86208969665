"""Estimates the ground under a surface model with a progressive morphological filter.

After Pingel, Clarke and McBride, "An Improved Simple Morphological Filter for the Terrain
Classification of Airborne LIDAR Data" (2013): as the window of an opening grows, a hill sinks
little by little, and a building all at once.
"""

import numpy as np
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from farfield.aliases import Floats32, Mask

STEEPEST_HILL = 0.25


def lowest_of_blocks(heights: Floats32, size: int) -> Floats32:
    """The least height in each block of size x size samples."""
    rows, columns = heights.shape
    padded = np.pad(heights, [(0, -rows % size), (0, -columns % size)], constant_values=np.nan)
    lowest: Floats32 = np.fmin.reduce(padded.reshape(-1, size, padded.shape[1]), axis=1)
    return np.asarray(np.fmin.reduce(lowest.reshape(len(lowest), -1, size), axis=2))


def enlarge(coarse: Floats32, size: int) -> Floats32:
    """Interpolate from the middles of blocks to their samples."""
    for axis in (0, 1):
        count = coarse.shape[axis]
        at = np.clip((np.arange(count * size) + 0.5) / size - 0.5, 0, count - 1)
        before = at.astype(np.intp)
        share = np.expand_dims((at - before).astype(np.float32), 1 - axis)
        after = np.minimum(before + 1, count - 1)
        coarse = coarse.take(before, axis) * (1 - share) + coarse.take(after, axis) * share
    return coarse


def fill_voids(heights: Floats32) -> Floats32:
    """Close voids smoothly, from ever coarser averages. With no height at all they stay."""
    void = np.isnan(heights)
    if void.all() or not void.any():
        return heights
    rows, columns = heights.shape
    padded = np.pad(heights, [(0, rows % 2), (0, columns % 2)], constant_values=np.nan)
    blocks = padded.reshape(len(padded) // 2, 2, -1, 2)
    with np.errstate(invalid="ignore"):
        coarse = np.nansum(blocks, axis=(1, 3)) / np.isfinite(blocks).sum(axis=(1, 3))
    filled = enlarge(fill_voids(coarse.astype(np.float32)), 2)[:rows, :columns]
    for _ in range(2):
        filled = ndimage.uniform_filter(np.where(void, filled, heights), 3, mode="nearest")
    return np.where(void, filled, heights)


def block_size(spacing: float) -> int:
    """Samples along a block of the estimate: about two metres, and a power of two."""
    return 1 << max(round(float(np.log2(2 / spacing))), 0)


def _hilltops(lowest: Floats32, raised: Mask, step: float) -> Mask:
    """Raised regions that join the ground without a step along most of their edge."""
    index = np.arange(lowest.size).reshape(lowest.shape)
    first = np.concatenate([index[:, :-1].ravel(), index[:-1].ravel()])
    second = np.concatenate([index[:, 1:].ravel(), index[1:].ravel()])
    rise = np.abs(lowest.flat[first] - lowest.flat[second])
    near, far = raised.flat[first], raised.flat[second]
    joined = near & far & (rise < step)
    links = coo_array((joined[joined], (first[joined], second[joined])), (index.size,) * 2)
    count, stretches = connected_components(links, directed=False)
    edge = (near != far) & np.isfinite(rise)
    owners = stretches[np.where(near, first, second)[edge]]
    walkable = np.bincount(owners, rise[edge] < step, count) > np.bincount(owners, None, count) / 2
    return np.asarray(walkable[stretches]).reshape(lowest.shape)


def estimate_ground(
    heights: Floats32, spacing: float, min_height: float, max_width: float
) -> Floats32:
    """The ground under whatever is at least `min_height` high and at most `max_width` wide."""
    size = block_size(spacing)
    lowest = lowest_of_blocks(heights, size)
    void = np.isnan(lowest)
    if void.all():
        return heights
    # A stray echo far below the ground would drag every window that holds it down.
    around = ndimage.rank_filter(np.where(void, np.inf, lowest), 2, size=5, mode="nearest")
    void |= lowest < around - min_height
    surface, raised, radius = np.where(void, np.inf, lowest), void.copy(), 0
    while 2 * radius * size < max_width:
        growth = 1 + radius // 6
        radius += growth
        eroded = ndimage.minimum_filter(surface, 2 * radius + 1, mode="nearest")
        eroded[void] = -np.inf
        opened = ndimage.maximum_filter(eroded, 2 * radius + 1, mode="nearest")
        raised |= surface > opened + 0.25 * min_height + STEEPEST_HILL * growth * size
        surface = np.where(void, np.inf, opened)
    raised &= void | ~_hilltops(lowest, raised & ~void, min(0.6 * size, 0.6 * min_height))
    ground = fill_voids(np.where(raised, np.float32(np.nan), lowest))
    return enlarge(ground, size)[: heights.shape[0], : heights.shape[1]]
