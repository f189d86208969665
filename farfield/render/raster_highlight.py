"""Highlights the cells of a grid, such as a viewshed, with no build."""

import numpy as np

from farfield.aliases import Floats, Mask
from farfield.render.engine import Engine
from farfield.render.highlights import Highlight
from farfield.render.semantics.draw import ContourTexture

_SLACK = 0.6
"""Cells by which what is tinted may lie over or under its cell's height."""


class RasterHighlight:
    def __init__(self, engine: Engine) -> None:
        self.engine, self._texture = engine, ContourTexture(engine.pipelines, engine.device.wait)

    def show(
        self,
        heights: Floats,
        grounded: Mask,
        west: float,
        north: float,
        resolution: float,
        tint: tuple[float, float, float, float],
    ) -> None:
        """Tint what is near each cell's height, if that is no NaN; where `grounded`, all below too.

        So walls, and the ground under a tree, do not take the tint of the cell that they are in.
        """
        from scipy import ndimage

        engine, (rows, columns), side = self.engine, heights.shape, max(*heights.shape, 16)
        low, high = engine.scene.bounds[2] - 1, engine.scene.bounds[5] + 1
        # A height-contour map of one page, whose block starts in the second row.
        texels = np.zeros((1, side + 1, side, 4), np.uint16)
        texels[0, 0, 0, :3] = 0, 1, side
        slack = _SLACK * resolution + (high - low) / 30_000  # for rounding to 16 bits
        uphill = ndimage.maximum_filter(
            np.where(grounded, heights, low), 3
        )  # a cliff is all tinted
        spans = np.dstack([np.where(grounded, low, heights), np.where(grounded, uphill, heights)])
        spans += -slack, slack
        shares = np.nan_to_num(((spans[::-1] - low) / (high - low)).clip(0, 1))
        texels[0, 1 : rows + 1, :columns, :2] = 65535 * shares
        self._texture.fill(texels)
        assert self._texture.bindings
        corner = np.array([west, north - rows * resolution, low])
        box = np.array([corner, (west + columns * resolution, north, high)])
        values = np.array([1 / (side * resolution), 1 / (high - low), 1, 0, 1, 1, 2 * slack, 0])
        engine.own_highlights = [Highlight(self._texture.bindings, box, values, tint)]
        engine.touch()

    def clear(self) -> None:
        if self.engine.own_highlights:
            self.engine.own_highlights = []
            self.engine.touch()
