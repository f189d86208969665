"""Ambient occlusion from the depth buffer: creases, street canyons and the feet of walls."""

import numpy as np

from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands
from farfield.vk.pipelines import Kernel

REACH_METRES = 4.0, 14.0
MAX_REACH_PIXELS = 28
MEASURE, BLUR = Kernel("frame/ambient.comp"), Kernel("frame/ambient_blur.comp")


def find_openness(commands: Commands, buffer: VisibilityBuffer) -> None:
    """At half the width and height, with a cell to spare for the blur."""
    width, height = buffer.planes.size
    # An empty sky needs none, but must not leave the pipelines for a later frame to make.
    cells = (width // 2 + 3, height // 2 + 3) if buffer.materials else (0, 0)
    job = buffer.job(np.array([*REACH_METRES, MAX_REACH_PIXELS * buffer.samples, 0], np.float32))
    buffer.run(commands, MEASURE, job, size=cells)
    commands.order()
    buffer.run(commands, BLUR, job, size=cells)
    buffer.block["switches"][0, 1] = bool(buffer.materials)
