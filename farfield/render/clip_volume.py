"""A volume that one pass cuts out of what all passes draw. `spirv/include/clip.glsl` tests it."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Mask, Rows
from farfield.vk.memory import Image

_MARGIN_METRES = 1.0


class ClipVolume(NamedTuple):
    map: Image
    """A height-contour map, as `spirv/include/contours.glsl` describes it."""
    origin: Floats
    """Of the map, in the scene."""
    layout: Floats
    """The map's eight numbers, for `view.clip_layout`."""
    boxes: Floats
    """Rows of west, south, east and north, which together cover the volume."""
    exempt: frozenset[str] = frozenset()
    """The layers that are drawn whole all the same."""

    def touches(self, nodes: Rows) -> Mask:
        """Which nodes may reach into it."""
        boxes, reach = self.boxes, nodes["error"][:, None] + _MARGIN_METRES
        west, south = (nodes["low"][:, :2] - reach).T[..., None]
        east, north = (nodes["high"][:, :2] + reach).T[..., None]
        across = (west <= boxes[:, 2]) & (east >= boxes[:, 0])
        return np.asarray((across & (south <= boxes[:, 3]) & (north >= boxes[:, 1])).any(axis=1))
