"""The demo's landscape, as the modules that fill it see it. Coordinates are metres of `crs`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage

Grid = NDArray[np.float32]
Point = tuple[float, float, float]


@dataclass(frozen=True)
class Site:
    """A rectangle of dry land that is kept free for one use."""

    west: float
    south: float
    east: float
    north: float

    @property
    def centre(self) -> tuple[float, float]:
        return (self.west + self.east) / 2, (self.south + self.north) / 2

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        return self.west, self.south, self.east, self.north


@dataclass(frozen=True)
class Landscape:
    """Mountains around a valley with a lake, and a town at the lake's end."""

    crs: str
    extent: Site
    spacing: float
    heights: Grid
    """At the centres of cells, rows from north to south."""
    woodland: Grid
    """On the same grid: how much of the ground trees cover, 0 to 1."""
    drainage: Grid
    """On the same grid: the square metres that drain through each cell."""
    water: Grid
    """On the same grid: metres to the nearest shore, positive on the lake and the river."""
    town: Site
    """Nearly level. The imagery shows its streets."""
    blocks: NDArray[np.float64]
    """(n, 4, 2): the corners of the town's blocks, anticlockwise, inside the pavements."""
    parks: NDArray[np.float64]
    """(n, 4, 2): blocks to plant instead of building on."""
    street: NDArray[np.float64]
    """(n, 2): the centre line of the avenue, which is 24 m wide between the blocks."""
    road: NDArray[np.float64]
    """(n, 2): the centre line of the country road, from the avenue down the valley."""
    forest: Site
    """A wooded slope near the town; `woodland_at` tells where its trees stand."""
    scan: Site
    """A level meadow by the lake, for a laser scan."""
    survey: Site
    """A level meadow beside the town, for a village known only by its surface model."""
    eye: Point
    target: Point

    def height_at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        return self.sample(self.heights, x, y)

    def woodland_at(self, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        return self.sample(self.woodland, x, y)

    def sample(self, grid: Grid, x: ArrayLike, y: ArrayLike) -> NDArray[np.float64]:
        """Bilinear values of one of the grids."""
        column, row = np.broadcast_arrays(
            (np.asarray(x) - self.extent.west) / self.spacing - 0.5,
            (self.extent.north - np.asarray(y)) / self.spacing - 0.5,
        )
        places = [row.ravel(), column.ravel()]
        values = ndimage.map_coordinates(grid, places, np.float64, order=1, mode="nearest")
        return np.reshape(values, row.shape)
