"""Gets what a frame did not read back, however many frames and changes have come since."""

import weakref
from collections.abc import Callable
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.layout import Layout
from farfield.catalog.model import Representation
from farfield.lod.camera import View
from farfield.render.context import DrawingContext
from farfield.render.engine import Engine
from farfield.render.in_flight import HostPlanes
from farfield.render.pixel_arrays import Surfaces
from farfield.render.readback import Readback
from farfield.render.semantics.interaction import Interaction

Result = TypeVar("Result")
Looks = tuple[dict[str, Representation], Layout]


class Retake:
    """Made when a frame ends. It notes settings, looks and selections, and keeps no engine."""

    def __init__(self, context: DrawingContext, view: View, depth: Floats32 | None) -> None:
        """`depth` is None for a sprite, which has only the coarse mesh's."""
        engine = context.engine
        self._context, self._new_context = weakref.ref(context), context.maker()
        self._view, self._depth, self._settings = view, depth, engine.settings
        self._surfaces: Surfaces | None = None
        self.surfaces_asked = False
        self._looks, self._selections = _looks_of(engine), context.interaction.selections
        self._drawn = context.readback.compositor.drawn
        self._streamer, self._revision = weakref.ref(engine.streamer), engine.revision
        self.feature_index = context.interaction.feature_index
        self.layers = context.readback.layer_names
        lacking = [each.name for each in engine.passes if not each.has_normals]
        self.lacks_normals = np.array([name in lacking for name in self.layers])

    @property
    def has_depth(self) -> bool:
        return self._depth is not None

    def take(self, planes: HostPlanes) -> None:
        """Those of a frame that was still in flight when this was made."""
        self._depth, self._surfaces = planes.depth, planes.surfaces

    def depth(self) -> Floats32:
        """As the visibility buffer has it: reversed, and 0 for the sky."""
        if self._depth is None:
            self._depth = self._as_it_was(lambda readback: readback.exact_depth(self._view))
        return self._depth

    def ground_depth(self, rows: slice) -> Floats32:
        """Likewise, of the terrain alone, and in some rows."""
        return self._as_it_was(lambda readback: readback.ground_depth(self._view, rows))

    def surfaces(self) -> Surfaces:
        self.surfaces_asked = True
        return self._surfaces or self._as_it_was(self._read_surfaces)

    def _read_surfaces(self, readback: Readback) -> Surfaces:
        engine, drawn = readback.engine, self._drawn
        streamer = engine.streamer
        if streamer is not self._streamer() or readback.tile:
            drawn = None
        if drawn and streamer.residency.newest_evicted >= drawn.tick:
            drawn = None
        if drawn and readback.compositor.drawn is drawn and engine.revision == self._revision:
            return readback.held_surfaces()
        return readback.surfaces(self._view, drawn)

    def _as_it_was(self, work: Callable[[Readback], Result]) -> Result:
        context = self._context()
        if context is None:
            with closing(self._new_context()) as own:
                own.open(partial(_style, self._looks, self._selections))
                return own.draw(self._view, lambda: work(own.readback))
        with context.turn():
            looks, selections = _looks_of(context.engine), context.interaction.selections
            try:
                _style(self._looks, self._selections, context.engine, context.interaction)
                return context.draw(self._view, lambda: work(context.readback), self._settings)
            finally:
                _style(looks, selections, context.engine, context.interaction)


def _looks_of(engine: Engine) -> Looks:
    return {each.name: each.declaration for each in engine.passes}, engine.layout


def _style(
    looks: Looks, selections: dict[str, Any], engine: Engine, interaction: Interaction
) -> None:
    if looks != _looks_of(engine):
        for each in engine.passes:
            each.restyle(looks[0])
        engine.use_layout(looks[1])
        engine.restyle({})  # drops what was drawn with the others
    interaction.selections = selections
