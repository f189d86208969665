"""The height of the ground under a point, such as the eye, where depth cannot tell it."""

import math
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import lru_cache
from typing import TYPE_CHECKING

from farfield.catalog.model import Representation
from farfield.catalog.scene import Scene
from farfield.kinds import kind_of

if TYPE_CHECKING:
    from farfield.catalog.cover import Cover


class Covers:
    """Finds where terrain gives way to a choice of layers, and keeps the last few answers."""

    def __init__(self, scene: Scene, looks: Mapping[str, Representation] | None = None) -> None:
        self._scene, entries = scene, scene.manifest.representations
        self.looks = looks or {name: entry.declaration for name, entry in entries.items()}
        self._has_terrain = any(each.shows == "ground" for each in self.looks.values())
        self._kept = lru_cache(8)(self._read)

    def of(self, layers: Iterable[str] | None) -> "Cover | None":
        """None for `layers` is all of them."""
        names = self.looks if layers is None else layers
        covering = frozenset(name for name in names if self.looks[name].displace_terrain())
        return self._kept(covering) if covering and self._has_terrain else None

    def _read(self, names: frozenset[str]) -> "Cover | None":
        from farfield.catalog.cover import Cover

        hooks = {name: kind_of(self.looks[name]).cover for name in sorted(names)}
        found = [hook.load()(self._scene, name) for name, hook in hooks.items() if hook]
        found = [each for each in found if len(each.rim)]
        return Cover.joined(found) if found else None


class GroundProbe:
    def __init__(self, scene: Scene) -> None:
        self._lowest = scene.bounds[2]
        self.layers: Collection[str] | None = None
        """Those that are shown; None for all."""
        self.ceiling: Callable[[float, float], float] | None = None
        """The height at which a clip cuts off the ground at a place."""
        self.covers = Covers(scene)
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
        shown = [name for name in self._heights if self.layers is None or name in self.layers]
        if (cover := self.covers.of(shown)) and cover.holds(x, y):
            shown = [name for name in shown if self.covers.looks[name].shows != "ground"]
        height = max((self._heights[name]((x, y, z)) for name in shown), default=-math.inf)
        return min(height, self.ceiling(x, y)) if self.ceiling else height
