"""Puts the layout's background behind a shaded buffer, and fades the data's edge into it."""

from typing import TYPE_CHECKING

import numpy as np

from farfield.catalog.colors import rgba
from farfield.render.base import FadeMap, box_outline, fade_map
from farfield.render.engine import Engine
from farfield.render.layouts import padded
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Kernel

if TYPE_CHECKING:
    from farfield.render.framebuffer import Framebuffer


class Background:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        self._fade: tuple[object, FadeMap] | None = None

    @property
    def kernel(self) -> Kernel | None:
        """None for the sky behind an edge that does not fade, which shading has drawn."""
        layout, settings = self._engine.layout, self._engine.settings
        plain = layout.background != "sky"
        if not (plain or self._fades):
            return None
        return Kernel("frame/background.comp", (settings.uses("clouds"), plain, self._fades))

    def resolve(self, commands: Commands, picture: "Framebuffer") -> None:
        """In place of the framebuffer's own, if there is a `kernel`."""
        buffer, name, kernel = picture.buffer, self._engine.layout.background, self.kernel
        assert kernel is not None
        values, opacity = np.zeros((2, 4), np.float32), 0
        if name not in ("sky", "transparent"):
            values[0] = np.divide(rgba(name)[:3] + (255,), 255)
        if self._fades:
            fade = self._fade_map()
            values[1] = *(1 / fade.size), *((buffer.view.eye[:2] - fade.low) / fade.size)
            opacity = buffer.arena.address + buffer.arena.keep(fade.opacity)
        size, (pixels, offset) = buffer.view.size, picture.pixels
        job = buffer.job(values)._replace(
            pool_0=opacity, target=pixels.address + offset, stride=padded(size)[0]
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
