"""Memory for what the host tells the shaders about one view: records, draws and jobs."""

from farfield.aliases import Array
from farfield.errors import DeviceError
from farfield.render.layouts import RECORD_BITS
from farfield.vk.commands import Commands
from farfield.vk.device import Device
from farfield.vk.memory import Buffer

RECORD_BYTES = 16
"""Everything starts at a multiple of this, and ids count in it."""
LARGEST_ARENA = RECORD_BYTES << RECORD_BITS


class ArenaFullError(DeviceError):
    def __str__(self) -> str:
        return "the frame's draw lists do not fit in the budget; raise --memory"


class Arena:
    """Ids point into it, so what it holds must stay until the view is shaded."""

    def __init__(self, device: Device, size: int) -> None:
        self.buffer = Buffer(device, size // RECORD_BYTES * RECORD_BYTES, "share")
        self.address, self.size, self.used = self.buffer.address, self.buffer.size, 0
        self.generation = 0
        """Rises whenever it is emptied."""
        self._reader: tuple[Commands, int] | None = None

    def keep(self, data: Array | bytes) -> int:
        """Copy data in, and return its offset."""
        start = self.take(len(data) if isinstance(data, bytes) else data.nbytes)
        self.buffer.write(start, data)
        return start

    def take(self, size: int) -> int:
        """The offset of so many bytes, for the caller to fill."""
        start = self.used
        if start + size > self.size:
            raise ArenaFullError
        self.used = start - (-size // RECORD_BYTES) * RECORD_BYTES
        return start

    def read_by(self, commands: Commands) -> None:
        self._reader = commands, commands.submissions

    def rewind(self, commands: Commands, used: int = 0) -> None:
        """Keep only the first bytes. It waits until the device has done with the others."""
        if self._reader == (commands, commands.submissions):
            commands.restart()
        elif self._reader:
            self._reader[0].wait()
        self._reader, self.used = None, used
        self.generation += not used

    def destroy(self) -> None:
        self.buffer.destroy()
