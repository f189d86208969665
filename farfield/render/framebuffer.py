"""A picture's visibility buffer with its finished pixels, and their copies as images."""

from collections.abc import Sequence

import numpy as np

from farfield.lod.camera import View
from farfield.render.arena import Arena
from farfield.render.engine import Engine
from farfield.render.layouts import padded
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands, Slice, whole_layer
from farfield.vk.memory import COLOUR_TARGET, NEAREST, TEXTURE, Buffer, Image
from farfield.vk.pipelines import Bindings, Kernel, Program, Texture, Variant

# It holds sRGB values, but the format does not say so: filtering then costs half as much.
PICTURE_FORMAT = "R8G8B8A8_UNORM"
RESOLVE = Kernel("frame/resolve.comp")


class Framebuffer:
    def __init__(
        self,
        engine: Engine,
        size: tuple[int, int],
        supersample: int = 1,
        *,
        ambient: bool = False,
        arena: Arena | None = None,
    ) -> None:
        self.size, self.supersample, self.stride = size, supersample, padded(size)[0]
        samples = size[0] * supersample, size[1] * supersample
        self.buffer = VisibilityBuffer(engine, samples, ambient=ambient, arena=arena)
        self._resolved = None
        if supersample > 1:
            device, length = engine.device, 4 * self.stride * size[1]
            self._resolved = Buffer(device, length, "read" if device.software else None)
        self.pixels = Slice(self._resolved) if self._resolved else self.buffer.planes["picture"]
        """RGBA bytes, in rows of `stride`."""

    def resolve(self, commands: Commands) -> None:
        if self._resolved:
            job = self.buffer.job()._replace(target=self._resolved.address, stride=self.stride)
            self.buffer.run(commands, RESOLVE, job, size=self.size)
            commands.order()

    def destroy(self) -> None:
        self.buffer.destroy()
        if self._resolved:
            self._resolved.destroy()


class PictureImages:
    """A framebuffer's pixels, and perhaps its depth, for what samples or shows them."""

    def __init__(self, engine: Engine, like: Framebuffer, *, with_depth: bool = True) -> None:
        self.image = Image(engine.device, PICTURE_FORMAT, like.size, COLOUR_TARGET | TEXTURE)
        size = like.buffer.planes.capacity if with_depth else (1, 1)
        self.depth, self._with_depth = Image(engine.device, "R32_SFLOAT", size), with_depth
        textures = [Texture(self.image), Texture(self.depth, NEAREST)]
        self.bindings = Bindings(engine.pipelines, textures)

    def copy(self, commands: Commands, source: Framebuffer) -> None:
        planes = source.buffer.planes
        copies = [(self.image, source.pixels, source.stride)]
        copies += [(self.depth, planes["depth"], planes.stride)] * self._with_depth
        for image, (buffer, offset), stride in copies:
            commands.copy_to_image(buffer, image, [whole_layer(image, 0, offset, stride)])

    def destroy(self) -> None:
        for each in self.bindings, self.image, self.depth:
            each.destroy()


def screen_program(fragment: str, vertex: str = "screen.vert", *constants: int) -> Program:
    return Program(vertex, fragment, depth_test="ALWAYS", depth_write=False, constants=constants)


def draw_screen(
    engine: Engine,
    commands: Commands,
    target: Image,
    programs: Sequence[Program],
    sets: Sequence[Bindings],
    pushed: Sequence[float],
    vertices: int = 3,
) -> None:
    """Cover an image by each of these programs in turn."""
    commands.use(*(use for each in sets for use in each.sampled()))
    with commands.rendering(target, None, (0, 0, *target.size), load="DONT_CARE"):
        for program in programs:
            layout = engine.dispatcher.bind(commands, program, Variant(target.format, None), sets)
            commands.push(layout, np.array(pushed, np.float32).tobytes())
            commands.vk.CmdDraw(commands.handle, vertices, 1, 0, 0)


class Smoothing:
    """Anti-aliases a picture into another, in the manner of FXAA."""

    def __init__(self, engine: Engine, picture: PictureImages) -> None:
        self._engine, self._picture = engine, picture
        self.image = Image(engine.device, PICTURE_FORMAT, picture.image.size, COLOUR_TARGET)

    def draw(self, commands: Commands, view: View) -> None:
        pushed = *view.size, view.focal, 1 / (view.depth_range or np.inf)
        program, sets = screen_program("smoothing.frag"), [self._picture.bindings]
        draw_screen(self._engine, commands, self.image, [program], sets, pushed)

    def destroy(self) -> None:
        self.image.destroy()
