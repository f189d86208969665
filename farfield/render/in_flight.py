"""A frame of a flight, which the device finishes while the host begins the next."""

from collections.abc import Callable
from typing import NamedTuple

from farfield.aliases import Bytes, Json
from farfield.layout.sheet import Sheet
from farfield.lod.camera import View
from farfield.vk.commands import Commands


class FrameInFlight:
    """`Readback.collect` fills in its colours, before anything else could overwrite them."""

    def __init__(self, commands: Commands, read: Callable[[], Bytes]) -> None:
        """It submits the frame's last commands. Once they are done, `read` gives the colours."""
        self._commands, self._wait, self._read = commands, commands.waiter(), read
        commands.submit()
        self._waited_before = commands.waited_seconds
        self.color: Bytes | None = None
        self.tail_ms = 0.0
        """For how long the host has had to wait for those commands."""

    def collect(self) -> None:
        self._wait()
        self.tail_ms = 1000 * (self._commands.waited_seconds - self._waited_before)
        self.color = self._read()


class FlownFrame(NamedTuple):
    view: View
    color: Bytes
    sheet: Sheet
    stats: Json
