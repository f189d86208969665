"""The height of the ground under a point, such as the eye, where depth cannot tell it."""

import math
from collections.abc import Callable, Collection

from farfield.catalog.scene import Scene
from farfield.kinds import kind_of


class GroundProbe:
    def __init__(self, scene: Scene) -> None:
        self._lowest = scene.bounds[2]
        self.layers: Collection[str] | None = None
        """Those that are shown; None for all."""
        self.ceiling: Callable[[float, float], float] | None = None
        """The height at which a clip cuts off the ground at a place."""
        self._heights = {
            name: hook.load()(scene, name)
            for name, entry in scene.manifest.representations.items()
            if (hook := kind_of(entry.declaration).ground_height)
        }

    def __call__(self, x: float, y: float, z: float) -> float:
        """The more exact the nearer z is to it. Beside all ground, the scene's lowest point."""
        return max(self._lowest, self.height(x, y, z))

    def height(self, x: float, y: float, z: float) -> float:
        """Likewise, but minus infinity beside all ground."""
        shown = (name for name in self._heights if self.layers is None or name in self.layers)
        height = max((self._heights[name]((x, y, z)) for name in shown), default=-math.inf)
        return min(height, self.ceiling(x, y)) if self.ceiling else height
