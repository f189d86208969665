"""Draws the sea: one level surface out to the horizon."""

import numpy as np

from farfield.render.engine import DrawJob, Engine
from farfield.vk.commands import Commands


def draw_sea(engine: Engine, commands: Commands, job: DrawJob) -> None:
    if (level := engine.settings.sea_level) is None:
        return
    with engine.canvas(commands, job, load="LOAD") as canvas:
        canvas.cover(
            "sea.frag", depth_fragment="sea_depth.frag", depth_test="GREATER", depth_write=True
        )
        canvas.push(np.array([level - job.view.eye[2]], np.float32))
        canvas.fill()
