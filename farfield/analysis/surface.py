"""The true geometry of a scene, as depth from any view and as heights on a grid."""

import weakref
from collections.abc import Mapping
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.analysis.subject import is_geometry
from farfield.analysis.true_depth import Depth, true_depth
from farfield.catalog.heights import LayerHeights, can_sample
from farfield.catalog.problems import advice, quoted
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.model import Semantics
from farfield.errors import UsageError
from farfield.lod.camera import View, axes_towards
from farfield.render.clip_volume import ClipVolume
from farfield.render.context import DrawingContext
from farfield.render.engine import Engine
from farfield.render.semantics.features import Selection
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import Names, Settings, byte_count, names, require_scene

_DOWN = axes_towards(np.array([0.0, 0.0, -1.0]))
_UNLIT = frozenset({"shadows", "ambient", "fades", "impostors", "sprites", "billboards"})
_READ_SIDE = 256
_PIXELS_A_BYTE = 1 / 256
"""Of the budget, for the side of what is drawn at once."""


class Heights(NamedTuple):
    values: Floats32
    """The first row is the northern one. NaN where there is nothing."""
    error: float
    """Metres: the most that what was drawn differs from the finest that is stored."""
    source_error: float
    """Metres: the most that it differs from the source files."""


class Surface:
    """Holds a device until it is closed. Each process must open its own."""

    def __init__(
        self,
        scene: Scene,
        *,
        layers: Names | None = None,
        hide: Selection = None,
        look: Mapping[str, Any] | None = None,
        memory: int | str = "1G",
        device: int | str | None = None,
    ) -> None:
        require_scene(scene)
        self.scene, budget = scene, byte_count(memory)
        entries = scene.manifest.representations
        chosen = entries.keys() if layers is None else self._known(layers)
        solid = [n for n, each in entries.items() if n in chosen and is_geometry(each.declaration)]
        if not solid:
            raise UsageError(f"{scene.path}: none of the layers has geometry to measure")
        side = int(np.clip((budget * _PIXELS_A_BYTE) ** 0.5 // 64 * 64, 64, 1024))
        # Without `curvature` the shaders would pass over that of a view.
        settings = Settings(size=(side, side), without=_UNLIT, curvature=True)

        def style(engine: Engine, interaction: Interaction) -> None:
            engine.restyle(look or {})
            engine.use_layout(engine.layout.model_copy(update={"base": "none"}))
            interaction.hide(hide)

        self._context = DrawingContext(scene, settings, budget, device)
        weakref.finalize(self, self._context.abandon).atexit = False
        self._context.open(style)
        looks = (each.declaration for each in self._context.engine.passes)
        self._unbuilt = {n for each in looks if isinstance(each, Semantics) for n in each.unbuilt()}
        self.layers = [name for name in solid if name not in self._unbuilt]
        """Those that count, as they are declared."""
        self.ground = [n for n in self.layers if entries[n].declaration.shows == "ground"]
        """Those of them that are terrain."""
        self.bounds = self._box(self.layers)
        self._plants: dict[str, LayerHeights] = {}

    def depth(self, view: View, *, error: float = 0.5, on: Names | None = None) -> Depth:
        """`error` is in the view's pixels. `on` names layers to take in place of `layers`."""
        context, layers = self._context, self._taken(on)
        if context.closed:
            raise UsageError("the surface is closed")
        return context.draw(
            view, lambda: true_depth(context.readback, view, error, layers), complete=False
        )

    def heights(
        self,
        west: float,
        north: float,
        resolution: float,
        shape: tuple[int, int],
        *,
        on: Names | None = None,
        error: float | None = None,
    ) -> Heights:
        """Of the topmost surface at the centres of so many rows and columns of cells.

        `error` is in metres, and by default half a cell.
        """
        error, layers = resolution / 2 if error is None else error, self._taken(on)
        entries, grid = self.scene.manifest.representations, (west, north, resolution, shape)
        # Reading a plant's height map takes a small part of the time that drawing its leaves does.
        read = [
            name
            for name in layers
            if entries[name].declaration.shows == "plants" and can_sample(entries[name].declaration)
            if not len(self.hidden_boxes(name))
        ]
        drawn = self._drawn_heights(*grid, [name for name in layers if name not in read], error)
        for name in read:
            self._raise_to_plants(name, west, north, resolution, drawn.values)
        return drawn

    def hidden_boxes(self, layer: str) -> Floats:
        """Rows of west, south, east and north, outside which nothing of a layer is hidden."""
        volume = self._hidden
        return volume.boxes if volume and layer not in volume.exempt else np.zeros((0, 4))

    def close(self) -> None:
        self._context.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _hidden(self) -> ClipVolume | None:
        context, (west, south, _, east, north, high) = self._context, self.bounds
        eye = np.array([(west + east) / 2, (south + north) / 2, high + 1])
        view = View(eye, _DOWN, (1, 1), (-1, 1, -1, 1), 1.0)

        def found() -> ClipVolume | None:
            return next(filter(None, (each.clip_volume() for each in context.engine.passes)), None)

        return context.draw(view, found, complete=False)

    def _raise_to_plants(
        self, name: str, west: float, north: float, resolution: float, values: Floats32
    ) -> None:
        if name not in self._plants:
            self._plants[name] = LayerHeights(self.scene, name)
        rows, columns = values.shape
        for top, left in product(range(0, rows, _READ_SIDE), range(0, columns, _READ_SIDE)):
            part = values[top : top + _READ_SIDE, left : left + _READ_SIDE]
            down, across = np.indices(part.shape).reshape(2, -1) + 0.5
            x, y = west + (left + across) * resolution, north - (top + down) * resolution
            np.fmax(part, self._plants[name].at(x, y).heights.reshape(part.shape), out=part)

    def _drawn_heights(
        self,
        west: float,
        north: float,
        resolution: float,
        shape: tuple[int, int],
        on: list[str],
        error: float,
    ) -> Heights:
        _, _, low, _, _, high = self._box(on)
        # Coarse levels overhang the bounds by their error.
        margin = 1 + 2 * error + 0.01 * (high - low)
        half_width, half_height = shape[1] * resolution / 2, shape[0] * resolution / 2
        eye = np.array([west + half_width, north - half_height, high + margin])
        window, reach = (
            (-half_width, half_width, -half_height, half_height),
            high - low + 2 * margin,
        )
        view = View(eye, _DOWN, (int(shape[1]), int(shape[0])), window, reach)
        depth = self.depth(view, error=error / resolution, on=on)
        values = depth.values
        empty = values <= 0
        values *= np.float32(reach)
        values += np.float32(low - margin)
        values[empty] = np.nan
        return Heights(values, depth.error, depth.source_error)

    def _known(self, listed: Names) -> frozenset[str]:
        known, found = self.scene.manifest.representations, names(listed)
        for name in sorted(found - known.keys()):
            raise UsageError(f"no representation {quoted(name)}; {advice(name, known)}")
        return found

    def _taken(self, on: Names | None) -> list[str]:
        if on is None:
            return self.layers
        entries, found = self.scene.manifest.representations, sorted(self._known(on))
        for name in found:
            if not is_geometry(declaration := entries[name].declaration):
                raise UsageError(
                    f"{name} is of the kind {declaration.kind}, which has no surface of its own; "
                    f"choose from {', '.join(self.layers)}"
                )
        return [name for name in found if name not in self._unbuilt]

    def _box(self, layers: list[str]) -> tuple[float, ...]:
        entries = self.scene.manifest.representations
        boxes = np.array([b for n in layers if (b := entries[n].bounds)] or [self.scene.bounds])
        return *boxes[:, :3].min(axis=0).tolist(), *boxes[:, 3:].max(axis=0).tolist()
