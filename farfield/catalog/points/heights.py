"""The points of a stored node, and the height of the surface that they sample."""

import math

import numpy as np

from farfield.aliases import Array, Floats, Ints, Rows
from farfield.catalog.place_bins import PlaceBins, bins_in
from farfield.catalog.points.model import Points
from farfield.catalog.points.payload import MASKED_CLASSES, POINT, STEPS, Slot
from farfield.catalog.traversal import Node, StoredTree
from farfield.jit import borrowing

_STEEPEST = 20.0
"""A farther point is taken for a nearer one only if it rises this much faster than it recedes.

The highest point within reach would lift every slope, and with it every volume.
"""


def points_of(tree: StoredTree, node: Node) -> tuple[Rows, Floats]:
    """With those that its planes replace; and their positions in the scene."""
    ranges = [np.zeros(0, POINT)]
    for slot in (Slot.POINTS, Slot.PLAIN):
        if node.record(slot) is not None:
            first, count = node.row["extra"][2 * slot : 2 * slot + 2].astype(int)
            ranges.append(tree.part(node, slot).view(POINT)[first : first + count])
    points = np.concatenate(ranges)
    return points, node.row["origin"] + node.row["scale"] * (points["position"] / STEPS)


def shown_class(keys: Points, classes: Array) -> Ints:
    """A merged point's commonest class, else its first other one that is shown, else -1."""
    shown = np.array(keys.shown_classes())
    commonest = (classes & 255).astype(np.int64)
    found = np.where(shown[commonest], commonest, -1)
    for label in np.flatnonzero(shown[:MASKED_CLASSES]) if not shown.all() else ():
        found[(found < 0) & (classes >> 8 + int(label) & 1 > 0)] = label
    return found


class PointSampler:
    """For `Kind.height_sampler`."""

    def __init__(self, tree: StoredTree, keys: Points) -> None:
        self._tree, self._keys = tree, keys
        self._filtered = not all(keys.shown_classes())

    def __call__(self, node: Node, bins: PlaceBins) -> tuple[Floats, Floats]:
        points, positions = points_of(self._tree, node)
        radii = points["spacing"] * (node.row["scale"][0] / 32)
        if self._filtered:
            kept = shown_class(self._keys, points["classes"]) >= 0
            positions, radii = positions[kept], radii[kept]
        heights, ranks = np.full((2, len(bins.x)), -np.inf)
        _take_nearest(bins, positions, radii, heights, ranks)
        return heights, ranks


@borrowing
def _take_nearest(
    bins: PlaceBins, positions: Floats, radii: Floats, heights: Floats, ranks: Floats
) -> None:
    for index in range(len(radii)):
        x, y, z, radius = (
            positions[index, 0],
            positions[index, 1],
            positions[index, 2],
            radii[index],
        )
        first, end, step, count = bins_in(bins, x - radius, y - radius, x + radius, y + radius)
        for row in range(first, end, step):
            for slot in range(bins.starts[row], bins.starts[row + count]):
                place = bins.order[slot]
                away = math.sqrt((bins.x[place] - x) ** 2 + (bins.y[place] - y) ** 2)
                if away <= radius and z - _STEEPEST * away > ranks[place]:
                    heights[place], ranks[place] = z, z - _STEEPEST * away
