"""Copies arrays into buffers and images through a staging buffer."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from farfield.vk.commands import Commands, CopyRegion, aligned, layer_regions
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image, Use


def upload(
    target: Buffer | Image, data: NDArray[np.generic] | Sequence[NDArray[np.generic]]
) -> None:
    """Fill a buffer with an array, or an image's layers with a list of them, and wait."""
    arrays = [np.asarray(data)] if isinstance(target, Buffer) else list(data)
    commands = Commands(target.device, sum(aligned(array.nbytes) for array in arrays))
    try:
        commands.begin()
        regions = [r for at, array in enumerate(arrays) for r in stage(commands, target, at, array)]
        copy_staged(commands, {target: regions})
        commands.finish()
    finally:
        commands.destroy()


def filled_buffer(device: Device, data: NDArray[np.generic]) -> Buffer:
    buffer = Buffer(device, -(-data.nbytes // 4) * 4)
    upload(buffer, data)
    return buffer


def stage(
    commands: Commands, target: Buffer | Image, place: int, data: NDArray[np.generic]
) -> list[CopyRegion]:
    """Put data in the staging buffer, for a byte offset of a buffer or a layer of an image."""
    offset = commands.stream(data).offset
    if isinstance(target, Image):
        return layer_regions(target, place, data, offset)
    return [(offset, place, data.nbytes)]


def copy_staged(commands: Commands, targets: Mapping[Buffer | Image, list[CopyRegion]]) -> None:
    """Record one copy for each target, between the barriers that drawing needs."""
    # Frames in flight may still read what these places held.
    commands.order()
    for target, regions in targets.items():
        if isinstance(target, Image):
            commands.copy_to_image(commands.stream_buffer, target, regions)
        else:
            commands.copy_to_buffer(commands.stream_buffer, target, regions)
    commands.use(*((target, Use.SAMPLED) for target in targets if isinstance(target, Image)))
    commands.order()
