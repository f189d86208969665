"""Ambient occlusion from the depth buffer: creases, street canyons and the feet of walls."""

from dataclasses import replace

import numpy as np

from farfield.render.engine import DrawJob, Engine, RenderTarget
from farfield.vk.commands import Commands
from farfield.vk.memory import COLOUR_TARGET, Image, Use
from farfield.vk.pipelines import Bindings, Blend, Texture

REACH_METRES = 4.0, 14.0
MAX_REACH_PIXELS = 28


class AmbientOcclusion:
    def __init__(self, engine: Engine, target: RenderTarget) -> None:
        self._engine, self._target = engine, target
        self._openness = Image(engine.device, "R8_UNORM", target.size, COLOUR_TARGET)
        self._bindings = Bindings(engine.pipelines, [Texture(self._openness)])

    def darken(self, commands: Commands, job: DrawJob) -> None:
        engine, samples = self._engine, self._target.size[0] / job.view.size[0]
        commands.use((self._target.depth, Use.SAMPLED))
        with engine.canvas(
            commands, DrawJob(job.view, self._openness, None), load="DONT_CARE"
        ) as canvas:
            canvas.sets.append(self._target.bindings)
            canvas.cover("ambient.frag")
            canvas.push(np.array([*REACH_METRES, MAX_REACH_PIXELS * samples], np.float32))
            canvas.fill()
        commands.use(*self._bindings.sampled())
        with engine.canvas(commands, replace(job, depth=None), load="LOAD") as canvas:
            canvas.sets.append(self._bindings)
            canvas.cover("ambient_blur.frag", blend=Blend("ZERO", "SRC_COLOR"))
            canvas.fill()

    def destroy(self) -> None:
        self._bindings.destroy()
        self._openness.destroy()
