"""Draws a view at print quality, as the mean of several frames of one compositor."""

from typing import TYPE_CHECKING

from farfield.lod.camera import View
from farfield.render.engine import RecordedFrame
from farfield.render.layouts import padded
from farfield.render.print_quality.sampling import SAMPLES, pixel_shifts, sun_directions
from farfield.render.print_quality.sky_light import SkyLight
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Kernel

if TYPE_CHECKING:
    from farfield.render.compositor import Compositor

ACCUMULATE = Kernel("print_quality/accumulate.comp")
MEAN_BYTES, PROBE_BYTES = 8, 4
"""For each pixel, and for each sample."""


class Printer:
    def __init__(self, compositor: "Compositor") -> None:
        self._compositor, lighting = compositor, compositor.lighting
        stride, rows = padded(compositor.main.size)
        self._mean = Buffer(compositor.engine.device, MEAN_BYTES * stride * rows)
        self._sky = None
        if lighting.shadows and lighting.ambient:
            self._sky = SkyLight(compositor.buffer, lighting.shadows)

    def draw(self, frame: RecordedFrame, view: View) -> None:
        """Leaves the mean in the compositor's pixels, and the view itself in its buffer."""
        compositor, commands = self._compositor, frame.commands
        engine, sky = compositor.engine, self._sky
        if sky:
            # Sky light: depth, normals, the pages of each direction -> probes.
            compositor.draw_nodes(RecordedFrame(commands), view, False, patch=False)
            sky.measure(commands)
        suns = sun_directions(engine.light.direction)
        for number, (shift, sun) in enumerate(zip(pixel_shifts(), suns, strict=True)):
            commands.restart()  # the next may load over the parts that the last one reads
            last = number == SAMPLES - 1
            with engine.sun_from(sun):
                sample = frame if last else RecordedFrame(commands)
                compositor.draw(sample, view if last else view.cropped(*shift, *view.size), False)
                compositor.lighting.develop(commands, compositor.main, sky.spread if sky else None)
            self._accumulate(commands, number)

    def destroy(self) -> None:
        self._mean.destroy()
        if self._sky:
            self._sky.destroy()

    def _accumulate(self, commands: Commands, number: int) -> None:
        main = self._compositor.main
        job = main.buffer.job()._replace(
            pool_0=main.pixels.buffer.address + main.pixels.offset,
            target=self._mean.address,
            first=number,
            end=SAMPLES,
            stride=main.stride,
        )
        main.buffer.run(commands, ACCUMULATE, job, size=main.size)
        commands.order()
