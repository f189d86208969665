"""A picture's visibility buffer with its finished pixels, and their copies as images."""

import numpy as np

from farfield.lod.camera import View
from farfield.render.background import Background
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
        largest: tuple[int, int] | None = None,
    ) -> None:
        """It also takes views of up to the `largest` size, each with its own stride."""
        self.size, self.supersample, self.stride = size, supersample, padded(size)[0]
        largest = largest or size
        samples = largest[0] * supersample, largest[1] * supersample
        self.buffer = VisibilityBuffer(engine, samples, ambient=ambient)
        self.background = Background(self.buffer)
        self._resolved = None
        if supersample > 1:
            device, length = engine.device, 4 * padded(largest)[0] * largest[1]
            self._resolved = Buffer(device, length, "read" if device.software else None)
        self.pixels = Slice(self._resolved) if self._resolved else self.buffer.planes["picture"]
        """RGBA bytes, in rows of `stride`."""

    def resolve(self, commands: Commands) -> None:
        if self.background.kernel:
            self.background.resolve(commands, self.pixels)
        elif self._resolved:
            size = self.buffer.view.size
            job = self.buffer.job()._replace(target=self._resolved.address, stride=padded(size)[0])
            self.buffer.run(commands, RESOLVE, job, size=size)
            commands.order()

    def destroy(self) -> None:
        self.buffer.destroy()
        if self._resolved:
            self._resolved.destroy()


class PictureImages:
    """A framebuffer's pixels, and perhaps its depth, for what samples or shows them."""

    def __init__(self, engine: Engine, like: Framebuffer, *, with_depth: bool = True) -> None:
        self.image = Image(engine.device, PICTURE_FORMAT, like.size, COLOUR_TARGET | TEXTURE)
        size = like.size if with_depth else (1, 1)
        self.depth, self._with_depth = Image(engine.device, "R32_SFLOAT", size), with_depth
        textures = [Texture(self.image), Texture(self.depth, NEAREST)]
        self.bindings, self._stride = Bindings(engine.pipelines, textures), like.stride

    def copy(self, commands: Commands, pixels: Slice, depth: Slice) -> None:
        copies = [(self.image, pixels)] + [(self.depth, depth)] * self._with_depth
        for image, (buffer, offset) in copies:
            commands.copy_to_image(buffer, image, [whole_layer(image, 0, offset, self._stride)])

    def destroy(self) -> None:
        for each in self.bindings, self.image, self.depth:
            each.destroy()


def screen_program(fragment: str) -> Program:
    return Program("screen.vert", fragment, depth_test="ALWAYS", depth_write=False)


class Smoothing:
    """Anti-aliases a picture into another, in the manner of FXAA."""

    def __init__(self, engine: Engine, picture: PictureImages) -> None:
        self._engine, self._picture = engine, picture
        size = picture.image.size
        self.image = Image(engine.device, PICTURE_FORMAT, size, COLOUR_TARGET | TEXTURE)

    def draw(self, commands: Commands, view: View) -> None:
        pushed = *view.size, view.focal, 1 / (view.depth_range or np.inf)
        sets, variant = [self._picture.bindings], Variant(self.image.format, None)
        commands.use(*self._picture.bindings.sampled())
        with commands.rendering(self.image, None, (0, 0, *self.image.size), load="DONT_CARE"):
            layout = self._engine.dispatcher.bind(
                commands, screen_program("smoothing.frag"), variant, sets
            )
            commands.push(layout, np.array(pushed, np.float32).tobytes())
            commands.vk.CmdDraw(commands.handle, 3, 1, 0, 0)

    def destroy(self) -> None:
        self.image.destroy()
