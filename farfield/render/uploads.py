"""Copies decoded parts to the device through staging buffers."""

from collections.abc import Mapping

from farfield.lod.residency import Residency
from farfield.render.pools import Store
from farfield.vk.commands import Commands, CopyRegion, aligned, as_bytes
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image
from farfield.vk.uploads import copy_staged, stage

MAX_PARTS = 256
STAGING_BUFFERS = 2


def staging_bytes(batch_bytes: int, largest_part: int) -> int:
    """What an `Uploader` allocates."""
    return STAGING_BUFFERS * (batch_bytes + aligned(largest_part) + aligned(1) * MAX_PARTS)


class Uploader:
    """Takes turns between two staging buffers, so that the host rarely waits for one."""

    def __init__(self, device: Device, batch_bytes: int, largest_part: int) -> None:
        self.batch_bytes = batch_bytes
        size = staging_bytes(batch_bytes, largest_part) // STAGING_BUFFERS
        self.ring = [Commands(device, size) for _ in range(STAGING_BUFFERS)]
        self.uploaded_bytes = 0

    def receive(self, residency: Residency, stores: Mapping[int, Store], *, block: bool) -> None:
        """Put one batch of finished parts into their pools, with one copy for each pool."""
        commands = None
        regions: dict[Buffer | Image, list[CopyRegion]] = {}
        for part, pool, place, data in residency.arrivals(self.batch_bytes, block=block):
            store, layer_bytes = stores[pool], residency.pools[pool].layer_bytes
            try:
                if not layer_bytes and data.nbytes != residency.table.parts[part]["decoded_size"]:
                    raise ValueError("a part is not of its stated size")
                if layer_bytes and isinstance(store, Buffer):
                    if data.nbytes > layer_bytes:
                        raise ValueError("a sheet is larger than those of its pool")
                    place *= layer_bytes
                if not isinstance(store, Image | Buffer):
                    store[place : place + data.nbytes] = as_bytes(data)
                elif data.nbytes:
                    commands = commands or self._begin()
                    if data.nbytes > commands.room:
                        raise ValueError("a part is larger than the catalog says")
                    regions.setdefault(store, []).extend(stage(commands, store, place, data))
            except ValueError as error:
                residency.reject(part, str(error))
            self.uploaded_bytes += data.nbytes
        if commands:
            copy_staged(commands, {store: listed for store, listed in regions.items() if listed})
            commands.submit()

    def destroy(self) -> None:
        for commands in self.ring:
            commands.destroy()

    def _begin(self) -> Commands:
        self.ring.reverse()
        return self.ring[0].begin()
