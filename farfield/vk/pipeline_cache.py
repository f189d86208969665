"""Keeps the pipelines that a driver has compiled on disk, between runs."""

import zlib
from contextlib import suppress
from typing import TYPE_CHECKING

from farfield.atomic import atomic_write
from farfield.errors import FarfieldError
from farfield.folders import cache_folder
from farfield.vk.api import NULL, CData, ffi

if TYPE_CHECKING:
    from farfield.vk.device import Device

CHECKSUM_BYTES = 4
MOST_BYTES = 64 << 20
"""A cache only grows, so one that has passed this starts again."""


class PipelineCache:
    """One file for each device and driver. Without it, start-up is only slower."""

    def __init__(self, device: "Device", properties: CData) -> None:
        self._device = device
        maker = f"{properties.vendorID:04x}-{properties.deviceID:04x}"
        name = f"{maker}-{bytes(properties.pipelineCacheUUID).hex()}"
        self.path = cache_folder() / "pipelines" / name
        self._stored = b""
        with suppress(OSError):
            content = self.path.read_bytes()
            data = content[CHECKSUM_BYTES:]
            # Drivers check a cache's header, but may crash on damage after it.
            if content[:CHECKSUM_BYTES] == _checksum(data) and len(data) <= MOST_BYTES:
                self._stored = data
        self.handle = device.create(
            "PipelineCache", initialDataSize=len(self._stored), pInitialData=self._stored or NULL
        )

    def save(self) -> None:
        device, size = self._device, ffi.new("size_t *")
        device.vk.GetPipelineCacheData(device.handle, self.handle, size, NULL)
        if size[0] == len(self._stored):
            return
        room = ffi.new("char[]", size[0])
        device.vk.GetPipelineCacheData(device.handle, self.handle, size, room)
        data = self._stored = bytes(ffi.buffer(room, size[0]))
        with suppress(OSError, FarfieldError):
            self.path.parent.mkdir(parents=True, exist_ok=True)
            atomic_write(self.path, _checksum(data) + data)


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(CHECKSUM_BYTES, "little")
