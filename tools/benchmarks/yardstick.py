"""What one full-screen textured quad costs: the unit that compares frames across devices."""

from contextlib import closing

import numpy as np

from farfield.render.dispatch import Dispatcher
from farfield.render.framebuffer import PICTURE_FORMAT, screen_program
from farfield.render.layouts import SHADER_FOLDER
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.memory import COLOUR_TARGET, Image
from farfield.vk.pipelines import Bindings, Pipelines, Texture, Variant
from farfield.vk.uploads import upload
from tools.benchmarks.harness import median_seconds


def textured_quad(size=(1280, 720)):
    """Seconds from recording one bilinear RGBA8 tap for each pixel to its finished image."""
    with closing(Device()) as device:
        pipelines, commands = Pipelines(device, SHADER_FOLDER), Commands(device, 256)
        texture = Image(device, PICTURE_FORMAT, size)
        target = Image(device, PICTURE_FORMAT, size, COLOUR_TARGET)
        upload(texture, [np.random.default_rng(0).integers(256, size=(*size[::-1], 4), dtype="u1")])
        dispatcher, bindings = Dispatcher(pipelines), Bindings(pipelines, [Texture(texture)])
        program, variant = screen_program("copy.frag"), Variant(PICTURE_FORMAT, None)

        def draw():
            commands.begin().use(*bindings.sampled())
            with commands.rendering(target, None, (0, 0, *size), load="DONT_CARE"):
                dispatcher.bind(commands, program, variant, [bindings])
                commands.vk.CmdDraw(commands.handle, 3, 1, 0, 0)
            commands.finish()

        return median_seconds(draw, repeats=40, warm_up=3)
