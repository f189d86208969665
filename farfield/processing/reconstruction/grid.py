"""The grid of samples that a reconstruction works on."""

import math
from collections.abc import Sequence

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.reconstruction import Reconstruction
from farfield.sources.raster.grid import SampleGrid, grid_of
from farfield.sources.survey import Source

CELL = 512
"""Samples along a cell."""
FINEST_DEFAULT = 0.25


def working_grid(dataset: Elevation, sources: Sequence[Source], keys: Reconstruction) -> SampleGrid:
    """The surface's own grid if possible, since resampling blurs the walls."""
    grid = grid_of(dataset, sources)
    fine, coarse = sorted((grid.dx, grid.dy))
    if keys.resolution is None and fine >= 0.8 * FINEST_DEFAULT and coarse <= 1.25 * fine:
        return grid
    resolution = keys.resolution or max(fine, FINEST_DEFAULT)
    return grid_of(dataset.model_copy(update={"resolution": resolution}), sources)


def spacing_of(grid: SampleGrid) -> float:
    return math.sqrt(grid.dx * grid.dy)
