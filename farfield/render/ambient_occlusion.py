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
    parameters = np.array([*REACH_METRES, MAX_REACH_PIXELS * buffer.samples, 0], np.float32)
    parameters.view(np.uint32)[3] = _sparing_materials(buffer)
    job = buffer.job(parameters)
    buffer.run(commands, MEASURE, job, size=cells)
    commands.order()
    buffer.run(commands, BLUR, job, size=cells)
    buffer.block["switches"][0, 1] = bool(buffer.materials)


def _sparing_materials(buffer: VisibilityBuffer) -> int:
    """A bit for each that spares the ground. The last is for all later ones, and stays clear."""
    passes = dict(enumerate(buffer.engine.passes))
    return sum(
        1 << each.job.material
        for each in buffer.materials.values()
        if each.job.material < 31
        and each.layer in passes
        and passes[each.layer].spares_ground(each.kernel)
    )
