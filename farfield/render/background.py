"""Puts the layout's background behind a shaded buffer, and fades the data's edge into it."""

import numpy as np

from farfield.catalog.colors import rgba
from farfield.render.base import FadeMap, box_outline, fade_map
from farfield.render.layouts import padded
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands, Slice
from farfield.vk.pipelines import Kernel

BACKGROUND = "frame/background.comp"


class Background:
    def __init__(self, buffer: VisibilityBuffer) -> None:
        self._buffer, self._engine = buffer, buffer.engine
        self._fade: tuple[object, FadeMap] | None = None

    @property
    def kernel(self) -> Kernel | None:
        """None for the sky behind an edge that does not fade, which shading has drawn."""
        layout, settings = self._engine.layout, self._engine.settings
        plain = layout.background != "sky"
        if not (plain or self._fades):
            return None
        fringed = plain and self._buffer.shows_drapes
        return Kernel(BACKGROUND, (settings.uses("clouds"), plain, self._fades, fringed))

    def resolve(self, commands: Commands, pixels: Slice) -> None:
        """From the samples to `pixels`, if there is a `kernel`."""
        buffer, name, kernel = self._buffer, self._engine.layout.background, self.kernel
        assert kernel is not None
        values, opacity = np.zeros((2, 4), np.float32), 0
        values[0] = np.divide(rgba("black" if name == "sky" else name), 255)
        if self._fades:
            fade = self._fade_map()
            values[1] = *(1 / fade.size), *((buffer.view.eye[:2] - fade.low) / fade.size)
            opacity = buffer.arena.address + buffer.arena.keep(fade.opacity)
        size = buffer.view.size
        job = buffer.job(values)._replace(
            pool_0=opacity, target=pixels.buffer.address + pixels.offset, stride=padded(size)[0]
        )
        buffer.run(commands, kernel, job, size=size)
        commands.order()

    @property
    def _fades(self) -> bool:
        """A sea has no edge."""
        return self._engine.layout.base == "fade" and self._engine.settings.sea_level is None

    def _fade_map(self) -> FadeMap:
        """By the shown ground, or else by the scene's bounds."""
        engine = self._engine
        layers, bounds = engine.settings.layers, engine.scene.bounds
        if not self._fade or self._fade[0] != layers:
            shown = [each for each in engine.passes if layers is None or each.name in layers]
            outlines = [found for each in shown if len(found := each.outline())]
            outline = np.concatenate(outlines or [box_outline(bounds[:2], bounds[3:5])])
            self._fade = layers, fade_map(outline)
        return self._fade[1]
