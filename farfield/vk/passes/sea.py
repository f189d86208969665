"""An optional sea: one level surface out to the horizon."""

import numpy as np

from farfield.vk.commands import Commands
from farfield.vk.engine import Engine, Job


def draw_sea(engine: Engine, commands: Commands, job: Job) -> None:
    if (level := engine.settings.sea_level) is None:
        return
    with engine.canvas(commands, job, load="LOAD") as canvas:
        canvas.cover(
            "sea.frag", depth_fragment="sea_depth.frag", depth_test="GREATER", depth_write=True
        )
        canvas.push(np.array([level - job.view.eye[2]], np.float32))
        canvas.fill()
