"""Gets what a frame did not read back, however many frames and changes have come since."""

import weakref
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from farfield.aliases import Floats32
from farfield.catalog.model import Representation
from farfield.lod.camera import View
from farfield.render.context import DrawingContext
from farfield.render.engine import Engine
from farfield.render.pixel_arrays import Surfaces

Result = TypeVar("Result")


class Retake:
    """Made when a frame ends. It notes the looks and selections, and keeps no pixels."""

    def __init__(self, context: DrawingContext, view: View, depth: Floats32 | None) -> None:
        """`depth` is None for a sprite, which has only the coarse mesh's."""
        engine = context.engine
        self._context, self._view, self._depth = context, view, depth
        self._looks, self._selections = _looks_of(engine), context.interaction.selections
        self._drawn = context.readback.compositor.drawn
        self._streamer, self._revision = weakref.ref(engine.streamer), engine.revision
        self.feature_index = context.interaction.feature_index
        self.layers = context.readback.layer_names
        lacking = [each.name for each in engine.passes if not each.has_normals]
        self.lacks_normals = np.array([name in lacking for name in self.layers])

    def depth(self) -> Floats32:
        """As the visibility buffer has it: reversed, and 0 for the sky."""
        if self._depth is None:
            self._depth = self._as_it_was(lambda: self._context.readback.exact_depth(self._view))
        return self._depth

    def surfaces(self) -> Surfaces:
        return self._as_it_was(self._read_surfaces)

    def _read_surfaces(self) -> Surfaces:
        engine, readback, drawn = self._context.engine, self._context.readback, self._drawn
        streamer = engine.streamer
        if streamer is not self._streamer() or readback.tile:
            drawn = None
        if drawn and streamer.residency.newest_evicted >= drawn.tick:
            drawn = None
        if drawn and readback.compositor.drawn is drawn and engine.revision == self._revision:
            return readback.held_surfaces()
        return readback.surfaces(self._view, drawn)

    def _as_it_was(self, work: Callable[[], Result]) -> Result:
        context = self._context
        with context.turn():
            looks, selections = _looks_of(context.engine), context.interaction.selections
            try:
                _set_looks(context.engine, self._looks)
                context.interaction.selections = self._selections
                return context.draw(self._view, work)
            finally:
                _set_looks(context.engine, looks)
                context.interaction.selections = selections


def _looks_of(engine: Engine) -> dict[str, Representation]:
    return {each.name: each.declaration for each in engine.passes}


def _set_looks(engine: Engine, looks: dict[str, Representation]) -> None:
    if looks != _looks_of(engine):
        for each in engine.passes:
            each.restyle(looks)
        engine.restyle({})  # drops what was drawn with the others
