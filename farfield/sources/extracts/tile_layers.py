"""Finds the layers in a Mapbox vector tile, by version 2.1 of its specification.

GDAL, which reads their features, would take any other format too, stop without a word where a tile
is cut short, and refuse a whole tile for one layer of a later version.
"""

from collections.abc import Iterator
from typing import NamedTuple

NEWEST_VERSION = 2
_LAYER, _EXTENSIONS = 3, range(16, 8192)
_EXTENT, _VERSION = 5, 15
_VARINT, _SIZED, _FIXED_BYTES = 0, 2, {1: 8, 5: 4}
"""Protocol Buffers' wire types."""


class TileLayer(NamedTuple):
    field: bytes
    """Such fields, joined, are a tile."""
    version: int
    extent: int
    """Its units along the tile's side."""


def layers_in(tile: bytes) -> list[TileLayer]:
    layers = []
    for number, value, field in _fields(tile):
        if number == _LAYER and isinstance(value, bytes):
            stated = {key: each for key, each, _ in _fields(value) if isinstance(each, int)}
            layers.append(TileLayer(field, stated.get(_VERSION, 1), stated.get(_EXTENT) or 4096))
        elif number not in _EXTENSIONS:
            raise ValueError("it holds something other than layers")
    return layers


def _fields(message: bytes) -> Iterator[tuple[int, int | bytes, bytes]]:
    """Each one's number, its value and all its bytes."""
    end = 0
    while (start := end) < len(message):
        key, end = _varint(message, start)
        value: int | bytes
        if key & 7 == _VARINT:
            value, end = _varint(message, end)
        elif key & 7 == _SIZED or key & 7 in _FIXED_BYTES:
            size, at = _varint(message, end) if key & 7 == _SIZED else (_FIXED_BYTES[key & 7], end)
            if (end := at + size) > len(message):
                raise ValueError("its last layer is cut short")
            value = message[at:end]
        else:
            raise ValueError("it holds something other than layers")
        yield key >> 3, value, message[start:end]


def _varint(message: bytes, at: int) -> tuple[int, int]:
    """Its value, and where it ends."""
    value = 0
    for index, byte in enumerate(message[at : at + 10]):
        value |= (byte & 127) << 7 * index
        if byte < 128:
            return value, at + index + 1
    raise ValueError("its last layer is cut short")
