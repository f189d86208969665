"""A frame that the device finishes while the host begins the next."""

from collections.abc import Callable
from typing import NamedTuple

from farfield.aliases import Bytes, Floats32, Json
from farfield.layout.sheet import Sheet
from farfield.lod.camera import View
from farfield.render.pixel_arrays import Surfaces
from farfield.vk.commands import Commands


class HostPlanes(NamedTuple):
    color: Bytes
    depth: Floats32 | None = None
    surfaces: Surfaces | None = None


class FrameInFlight:
    """`Readback.collect` fills in its planes, before anything else could overwrite them."""

    def __init__(
        self, commands: Commands, read: Callable[[], HostPlanes], *, both_planes: bool = False
    ) -> None:
        """It submits the frame's last commands. Once they are done, `read` gives the planes."""
        self._commands, self._wait, self._read = commands, commands.waiter(), read
        commands.submit()
        self._waited_before = commands.waited_seconds
        self.planes: HostPlanes | None = None
        self.has_both_planes = both_planes
        """Whether it leaves none of the read-back buffer to the next."""
        self.tail_ms = 0.0
        """For how long the host has had to wait for those commands."""

    def collect(self) -> None:
        self._wait()
        self.tail_ms = 1000 * (self._commands.waited_seconds - self._waited_before)
        self.planes = self._read()


class FlownFrame(NamedTuple):
    view: View
    color: Bytes
    sheet: Sheet
    stats: Json
