"""Finds trees in canopy heights: local maxima in a window that grows with the height.

After Popescu and Wynne 2004. A canopy that is too even to have tops is then filled with trees.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from farfield.aliases import Box, Floats, Ints
from farfield.catalog.datasets.plants import TALLEST, Plants
from farfield.sources import boxes
from farfield.sources.plants.reader import as_heights
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source

MARGIN = 48.0
"""Metres around a box that decide its trees."""
_FILLING_ROUNDS = 3


class Trees(NamedTuple):
    xy: Floats
    heights: Floats
    crowns: Floats


def read_trees(dataset: Plants, sources: Sequence[Source], box: Box, step: float) -> Trees:
    """The trees whose stems lie in a box, from heights sampled every `step` metres."""
    grid = mosaic.SampleGrid(step / 2, step / 2, step, step)
    column, row, columns, rows = grid.window(boxes.grown(box, MARGIN))
    heights = mosaic.read_heights(as_heights(dataset), sources, grid, column, row, columns, rows)
    known = np.where(heights <= TALLEST, heights, 0).astype(np.float64)
    trees = find_trees(known, step, dataset.min_height, (column, row))
    inside = ((trees.xy >= box[:2]) & (trees.xy < box[2:])).all(axis=1)
    return Trees(*(values[inside] for values in trees))


def _crown_radius(heights: Floats) -> Floats:
    """The farthest that a crown spreads from its top."""
    return np.minimum(1.5 + 0.25 * heights, 10)


def find_trees(
    heights: Floats, step: float, least: float, start: tuple[int, int] = (0, 0)
) -> Trees:
    """Rows go north, and `start` is the first sample's column and row in the whole grid."""
    # Lidar leaves pits in crowns, and whole metres leave plateaus.
    usual = ndimage.median_filter(heights, 3)
    closed = np.where(heights < usual - 2, usual, heights) if step < 1.5 else heights
    rows, columns = np.nonzero(closed >= least)
    if not len(rows):
        return Trees(np.empty((0, 2)), np.empty(0), np.empty(0))
    cells = np.column_stack([columns, rows]) + start
    places, levels = (cells + 0.5) * step, closed[rows, columns]
    noise = np.sin(cells @ (12.9898, 78.233)) * 43758.5453 % 1
    scores = np.zeros(heights.shape)
    sharp, soft = (ndimage.gaussian_filter(closed, width / step) for width in (0.35, 1.5))
    scores[rows, columns] = (sharp + 0.1 * soft)[rows, columns] + 0.002 * noise

    even = (closed - ndimage.minimum_filter(closed, 3))[rows, columns] < 0.15 * step
    tops = np.empty(0, np.intp)
    distances, owners = np.full(len(rows), np.inf), np.zeros(len(rows), np.intp)
    for round_ in range(1 + _FILLING_ROUNDS):
        radii = np.where(even | (round_ > 0), 0.8 * _crown_radius(levels), 1.1 + 0.045 * levels)
        found = _maxima(scores, rows, columns, np.maximum(radii / step, 1.5))
        tops = np.concatenate([tops, found])
        distances, owners = KDTree(places[tops]).query(places)
        claimed = distances <= np.maximum(_crown_radius(levels[tops])[owners], step)
        if claimed.all():
            break
        scores[rows[claimed], columns[claimed]] = 0
        scores *= ndimage.binary_opening(scores > 0, np.ones((2, 2)))  # A fringe is no tree.

    tallest = ndimage.maximum_filter(heights, 3)[rows[tops], columns[tops]]
    tallest = tallest if step < 1.5 else levels[tops]
    areas = np.bincount(owners[claimed], minlength=len(tops)) * step**2
    # Crowns reach into each other, so each is wider than its share of the ground.
    crowns = np.clip(2.4 * np.sqrt(areas / np.pi), 0.2 * tallest, 1.6 * tallest)
    # Stems do not stand on a grid.
    jitter = np.column_stack([noise[tops], noise[tops] * 97 % 1]) - 0.5
    return Trees(places[tops] + 0.8 * step * jitter, tallest, np.minimum(crowns, TALLEST))


def _maxima(scores: Floats, rows: Ints, columns: Ints, radii: Floats) -> Ints:
    """Which of the samples have no higher score within their radius."""
    own = scores[rows, columns]
    found = np.flatnonzero((own > 0) & (own == ndimage.maximum_filter(scores, 3)[rows, columns]))
    reach = int(radii.max())
    padded = np.pad(scores, reach)
    for up, right in np.ndindex(2 * reach + 1, 2 * reach + 1):
        higher = padded[rows[found] + up, columns[found] + right] > own[found]
        found = found[~higher | (np.hypot(up - reach, right - reach) > radii[found])]
    return found
