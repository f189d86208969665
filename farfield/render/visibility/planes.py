"""The arrays that a view's steps hand to each other, in one buffer."""

import math

from farfield.aliases import Rows
from farfield.render.layouts import INTEGERS, STRIP, TILE, padded
from farfield.vk.commands import Commands, Slice, aligned
from farfield.vk.device import Device
from farfield.vk.memory import Buffer

SAMPLE_BYTES = 20
"""About what all planes take for each sample."""


def bin_counts(size: tuple[int, int]) -> tuple[int, int]:
    """The compute rasteriser's finest bins, across and down."""
    stride, rows = padded(size)
    return stride // INTEGERS["BIN_WIDTH"], -(-rows // INTEGERS["BIN_HEIGHT"])


def plane_bytes(size: tuple[int, int]) -> dict[str, int]:
    """By their names in the shaders' `View`."""
    stride, rows = padded(size)
    whole, halved = 4 * stride * rows, 4 * (stride // 2 + STRIP) * (rows // 2 + 2 * TILE)
    return {
        "depth": whole,  # reversed, and 0 where nothing is drawn
        "ids": 2 * whole,  # an id and a word of its kind's own
        "farthest": whole // TILE,  # no more than the least depth of each column of a tile
        "materials": whole // TILE,  # a bit for each that the column shows
        "bins": 4 * INTEGERS["BIN_LISTS"] * INTEGERS["BIN_LEVELS"] * math.prod(bin_counts(size)),
        "picture": whole,
        "drape": 2 * whole,  # a lit colour and an unlit one
        "coarse_openness": halved,
        "openness": halved,
    }


class Planes:
    """For targets of up to `capacity`. Rows are as long as `stride` says."""

    def __init__(
        self,
        device: Device,
        capacity: tuple[int, int],
        *,
        ambient: bool = False,
        drapes: bool = False,
    ) -> None:
        wanted = {"coarse_openness": ambient, "openness": ambient, "drape": drapes}
        self.capacity, self.offsets, end = capacity, dict[str, int](), 0
        for name, size in plane_bytes(capacity).items():
            self.offsets[name] = end
            end += aligned(size) if wanted.get(name, True) else 0
        self.buffer = Buffer(device, end, "read" if device.software else None)
        self.size = 0, 0
        self.resize(capacity)

    def resize(self, size: tuple[int, int]) -> None:
        if size[0] > self.capacity[0] or size[1] > self.capacity[1]:
            raise ValueError(f"a view of {size} does not fit a target of {self.capacity}")
        if size != self.size:
            self.size, self.stride, self.bytes = size, padded(size)[0], plane_bytes(size)

    def __getitem__(self, name: str) -> Slice:
        return Slice(self.buffer, self.offsets[name])

    def describe(self, block: Rows) -> None:
        for name, offset in self.offsets.items():
            block[name] = self.buffer.address + offset

    def clear(self, commands: Commands, name: str) -> None:
        commands.clear(self[name], self.bytes[name])

    def clear_spare_rows(self, commands: Commands) -> None:
        """Of the depth. Shading goes over whole tiles, and would follow any id left in them."""
        used = 4 * self.stride * self.size[1]
        if spare := self.bytes["depth"] - used:
            commands.clear(Slice(self.buffer, self.offsets["depth"] + used), spare)

    def destroy(self) -> None:
        self.buffer.destroy()
