"""Finds how much of the sky each pixel sees, from the shadow pages of many directions."""

from functools import partial

import numpy as np

from farfield.aliases import Floats
from farfield.render.ambient_occlusion import find_openness
from farfield.render.layouts import PROBES, SKY_SHARE
from farfield.render.print_quality.sampling import sky_directions
from farfield.render.shading import shade, survey
from farfield.render.shadows.draw import Shadows
from farfield.render.shadows.pages import TEXEL_PIXELS
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.render.visibility.planes import plane_bytes
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Kernel

PLACE, MARK, LOOK, CLOSE, SPREAD = (Kernel("print_quality/sky_light.comp", (n,)) for n in range(5))
PROBE_WORDS = 4
TEXELS_ACROSS = 640
"""The most across a picture's mean side, so that a poster's light is that of its preview."""
TEXEL_RANGE = 1.0, 4.5
"""In pixels. A texel is from once to twice this."""
UP = np.array([0.0, 0.0, 1.0])


class SkyLight:
    """Probes for one view of a buffer. They serve every view within a pixel of that."""

    def __init__(self, buffer: VisibilityBuffer, shadows: Shadows) -> None:
        self._buffer, self._shadows = buffer, shadows
        size = PROBE_WORDS * plane_bytes(buffer.planes.capacity)["openness"]
        self._probes = Buffer(buffer.engine.device, size)

    def measure(self, commands: Commands) -> None:
        """For what the buffer holds. Its casters may displace the parts that the ids point to."""
        buffer, shadows = self._buffer, self._shadows
        view = buffer.view
        texel = np.clip(np.prod(view.whole.size) ** 0.5 / TEXELS_ACROSS, *TEXEL_RANGE)
        focal = float(view.focal * TEXEL_PIXELS / texel)
        # The ground steps back least in the pages of a sun that stands overhead.
        with buffer.engine.sun_from(UP):
            buffer.target.finish(commands)
            survey(commands, buffer)
            self._run(commands, PLACE)
            shade(commands, buffer, None, output=PROBES, target=self._probes.address)
            for direction in sky_directions():
                buffer.resume(commands)
                mark = partial(self._run, commands, MARK, direction)
                shadows.prepare_towards(commands, buffer, direction, mark, focal)
                self._run(commands, LOOK, direction)
        find_openness(commands, buffer)
        commands.order()
        self._run(commands, CLOSE)

    def spread(self, commands: Commands) -> None:
        """In place of ambient occlusion: fill the buffer's openness with the sky's shares."""
        self._run(commands, SPREAD)
        self._buffer.block["switches"][0, 1] = SKY_SHARE

    def destroy(self) -> None:
        self._probes.destroy()

    def _run(
        self,
        commands: Commands,
        step: Kernel,
        direction: Floats = UP,
        marks: Buffer | None = None,
    ) -> None:
        buffer = self._buffer
        width, height = buffer.planes.size
        job = buffer.job(np.array([*direction, 0], np.float32))._replace(
            pool_0=self._probes.address,
            target=marks.address if marks else 0,
            first=bool(buffer.materials),
        )
        pages = self._shadows.cache.image if step == LOOK else None
        commands.order()
        buffer.run(commands, step, job, size=(width // 2 + 1, height // 2 + 1), pages=pages)
        commands.order()
