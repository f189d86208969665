"""Anti-aliases a resting view by the mean of several frames, each shifted within a pixel."""

from farfield.lod.camera import View
from farfield.render.compositor import Compositor
from farfield.render.engine import RecordedFrame
from farfield.render.layouts import padded
from farfield.vk.commands import whole_layer
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Kernel

# No two share a row or a column. The centre comes last, and leaves its depth for picks.
SHIFTS = (0.4, 0.14), (-0.27, 0.27), (-0.13, -0.41), (0.0, 0.0)
AVERAGE = Kernel("frame/average.comp")


class Refinement:
    """For a compositor with one sample a pixel. Events are handled between its frames."""

    def __init__(self, compositor: Compositor) -> None:
        self._compositor = compositor
        stride, rows = padded(compositor.main.size)
        self._mean = Buffer(compositor.engine.device, 4 * stride * rows)
        self.frames = 0
        """How many are in the mean. Set it to 0 for another picture."""

    @property
    def finished(self) -> bool:
        return self.frames == len(SHIFTS)

    def add(self, view: View, *, streaming: bool) -> RecordedFrame:
        """Record the next frame. With the last, the mean becomes the compositor's picture."""
        compositor = self._compositor
        shifted = view.cropped(*SHIFTS[self.frames], *view.size)
        recorded = compositor.paint(shifted, streaming=streaming, reuse=False)
        commands, buffer, picture = recorded.commands, compositor.buffer, compositor.picture
        job = buffer.job()._replace(target=self._mean.address, first=self.frames, end=len(SHIFTS))
        commands.order()
        buffer.run(commands, AVERAGE, job)
        commands.order()
        self.frames += 1
        if self.finished and picture:
            region = whole_layer(picture, 0, 0, compositor.main.stride)
            commands.copy_to_image(self._mean, picture, [region])
        recorded.exact_depth = self.finished
        return recorded

    def destroy(self) -> None:
        self._mean.destroy()
