"""Reads, downsamples and compresses the tiles' normal maps and colour textures."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield import srgb
from farfield.aliases import Bytes, Floats32, Ints
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.payload import COLOUR, LAYER, NORMALS, encode_normals
from farfield.processing import bc1
from farfield.processing.terrain.quadtree import (
    GUTTER,
    SIDE,
    ElevationMosaic,
    ImageryMosaic,
    TileKey,
)
from farfield.processing.terrain.texel_filters import dilate
from farfield.sources.raster import mosaic

LEVEL_NORMAL = 128


class TransferCurve(NamedTuple):
    """Lookup tables from stored bytes to linear values, which can be averaged, and back."""

    to_linear: Floats32
    from_linear: Bytes


def _curve(to_linear: Floats32) -> TransferCurve:
    halfway = (to_linear[1:] + to_linear[:-1]) / 2
    from_linear = np.searchsorted(halfway, np.linspace(0, 1, 16384))
    return TransferCurve(to_linear.astype(np.float32), from_linear.astype(np.uint8))


_BYTES = np.linspace(0, 1, 256, dtype=np.float32)
LINEAR = _curve(_BYTES)
SRGB = _curve(srgb.to_linear(_BYTES))


class PlacedTexture(NamedTuple):
    """A stored texture layer, and the rectangle of the scene that it covers."""

    part: int
    corner: tuple[float, float]
    size: tuple[float, float]
    """Metres across the whole layer."""

    def transform(self, origin: tuple[float, ...], scale: tuple[float, ...]) -> tuple[float, ...]:
        """uv = stored position * the first two + the last two."""
        (west, south), (width, height) = self.corner, self.size
        u, v = (origin[0] - west) / width, (origin[1] - south) / height
        return scale[0] / width, scale[1] / height, u, v


def texture_over(
    part: int, heights: ElevationMosaic, tile: TileKey, shift: tuple[float, float]
) -> PlacedTexture:
    west, south, east, north = heights.box(tile, GUTTER)
    return PlacedTexture(part, (west + shift[0], south + shift[1]), (east - west, north - south))


def join_quadrants(halves: Mapping[TileKey, Bytes]) -> Bytes:
    """A tile's layer from the halved layers of its children."""
    layer = np.zeros((LAYER, LAYER), np.uint32)
    rim, size = GUTTER // 2, SIDE // 2
    for inset in (0, rim):  # a child's gutter counts only where no sibling is
        for child, half in halves.items():
            row, column = (rim + size * (at & 1) + inset for at in (child.y, child.x))
            side = LAYER // 2 - 2 * inset
            kept = half.view(np.uint32)[inset : inset + side, inset : inset + side, 0]
            layer[row : row + side, column : column + side] = kept
    layer[:rim], layer[-rim:] = layer[rim], layer[-rim - 1]
    layer[:, :rim], layer[:, -rim:] = layer[:, rim, None], layer[:, -rim - 1, None]
    return layer[..., None].view(np.uint8)


def read_colours(colours: ImageryMosaic, heights: ElevationMosaic, tile: TileKey) -> Bytes:
    west, south, east, north = heights.box(tile, GUTTER)
    x, y = colours.shift
    box = west + x, south + y, east + x, north + y
    return mosaic.read_colours(colours.dataset, colours.sources, box, LAYER, LAYER)


def store_normals(writer: ShardWriter, layer: Bytes) -> int:
    if layer[..., 3].min() == 0:
        # Filtering reaches one texel into a void, and a simplified rim one more.
        for _ in range(2):
            layer = dilate(layer, layer[..., 3] == 0)
        layer[layer[..., 3] == 0, :2] = LEVEL_NORMAL
    return writer.add_part(NORMALS, encode_normals(layer), shape=layer.shape[1::-1], effort=1)


def store_colours(writer: ShardWriter, layer: Bytes, ground: Bytes | None) -> int:
    """`ground` is the normal map of the same tile, whose coverage is the terrain's."""
    coverage = layer[..., 3]
    if coverage.min() < 255:
        land = np.full_like(coverage, 255) if ground is None else ground[..., 3]
        layer = layer.copy()
        # Imagery that ends where the terrain does must not leave a rim without colour.
        layer[..., 3] = np.where((coverage > 0) & (coverage >= land // 2 + land % 2), 255, 0)
        layer = dilate(dilate(layer, land == 0), land == 0)
    return writer.add_part(COLOUR, _compress_bc1(layer).T, shape=(LAYER, LAYER), effort=1)


def _compress_bc1(layer: Bytes) -> NDArray[np.uint32]:
    """Compress to BC1: the endpoints and selectors of each block. Uncovered is transparent."""
    words = np.frombuffer(bc1.compress_opaque(layer), np.uint32)
    words = words.reshape(-1, 2).copy()
    if layer[..., 3].all():
        return words
    blocks = layer.reshape(LAYER // 4, 4, LAYER // 4, 4, 4).swapaxes(1, 2).reshape(-1, 16, 4)
    covered = np.count_nonzero(blocks[..., 3], axis=1)
    words[covered == 0] = 0, 0xFFFFFFFF
    partial = (covered > 0) & (covered < 16)
    words[partial] = _bc1_punch_through(blocks[partial])
    return words


def _bc1_punch_through(blocks: Bytes) -> Ints:
    """Encode blocks in BC1's punch-through alpha mode, which `compress_opaque` does not write."""
    colours, opaque = blocks[..., :3].astype(np.int64), blocks[..., 3] > 0
    brightness, each = colours.sum(axis=2), np.arange(len(blocks))
    dark = colours[each, np.where(opaque, brightness, 1000).argmin(axis=1)]
    light = colours[each, np.where(opaque, brightness, -1).argmax(axis=1)]
    ends = np.stack([dark, light], axis=1)
    packed = (ends * [31, 63, 31] + 127) // 255 @ [1 << 11, 1 << 5, 1]
    turned = packed[:, 0] > packed[:, 1]  # the order of the two selects the mode
    ends[turned], packed[turned] = ends[turned, ::-1], packed[turned, ::-1]
    palette = np.concatenate([ends, ends.sum(axis=1, keepdims=True) // 2], axis=1)
    nearest = np.abs(colours[:, :, None] - palette[:, None]).sum(axis=3).argmin(axis=2)
    selectors = np.where(opaque, nearest, 3) @ (4 ** np.arange(16))
    return np.stack([packed @ [1, 1 << 16], selectors], axis=1)
