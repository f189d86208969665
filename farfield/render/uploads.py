"""Copies decoded parts to the device through staging buffers."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from farfield.aliases import Array
from farfield.lod.residency import Residency
from farfield.render.pools import Store
from farfield.vk.api import VK
from farfield.vk.commands import Commands, aligned, as_bytes, layer_regions
from farfield.vk.device import Device
from farfield.vk.memory import SHADERS, Buffer, Image, Use

READERS = (
    VK.PIPELINE_STAGE_VERTEX_INPUT_BIT | SHADERS,
    VK.ACCESS_VERTEX_ATTRIBUTE_READ_BIT | VK.ACCESS_INDEX_READ_BIT | VK.ACCESS_SHADER_READ_BIT,
)
WRITER = VK.PIPELINE_STAGE_TRANSFER_BIT, VK.ACCESS_TRANSFER_WRITE_BIT
MOST_PARTS = 256


class Uploader:
    """Takes turns between two staging buffers, so that the host rarely waits for one."""

    def __init__(self, device: Device, batch_bytes: int, largest_part: int) -> None:
        self.batch_bytes = batch_bytes
        size = batch_bytes + aligned(largest_part) + aligned(1) * MOST_PARTS
        self.ring = [Commands(device, size) for _ in range(2)]
        self.uploaded_bytes = 0

    def receive(self, residency: Residency, stores: Mapping[int, Store], *, block: bool) -> None:
        """Put one batch of finished parts into their pools, with one copy for each pool."""
        commands = None
        regions: dict[int, list[Any]] = defaultdict(list)
        for part, pool, place, data in residency.arrivals(self.batch_bytes, block=block):
            store = stores[pool]
            try:
                if (
                    not isinstance(store, Image)
                    and data.nbytes != residency.table.parts[part]["decoded_size"]
                ):
                    raise ValueError("a part is not of its stated size")
                if not isinstance(store, Image | Buffer):
                    store[place : place + data.nbytes] = as_bytes(data)
                elif data.nbytes:
                    commands = commands or self._begin()
                    if data.nbytes > commands.room:
                        raise ValueError("a part is larger than the catalog says")
                    offset = commands.stream(data).offset
                    if isinstance(store, Image):
                        regions[pool] += layer_regions(store, place, data, offset)
                    else:
                        regions[pool].append((offset, place, data.nbytes))
            except ValueError as error:
                residency.reject(part, str(error))
            self.uploaded_bytes += data.nbytes
        if commands:
            _copy(commands, [(stores[pool], listed) for pool, listed in regions.items() if listed])
            commands.submit()

    def destroy(self) -> None:
        for commands in self.ring:
            commands.destroy()

    def _begin(self) -> Commands:
        self.ring.reverse()
        return self.ring[0].begin()


def upload(target: Buffer | Image, data: Array | Sequence[Array]) -> None:
    """Fill a buffer, or an image's layers in turn, and wait. For what a pass keeps for good."""
    arrays: Any = [data] if isinstance(target, Buffer) else data
    commands = Commands(target.device, sum(aligned(array.nbytes) for array in arrays))
    try:
        commands.begin()
        regions: list[Any] = []
        for layer, array in enumerate(arrays):
            offset = commands.stream(array).offset
            if isinstance(target, Image):
                regions += layer_regions(target, layer, array, offset)
            else:
                regions.append((offset, 0, array.nbytes))
        _copy(commands, [(target, regions)])
        commands.finish()
    finally:
        commands.destroy()


def _copy(commands: Commands, targets: Sequence[tuple[Any, list[Any]]]) -> None:
    # Frames in flight may still read what was evicted from these places.
    commands.barrier((READERS[0] | WRITER[0], WRITER[1]), WRITER)
    for target, regions in targets:
        if isinstance(target, Image):
            commands.copy_to_image(commands.stream_buffer, target, regions)
        else:
            commands.copy_to_buffer(commands.stream_buffer, target, regions)
    commands.use(*((target, Use.SAMPLED) for target, _ in targets if isinstance(target, Image)))
    commands.barrier(WRITER, READERS)
