"""The parts of a `lightfield` node: towers, a proxy mesh, and a tile shared with siblings.

A tile has the 128 x 128 texels of four sibling cells, and an apron; its rows run north. Only the
blocks near buildings are stored and drawn. The proxy mesh, in the pool `SHEET`, shows them.
"""

import numpy as np

from farfield.aliases import Array, Bytes, Mask, Row
from farfield.catalog.far_field import pcf
from farfield.catalog.far_field.payload import FIRST_FREE_SLOT, MAX_DIRECTIONS, Hemisphere
from farfield.catalog.lightfield import lta
from farfield.catalog.mesh import payload
from farfield.catalog.streams import StreamReader

SHEET, WEIGHTS, LUMISPHERES = "sheet", "weights", "lumispheres"
SHEET_SLOT, WEIGHTS_SLOT, LUMISPHERES_SLOT = range(FIRST_FREE_SLOT, FIRST_FREE_SLOT + 3)
LTA, PCF = 0, 1
"""The `form` of a tile's parts. Their `shape` is the side of the hemisphere, and the terms."""

# `lightfield/lightfield.glsl` has these too.
CELL, BLOCK = 128, 8
TILE = 2 * CELL + 2 * BLOCK
BLOCKS = TILE // BLOCK
LEVELS = 3
"""Mip levels of `lta` weights."""

# A node's `extra`.
SAG = 6
"""How far the terrain rises through the proxy mesh; negative where it stays below."""
RELIEF = 7
"""The range of the terrain's heights, which bounds its error."""

VERTEX = np.dtype([("x", "<u2"), ("y", "<u2"), ("z", "<f4")])
"""In texels of the tile, and the scene's z."""


def coded_texels(blocks: Mask) -> Mask:
    """The texels of the blocks, and half a block around them for the filter."""
    halves = np.pad(blocks.repeat(2, axis=0).repeat(2, axis=1), 1)
    halves = halves[:-2] | halves[1:-1] | halves[2:]
    halves = halves[:, :-2] | halves[:, 1:-1] | halves[:, 2:]
    return np.asarray(halves.repeat(BLOCK // 2, axis=0).repeat(BLOCK // 2, axis=1))


def lumispheres_size(form: int, side: int) -> tuple[int, int]:
    """The first `BLOCKS` rows hold the sunlight that the baked shadows took from each block."""
    width, height = lta.TERMS_SIZE if form == LTA else (pcf.PATCHES_A_ROW * side,) * 2
    return max(width, BLOCKS), BLOCKS + height


def decode(part: Row, data: bytes) -> Array:
    pool, form = part["pool"].decode(), int(part["form"])
    first, second = part["shape"][:2].tolist()
    if pool == SHEET:
        return _proxy_mesh(StreamReader(data), first, second)
    if pool not in (WEIGHTS, LUMISPHERES):
        return payload.decode(part, data)
    if not (form in (LTA, PCF) and 0 < first <= MAX_DIRECTIONS and second <= lta.MAX_TERMS):
        raise ValueError("a light field is of an unknown form")
    if pool == WEIGHTS:
        return _weights(StreamReader(data), form, second)
    return _lumispheres(StreamReader(data), form, Hemisphere(first), second)


def _proxy_mesh(streams: StreamReader, vertex_count: int, index_count: int) -> Bytes:
    vertices, indices = streams.take(VERTEX, vertex_count), streams.take("<u2", index_count)
    if index_count % 3 or (indices >= vertex_count).any():
        raise ValueError("an index is out of range")
    return np.concatenate([vertices.view(np.uint8), indices.view(np.uint8)])


def _weights(streams: StreamReader, form: int, terms: int) -> Bytes:
    coded = coded_texels(streams.take(np.uint8, BLOCKS, BLOCKS) > 0)
    count = int(coded.sum())
    if form == PCF:
        planes = [pcf.Weights.unpack(streams, count).texels()]
    else:
        planes = [plane.texels() for plane in lta.unpack_planes(streams, terms, count)]
    texels = np.full((len(planes), TILE, TILE, 4), lta.ZERO, np.uint8)
    for whole, plane in zip(texels.view(np.uint32)[..., 0], planes, strict=True):
        whole[coded] = plane.view(np.uint32)[:, 0]
    levels = [texels.reshape(-1, TILE, 4)]
    if form == PCF:
        return levels[0]
    while len(levels) < LEVELS:
        rows = levels[-1][::2].astype(np.uint16) + levels[-1][1::2]
        levels.append(np.round((rows[:, ::2] + rows[:, 1::2]) * np.float32(0.25)).astype(np.uint8))
    return np.concatenate([level.ravel() for level in levels])


def _lumispheres(streams: StreamReader, form: int, hemisphere: Hemisphere, terms: int) -> Array:
    shaded = streams.take(np.uint8, BLOCKS, BLOCKS, 4)
    own: Array
    if form == PCF:
        own = pcf.Clusters.unpack(streams, hemisphere).texels(hemisphere)
    else:
        own = lta.TensorTerms.unpack(streams, hemisphere, terms).texels(hemisphere)
        shaded = shaded / 255
    texels = np.zeros((*lumispheres_size(form, hemisphere.side)[::-1], 4), own.dtype)
    texels[:BLOCKS, :BLOCKS], texels[BLOCKS:, : own.shape[1]] = shaded, own
    return texels.view(np.uint8)
