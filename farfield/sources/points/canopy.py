"""Canopy heights from lidar: the highest return of a plant in each cell, above the ground."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32, Ints
from farfield.sources.points.base import PointBatch

_UNCLASSIFIED, _PLANTS, _TREES, _BUILDING = (0, 1), (3, 4, 5), (4, 5), 6
_OVER_ROOFS = 2.0
"""Metres. What is unclassified and no higher over a roof is a chimney, a gutter or a wall."""


class Returns(NamedTuple):
    """Each cell's lowest return, and its highest of plants and of buildings; NaN for none."""

    lowest: Floats32
    plants: Floats32
    buildings: Floats32
    total: Floats32
    split: Floats32
    """How many returns it has, and how many of those are of pulses with several."""

    @classmethod
    def none(cls, cells: int) -> "Returns":
        return cls(*np.full((3, cells), np.nan, np.float32), *np.zeros((2, cells), np.float32))

    def add(self, batch: PointBatch, cells: Ints, counts: Ints) -> None:
        """`counts` has the returns of each class in the whole file."""
        z = batch.xyz[:, 2].astype(np.float32)
        plant = np.isin(batch.classes, _PLANTS + _UNCLASSIFIED * (not _has_trees(counts)))
        built = batch.classes == _BUILDING
        np.add.at(self.total, cells, np.float32(1))
        np.add.at(self.split, cells[batch.split], np.float32(1))
        np.fmin.at(self.lowest, cells, z)
        np.fmax.at(self.plants, cells[plant], z[plant])
        np.fmax.at(self.buildings, cells[built], z[built])


def _has_trees(counts: Ints) -> bool:
    return bool(counts[list(_TREES)].any())


def above_ground(
    returns: Returns, ground: Floats32, counts: Ints, cell: float, z_unit: float
) -> Floats32:
    """0 where no plant grows, and NaN where there is no return. `cell` is in metres."""
    from scipy import ndimage

    lowest, tops, buildings = (values.reshape(ground.shape) for values in returns[:3])
    heights = np.nan_to_num(tops - ground).clip(0)
    if not _has_trees(counts):  # Many surveys class no plants, and some no buildings either.
        raised = heights * z_unit > 1.5
        # Pulses pass through a crown, but not through a whole patch of roof.
        solid = raised & ((lowest - ground) * z_unit > 1.5)
        solid &= (returns.split < 0.2 * returns.total).reshape(ground.shape)
        # Where the file counts no returns, only shape tells, and it must be plainer.
        steepest = 2.0 if returns.split.any() else 1.2
        solid &= (tops - lowest) * z_unit < 0.3 + steepest * cell
        solid = ndimage.binary_opening(solid, np.ones((3, 3)))
        roofs = np.fmax(buildings, ndimage.maximum_filter(np.where(solid, tops, -np.inf), 3))
        raised &= tops > ndimage.maximum_filter(roofs, 3) + _OVER_ROOFS / z_unit
        if cell < 1.5:  # Poles and wires are thinner than any crown.
            raised &= ndimage.binary_opening(raised | np.isnan(lowest), np.ones((2, 2)))
        heights *= raised
    return np.where(np.isnan(lowest), np.float32("nan"), heights)
