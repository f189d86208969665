"""The shade of layers that have no triangles on the host, such as plants and points.

Their depth is drawn along the rays, and each ray looks up its texel.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Mask
from farfield.analysis.grid import CellGrid
from farfield.analysis.shared_surface import SharedSurface
from farfield.analysis.subject import Subject
from farfield.lod.camera import View, corners

if TYPE_CHECKING:
    from farfield.analysis.surface import Heights

_MOST_TEXELS = 2048
"""Along a side. Points that lie further apart get larger ones."""


class DrawnCaster(NamedTuple):
    layer: str
    origin: Floats
    """What the boxes and the rays' starts count from."""
    boxes: Floats
    """Around all of it that the rays may meet."""
    texel: float
    roughness: float
    """Metres above a ray's start within which a hit is taken for the start's own surface."""


class DrawnLayers:
    """Opens a device when it is first needed. Threads share it, and a copy opens its own."""

    def __init__(self, subject: Subject) -> None:
        self._surface = SharedSurface(subject)

    def heights(self, layers: Sequence[str], grid: CellGrid) -> "Heights":
        """The top of these layers at the cells' centres."""
        place = grid.west, grid.north, grid.resolution, grid.shape
        return self._surface.opened().heights(*place, on=layers, error=grid.resolution / 4)

    def clear(self, caster: DrawnCaster, points: Floats32, axes: Floats) -> Mask:
        """Whether each ray, along the last of `axes`, misses it. `points` has rows of x, y, z."""
        layer, origin, boxes, texel, roughness = caster
        clear, along = np.ones(points.shape[1], np.bool_), axes.astype(np.float32) @ points
        spans = corners(boxes[:, 0], boxes[:, 1]) @ axes.T
        low, high = spans.min(axis=1), spans.max(axis=1)
        met = (high >= along.min(axis=1)).all(axis=1)
        met &= (low[:, :2] <= along[:2].max(axis=1)).all(axis=1)
        if not met.any():
            return clear
        low, high = low[met].min(axis=0), high[met].max(axis=0)
        behind = (along <= high[:, None]).all(axis=0) & (along[:2] >= low[:2, None]).all(axis=0)
        if not behind.any():
            return clear
        u, v, w = along[:, behind]
        while max(np.ptp(u), np.ptp(v)) > _MOST_TEXELS * texel:
            texel *= 2
        # Either of two rays may be blocked: one that starts above the roughness, and the ray itself
        # beyond that height. The first alone shortens shadows, and the second leaks beside walls.
        places = np.array([u, v, v + roughness * axes[1, 2]])
        # Texels count from the origin, so a change elsewhere leaves a ray's answer as it is.
        columns, rows, raised = np.floor(places / texel).astype(np.int64)
        left, right, bottom, top = columns.min(), columns.max() + 1, rows.min(), raised.max() + 1
        front, reach = high[2] + 1, high[2] + 2 - float(w.min())
        window = left * texel, right * texel, bottom * texel, top * texel
        size = int(right - left), int(top - bottom)
        view = View(origin + front * axes[2], axes * [[1], [1], [-1]], size, window, reach)
        depth = self._surface.opened().depth(view, on=[layer]).values
        own = 1 - (front - w) / reach
        clear[behind] = (
            depth[top - 1 - rows, columns - left] <= own + roughness / axes[2, 2] / reach
        ) & (depth[top - 1 - raised, columns - left] <= own + roughness / reach)
        return clear

    def close(self) -> None:
        self._surface.close()
