"""Highlights the cells of a grid, such as a viewshed, with no build."""

import numpy as np

from farfield.aliases import Floats
from farfield.render.engine import Engine
from farfield.render.highlights import Highlight
from farfield.render.semantics.draw import ContourTexture

_ANY_MARGIN = 1e9
"""So that no pixel looks behind itself, which would tint the edges of what hides a cell."""


class RasterHighlight:
    def __init__(self, engine: Engine) -> None:
        self.engine, self._texture = engine, ContourTexture(engine.pipelines, engine.device.wait)

    def show(
        self,
        floors: Floats,
        west: float,
        north: float,
        resolution: float,
        tint: tuple[float, float, float, float],
    ) -> None:
        """Tint all over each cell's floor: nothing for NaN, and everything for minus infinity."""
        engine, (rows, columns), side = self.engine, floors.shape, max(*floors.shape, 16)
        low, high = engine.scene.bounds[2] - 1, engine.scene.bounds[5] + 1
        # A height-contour map of one page, whose block starts in the second row.
        texels = np.zeros((1, side + 1, side, 4), np.uint16)
        texels[0, 0, 0, :3] = 0, 1, side
        shares = np.nan_to_num(((floors[::-1] - low) / (high - low)).clip(0, 1), nan=1.0)
        block = texels[0, 1 : rows + 1, :columns]
        block[..., 0], block[..., 1] = 65535 * shares, 65535
        self._texture.fill(texels)
        assert self._texture.bindings
        corner = np.array([west, north - rows * resolution, low])
        box = np.array([corner, (west + columns * resolution, north, high)])
        values = np.array([1 / (side * resolution), 1 / (high - low), 1, 0, 1, 1, _ANY_MARGIN, 0])
        engine.own_highlights = [Highlight(self._texture.bindings, box, values, tint)]
        engine.touch()

    def clear(self) -> None:
        if self.engine.own_highlights:
            self.engine.own_highlights = []
            self.engine.touch()
