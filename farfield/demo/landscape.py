"""The landscape that each kind's demo data is placed in. Coordinates are metres of `crs`."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from farfield.aliases import Floats, Floats32, Vector


class MapRect(NamedTuple):
    """An axis-aligned rectangle on the map."""

    west: float
    south: float
    east: float
    north: float

    @property
    def centre(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2


@dataclass(frozen=True)
class Landscape:
    """Mountains around a valley with a lake, and a town at the lake's end."""

    crs: str
    extent: MapRect
    spacing: float
    heights: Floats32
    """At the centres of cells, rows from north to south."""
    woodland: Floats32
    """On the same grid: how much of the ground trees cover, 0 to 1."""
    drainage: Floats32
    """On the same grid: the square metres that drain through each cell."""
    water: Floats32
    """On the same grid: metres to the nearest shore, positive on the lake and the river."""
    town: MapRect
    """Nearly level. The imagery shows its streets."""
    blocks: Floats
    """(n, 4, 2): the corners of the town's blocks, anticlockwise, inside the pavements."""
    parks: Floats
    """(n, 4, 2): blocks to plant instead of building on."""
    street: Floats
    """(n, 2): the centre line of the avenue, which is 24 m wide between the blocks."""
    road: Floats
    """(n, 2): the centre line of the country road, from the avenue down the valley."""
    scan: MapRect
    """A level meadow by the lake, for a laser scan."""
    survey: MapRect
    """A level meadow beside the town, for a village known only by its surface model."""
    eye: Vector
    target: Vector

    def height_at(self, x: ArrayLike, y: ArrayLike) -> Floats:
        return self.sample(self.heights, x, y)

    def sample(self, grid: Floats32, x: ArrayLike, y: ArrayLike) -> Floats:
        """Bilinear values of one of the grids."""
        column, row = np.broadcast_arrays(
            (np.asarray(x) - self.extent.west) / self.spacing - 0.5,
            (self.extent.north - np.asarray(y)) / self.spacing - 0.5,
        )
        places = [row.ravel(), column.ravel()]
        values = ndimage.map_coordinates(grid, places, np.float64, order=1, mode="nearest")
        return np.reshape(values, row.shape)
