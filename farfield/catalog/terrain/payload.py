"""Terrain parts: a mesh, a normal map and a colour texture for each node.

A decoded mesh is vertices of four uint16 (x, y, z, whether the shader lowers it), then uint16
indices: the surface, counter-clockwise from above, and the skirts, facing outwards. Its part's
shape counts these three. Textures' rows run north, and their shape is (width, height).
A normal map is RGBA8: the unit normal's x and y, and how much of the texel is water.
"""

import numpy as np

from farfield.aliases import Array, Bytes, Row
from farfield.catalog.terrain.mesh_codec import GRID, TIN, decode_mesh
from farfield.catalog.terrain.normal_codec import transcode

GEOMETRY, NORMALS, COLOUR = "geometry", "normals", "colour"
"""The pools, in the order of a node's slots."""

LAYER = 256
"""Texels along the side of a texture layer."""


def mesh_size(vertices: int, surface_indices: int, skirt_indices: int) -> int:
    return 8 * vertices + 2 * (surface_indices + skirt_indices)


def encode_normals(texels: Bytes) -> bytes:
    """From rows of texels: the normal's x and y, the share of water, and a spare byte."""
    pairs = texels.view(np.uint16)[..., :1].copy().view(np.uint8)
    codes, water = np.empty_like(pairs), texels[..., 2]
    transcode(codes, pairs, True)
    return codes.tobytes() + (water.tobytes() if water.any() else b"")


def decode(part: Row, data: bytes) -> Array:
    pool, shape = part["pool"].decode(), part["shape"].tolist()
    stored = np.frombuffer(data, np.uint8).copy()
    if pool == GEOMETRY and part["form"] in (TIN, GRID):
        words = decode_mesh(stored, int(part["form"]), tuple(shape[:3]))
        if words.nbytes != part["decoded_size"] or not len(words):
            raise ValueError("a terrain mesh does not match its counts")
        return words.view(np.uint8)
    width, height = shape[:2]
    if not (0 < width <= LAYER and 0 < height <= LAYER):
        raise ValueError(f"a terrain texture measures {width} x {height}")
    if pool == NORMALS:
        codes, water = np.split(stored, [2 * height * width])
        texels = np.zeros((height, width, 4), np.uint8)
        transcode(codes.reshape(height, width, 2), texels, False)
        if len(water):
            texels[..., 2] = water.reshape(height, width)
        return texels
    if pool == COLOUR:
        # Colours and selectors are stored apart, which packs better.
        halves = stored.view(np.uint32).reshape(2, height // 4, width // 4)
        return np.stack((halves[0], halves[1]), axis=-1).view(np.uint8)
    raise ValueError(f"terrain has no part of the pool {pool!r} and the form {part['form']}")
