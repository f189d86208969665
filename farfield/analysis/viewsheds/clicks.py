"""Viewsheds for the viewer: small ones around a point, on a device that stays open between them."""

from typing import TYPE_CHECKING

import numpy as np

from farfield.aliases import Vector
from farfield.analysis.grid import CellGrid
from farfield.analysis.raster import AnalysisRaster
from farfield.analysis.subject import Subject
from farfield.analysis.viewsheds.counting import counted
from farfield.analysis.viewsheds.sightlines import Sightlines
from farfield.analysis.viewsheds.viewshed import EYE_HEIGHT, observers_seeing, sight_rules

if TYPE_CHECKING:
    from farfield.analysis.surface import Surface

CELLS_ACROSS = 512


class ClickViewsheds:
    """For one subject, and one thread at a time."""

    def __init__(self, subject: Subject) -> None:
        self.subject = subject
        self._surface: Surface | None = None

    def at(
        self, point: Vector, radius: float, height: float = EYE_HEIGHT, cells: int = CELLS_ACROSS
    ) -> AnalysisRaster:
        """What an eye `height` above a picked point sees: 1 or 0 in `cells` rows and columns."""
        rules = sight_rules(self.subject, radius=radius)
        x, y, z = point
        grid = CellGrid(x - radius, y + radius, 2 * radius / cells, cells, cells)
        sight = Sightlines(self.subject, grid, rules, self._surface)
        try:
            # The picture's terrain is coarser than the true one, so the point may lie under that.
            eye = [x, y, float(np.fmax(z, sight.ground_under(np.array([[x, y]]))[0])) + height]
            raster = AnalysisRaster(grid, observers_seeing(1), self.subject, {"eyes": [eye]})
            return raster._filled(counted(sight, np.array([eye])), None)
        finally:
            self._surface = sight.opened

    def close(self) -> None:
        if self._surface:
            self._surface.close()
            self._surface = None
