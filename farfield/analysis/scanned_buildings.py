"""Makes a scan's buildings solid. From the air it has few points on walls, so rays would pass."""

from functools import reduce

import numpy as np

from farfield.aliases import Box, Floats, Floats32
from farfield.analysis.grid import CellGrid
from farfield.analysis.shared_surface import SharedSurface
from farfield.analysis.subject import Subject
from farfield.catalog.points.model import Points

_BUILDING = 6
"""The class of ASPRS."""
_INSET, _UNDER = 0.3, 0.15
"""Metres within a roof's edge and under it. The roof itself is left to its points."""
_WALL = 1.0
"""Metres. A smaller step is left to the points too."""
_REACH = 320
"""Samples around a box."""


class ScannedBuildings:
    """Those of the `layers` that have the class. Threads share it, and it can be pickled."""

    def __init__(self, subject: Subject) -> None:
        entries, declared = subject.scene.manifest.representations, subject.declarations
        self.layers = [
            name
            for name in subject.layers
            if isinstance(keys := declared[name], Points) and keys.shown_classes()[_BUILDING]
            if _BUILDING in entries[name].info.get("classes", ())
        ]
        look = subject.look | {f"{name}.classes": [_BUILDING] for name in self.layers}
        self._surface = SharedSurface(subject, {"layers": self.layers, "look": look})
        self._floor = np.float32(subject.scene.bounds[2] - _WALL)

    def heights(self, cells: CellGrid, inset: float = _INSET) -> Floats32:
        """Below which all is solid, at the cells' centres. Beside buildings, under the scene.

        They end `inset` metres within the roofs.
        """
        from scipy import ndimage

        steps = int(inset / cells.resolution + 0.5)
        wider = cells.grown(steps)
        roofs = self._surface.opened().heights(
            wider.west, wider.north, wider.resolution, wider.shape
        )
        filled = np.fmax(roofs.values, self._floor)
        lowest = ndimage.minimum_filter(filled, 2 * steps + 1)
        return np.asarray(lowest[wider.slices(cells)] - np.float32(_UNDER))

    def walls(self, box: Box, cell: float) -> Floats:
        """The triangles of those in and near a box. Further off, few rays run under a roof."""
        step = max(cell / 3, _INSET)
        cells = CellGrid(0.0, 0.0, step, 1, 1).covering(box).grown(_REACH)
        heights = self.heights(cells, inset=step)  # A wall leans out by a step.
        corners = heights[:-1, :-1], heights[:-1, 1:], heights[1:, :-1], heights[1:, 1:]
        rise = reduce(np.maximum, corners) - reduce(np.minimum, corners)
        row, column = np.nonzero(rise >= _WALL)
        row, column = (
            np.add.outer(row, [0, 1, 1, 0, 1, 0]),
            np.add.outer(column, [0, 0, 1, 0, 1, 1]),
        )
        found = np.stack([cells.x[column], cells.y[row], heights[row, column]], axis=2)
        return found.reshape(-1, 3, 3)

    def close(self) -> None:
        self._surface.close()
