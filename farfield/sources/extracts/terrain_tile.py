"""Decodes one tile of quantized-mesh 1.0, and samples its triangles on a grid."""

import struct
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints

_LAST = 32767
_VERTICES = 88
"""Where the header ends."""
_SAMPLES_AT_ONCE = 1 << 20
_MOST_OVERLAP = 400
"""How often the boxes of a tile's triangles may cover it."""


class TerrainTile(NamedTuple):
    places: Floats
    """From 0 to 1 across the tile, eastwards and southwards."""
    heights: Floats
    triangles: Ints
    step: float
    """Metres between the heights that it can store."""


def decode(data: bytes) -> TerrainTile:
    """Raises ValueError or struct.error if it is damaged. Its extensions are not needed."""
    low, high = struct.unpack_from("<2f", data, 24)
    (count,) = struct.unpack_from("<I", data, _VERTICES)
    codes = np.frombuffer(data, "<u2", 3 * count, _VERTICES + 4).reshape(3, -1).astype(np.int64)
    u, v, height = (codes >> 1 ^ -(codes & 1)).cumsum(axis=1) % 65536
    width, at = 4 if count > 65536 else 2, _VERTICES + 4 + 6 * count
    at += -at % width
    (triangles,) = struct.unpack_from("<I", data, at)
    codes = np.frombuffer(data, f"<u{width}", 3 * triangles, at + 4).astype(np.int64)
    is_new = codes == 0
    indices = (is_new.cumsum() - is_new - codes) % (1 << 8 * width)
    at += 4 + 3 * triangles * width
    for _ in range(4):  # The vertices on each edge.
        at += 4 + width * struct.unpack_from("<I", data, at)[0]
    if at > len(data):
        raise ValueError("its edges are cut short")
    if indices.max(initial=-1) >= count or np.max([u, v, height], initial=0) > _LAST:
        raise ValueError("a vertex or an index is out of range")
    if not -1e5 < low <= high < 1e5:
        raise ValueError("its range of heights makes no sense")
    step = (high - low) / _LAST
    places = np.column_stack([u, _LAST - v]) / _LAST
    return TerrainTile(places, low + height * step, indices.reshape(-1, 3), step)


def sampled(tile: TerrainTile, size: int) -> Floats32:
    """Heights from its north-west corner on, less its last row and column. NaN in no triangle."""
    heights = np.full((size, size), np.nan, np.float32)
    corners = tile.places[tile.triangles] * size
    edges = corners[:, 1:] - corners[:, :1]
    areas = edges[:, 0, 0] * edges[:, 1, 1] - edges[:, 0, 1] * edges[:, 1, 0]
    slack = size / _LAST  # A vertex that is meant to lie on a sample is rounded.
    first = np.ceil(corners.min(axis=1) - slack).clip(0, None).astype(np.int64)
    last = np.floor(corners.max(axis=1) + slack).clip(None, size - 1).astype(np.int64)
    spans = (last - first + 1).clip(0, None)
    counts = spans.prod(axis=1) * (areas != 0)
    if counts.sum() > _MOST_OVERLAP * size**2:
        raise ValueError("its triangles lie on each other")
    rounds = counts.cumsum() // _SAMPLES_AT_ONCE
    for number in np.unique(rounds):
        chosen = np.flatnonzero(rounds == number)
        own = np.repeat(chosen, counts[chosen])
        index = np.arange(len(own)) - np.repeat(
            counts[chosen].cumsum() - counts[chosen], counts[chosen]
        )
        row, col = np.divmod(index, spans[own, 0])
        row, col = row + first[own, 1], col + first[own, 0]
        x, y = col - corners[own, 0, 0], row - corners[own, 0, 1]
        b = (x * edges[own, 1, 1] - y * edges[own, 1, 0]) / areas[own]
        c = (y * edges[own, 0, 0] - x * edges[own, 0, 1]) / areas[own]
        weights = np.column_stack([1 - b - c, b, c])
        inside = (weights >= -1e-9).all(axis=1)
        values = (weights[inside] * tile.heights[tile.triangles[own[inside]]]).sum(axis=1)
        heights[row[inside], col[inside]] = values
    return heights
