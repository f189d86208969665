"""Projects a key frame onto the coarse mesh.

Finding a pixel in the key frame takes seven taps, which a software driver cannot afford. There
it is done on a lattice first, and again for each pixel only in the blocks that are not smooth.
"""

import numpy as np

from farfield.lod.camera import View
from farfield.render.engine import DrawJob, Engine
from farfield.render.sprites.error import COARSE
from farfield.vk.commands import Commands
from farfield.vk.memory import COLOUR_TARGET, NEAREST, Image
from farfield.vk.pipelines import Bindings, Texture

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
        commands.use(*(use for bindings in sets for use in bindings.sampled()))
        solved = self._lattice[0] if self._lattice else output
        with engine.canvas(commands, DrawJob(view, solved, None), load="DONT_CARE") as canvas:
            canvas.sets += sets
            constants = int(solved is not output), STEP
            canvas.cover("sprites/sprites.frag", vertex="sprites/sprites.vert", constants=constants)
            canvas.push(push)
            canvas.fill()
        if not self._lattice:
            return
        commands.use(*self._lattice[1].sampled())
        with engine.canvas(commands, DrawJob(view, output, None), load="DONT_CARE") as canvas:
            canvas.sets += [*sets, self._lattice[1]]
            for rough, fragment in enumerate(("sprites/patch.frag", "sprites/sprites.frag")):
                canvas.cover(
                    fragment,
                    vertex="sprites/blocks.vert",
                    topology="POINT_LIST",
                    constants=(0, STEP, rough),
                )
                canvas.push(push)
                commands.vk.CmdDraw(commands.handle, self._blocks, 1, 0, 0)

    def destroy(self) -> None:
        for each in reversed(self._lattice or ()):
            each.destroy()
