"""Projects a key frame onto the coarse mesh.

Finding a pixel in the key frame takes seven taps, which a software driver cannot afford. There
it is done on a lattice first, and again for each pixel only in the blocks that are not smooth.
"""

import numpy as np

from farfield.lod.camera import View
from farfield.render.engine import Engine
from farfield.render.framebuffer import draw_screen, screen_program
from farfield.render.sprites.error import COARSE
from farfield.vk.commands import Commands
from farfield.vk.memory import COLOUR_TARGET, NEAREST, Image
from farfield.vk.pipelines import Bindings, Program, Texture, Variant

STEP = 4
BLOCK = 4 * STEP
CLIP_TO_UV = np.array([[0.5, 0, 0, 0.5], [0, 0.5, 0, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]])


class SpriteWarp:
    def __init__(self, engine: Engine) -> None:
        self.engine, device = engine, engine.device
        columns, rows = (-(-side // BLOCK) for side in engine.settings.size)
        self._blocks = columns * rows
        self._lattice: tuple[Image, Bindings] | None = None
        if device.software and "largePoints" in device.features:
            size = columns * BLOCK // STEP + 1, rows * BLOCK // STEP + 1
            image = Image(device, "R32G32B32A32_SFLOAT", size, COLOUR_TARGET)
            self._lattice = image, Bindings(engine.pipelines, [Texture(image, NEAREST)])

    def draw(
        self,
        commands: Commands,
        view: View,
        key: View,
        sets: tuple[Bindings, Bindings],
        output: Image,
    ) -> None:
        """`sets` are the coarse picture's and the key frame's."""
        engine, shift = self.engine, np.eye(4)
        shift[:3, 3] = view.eye - key.eye
        threshold = engine.settings.error
        push = np.empty(24, np.float32)
        push[:16] = (CLIP_TO_UV @ key.matrix @ shift @ view.inverse).T.ravel()
        push[16:] = *key.size, threshold, COARSE * threshold, *view.size, 0, 0
        for target, programs, bound, vertices in self._steps(sets, output):
            draw_screen(engine, commands, target, programs, bound, push.tolist(), vertices)

    def prepare(self, sets: tuple[Bindings, Bindings], output: Image) -> None:
        for target, programs, bound, _ in self._steps(sets, output):
            types = tuple(each.types for each in bound)
            for program in programs:
                self.engine.pipelines.pipeline(program, Variant(target.format, None), types)

    def _steps(
        self, sets: tuple[Bindings, Bindings], output: Image
    ) -> list[tuple[Image, list[Program], list[Bindings], int]]:
        solver = "sprites/sprites.frag", "sprites/sprites.vert"
        if not self._lattice:
            return [(output, [screen_program(*solver, 0, STEP)], [*sets], 3)]
        blocks = [
            screen_program(name, "sprites/blocks.vert", 0, STEP, rough)._replace(
                topology="POINT_LIST"
            )
            for rough, name in enumerate(("sprites/patch.frag", "sprites/sprites.frag"))
        ]
        lattice, bindings = self._lattice
        return [
            (lattice, [screen_program(*solver, 1, STEP)], [*sets], 3),
            (output, blocks, [*sets, bindings], self._blocks),
        ]

    def destroy(self) -> None:
        for each in reversed(self._lattice or ()):
            each.destroy()
