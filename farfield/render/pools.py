"""The pools that parts are loaded into, and how the budget is divided among them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Rows
from farfield.catalog.manifest import PoolTotal
from farfield.lod.allocator import RangeAllocator
from farfield.lod.residency import Pool
from farfield.vk.device import Device
from farfield.vk.memory import (
    Buffer,
    Image,
    Sampling,
    largest_allocation,
    level_sizes,
    most_layers,
    padded_layer_bytes,
)

# A pool is no use unless it holds a few of its largest parts.
MIN_PARTS = 4
# Places in a buffer reach the shaders as 32-bit integers.
LARGEST_BUFFER = 1 << 30
ALLOCATION_PADDING = 1 << 16


@dataclass(frozen=True)
class BufferPool:
    """Vertices and indices. A part's place is a byte offset, and a multiple of the granule."""

    name: str
    granule: int = 64
    weight: float = 1.0
    """How many of its parts a view needs, compared with the layer's other pools."""


@dataclass(frozen=True)
class HostPool:
    """Bytes in a numpy array, for a pass's own kernels."""

    name: str
    granule: int = 64
    weight: float = 1.0


@dataclass(frozen=True)
class TexturePool:
    """A texture array. A part's place is its layer."""

    name: str
    format: str
    size: tuple[int, int] = (256, 256)
    levels: int = 1
    sampling: Sampling = Sampling()  # noqa: RUF009  (a tuple)
    weight: float = 1.0

    @property
    def layer_bytes(self) -> int:
        return sum(size for _, _, size in level_sizes(self.format, self.size, self.levels))

    def cost(self, device: Device) -> int:
        """The bytes that a layer takes of the budget."""
        return padded_layer_bytes(device, self.format, self.size, self.levels)


@dataclass(frozen=True)
class SheetPool:
    """Pictures of one size, with 4 bytes a texel, in a buffer.

    `spirv/include/sheets.glsl` reads them. A part's place is its number among them.
    """

    name: str
    size: tuple[int, int]
    weight: float = 1.0

    @property
    def layer_bytes(self) -> int:
        return 4 * self.size[0] * self.size[1]

    def cost(self, device: Device) -> int:
        return self.layer_bytes


PoolSpec = BufferPool | HostPool | TexturePool | SheetPool
Store = Buffer | Image | Bytes


class BudgetClaim(NamedTuple):
    """A claim on the budget, in bytes."""

    least: int
    most: int
    weight: float


def largest_part(spec: PoolSpec, total: PoolTotal) -> int:
    return (
        spec.layer_bytes
        if isinstance(spec, TexturePool | SheetPool)
        else total.largest + spec.granule
    )


def demands(
    device: Device, pools: Sequence[tuple[PoolSpec, PoolTotal]], roots: Rows
) -> list[BudgetClaim]:
    """One layer's claims, with weights that add up to one.

    `roots` are the parts of its coarsest picture, which the least claim must hold.
    """
    found = []
    for spec, total in pools:
        own = roots["decoded_size"][roots["pool"] == spec.name.encode()]
        # Twice everything: a part that two shards' tables name can be resident twice.
        if isinstance(spec, TexturePool | SheetPool):
            largest = spec.cost(device)
            typical = float(largest)
            most = min(max(2 * total.parts, 1), _most_layers(device, spec)) * largest
            coarsest = len(own) * largest
        else:
            largest = largest_part(spec, total)
            typical = total.bytes / max(total.parts, 1)
            most = 2 * (total.bytes + total.parts * spec.granule) + spec.granule
            most = min(most, LARGEST_BUFFER, largest_allocation(device) - ALLOCATION_PADDING)
            coarsest = int(own.sum()) + len(own) * spec.granule
        least = min(max(max(min(MIN_PARTS, total.parts), 1) * largest, coarsest), most)
        found.append(BudgetClaim(least, most, spec.weight * typical * bool(total.parts)))
    whole = sum(demand.weight for demand in found) or 1.0
    return [demand._replace(weight=max(demand.weight / whole, 0.05)) for demand in found]


def _most_layers(device: Device, spec: TexturePool | SheetPool) -> int:
    if isinstance(spec, TexturePool):
        return most_layers(device, spec.format, spec.cost(device))
    return min(LARGEST_BUFFER, largest_allocation(device) - ALLOCATION_PADDING) // spec.layer_bytes


def shares(claims: Sequence[BudgetClaim], budget: int) -> list[int]:
    """Divide by weight, and pass on what a claim cannot use. The budget covers every `least`."""
    least, most, weight = np.array(claims, np.float64).reshape(-1, 3).T
    low, high = 0.0, float((most / weight).max(initial=0.0))
    for _ in range(50):
        level = (low + high) / 2
        fits = np.clip(weight * level, least, most).sum() <= budget
        low, high = (level, high) if fits else (low, level)
    return [int(size) for size in np.clip(np.ceil(weight * low - 1e-3), least, most)]


def make_pool(device: Device, spec: PoolSpec, size: int) -> tuple[Store, Pool]:
    """The memory, and the record of what is where in it."""
    if isinstance(spec, TexturePool):
        layers = size // spec.cost(device)
        image = Image(device, spec.format, spec.size, layers=layers, levels=spec.levels)
        return image, Pool(RangeAllocator(layers), spec.layer_bytes)
    if isinstance(spec, SheetPool):
        layers = size // spec.layer_bytes
        sheets = Buffer(device, layers * spec.layer_bytes)
        return sheets, Pool(RangeAllocator(layers), spec.layer_bytes)
    store = np.zeros(size, np.uint8) if isinstance(spec, HostPool) else Buffer(device, size)
    return store, Pool(RangeAllocator(size, spec.granule))
