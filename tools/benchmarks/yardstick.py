"""What one full-screen textured quad costs: the unit that compares frames across devices."""

from contextlib import closing

import numpy as np

from farfield.lod.camera import Camera, perspective
from farfield.render.render_pass import Canvas
from farfield.render.uniforms import SHADER_FOLDER, VIEW_BLOCK, view_block
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.memory import COLOUR_TARGET, Image
from farfield.vk.pipelines import Bindings, Pipelines, Texture, Uniforms, Variant
from farfield.vk.uploads import upload
from tools.benchmarks.harness import median_seconds

FORMAT = "R8G8B8A8_UNORM"


def textured_quad(size=(1280, 720)):
    """Seconds from recording one bilinear RGBA8 tap for each pixel to its finished image."""
    with closing(Device()) as device:
        pipelines, commands = Pipelines(device, SHADER_FOLDER), Commands(device, 1 << 16)
        texture, target = Image(device, FORMAT, size), Image(device, FORMAT, size, COLOUR_TARGET)
        upload(texture, [np.random.default_rng(0).integers(256, size=(*size[::-1], 4), dtype="u1")])
        uniforms = Uniforms(commands.stream_buffer, VIEW_BLOCK.itemsize)
        sets = [Bindings(pipelines, [uniforms]), Bindings(pipelines, [Texture(texture)])]
        view = perspective(Camera((0, 0, 0), (0, 1, 0)), size)
        block = view_block(np.zeros(1, VIEW_BLOCK), view, 1, 1, 0)

        def draw():
            offset = commands.begin().stream(block).offset
            with commands.rendering(target, None, (0, 0, *size), load="DONT_CARE"):
                canvas = Canvas(
                    commands, pipelines, view, Variant(FORMAT, None, (0,)), sets, offset
                )
                canvas.cover("copy.frag")
                canvas.fill()
            commands.finish()

        return median_seconds(draw, repeats=40, warm_up=3)
