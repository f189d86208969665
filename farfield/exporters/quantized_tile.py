"""Encodes one tile in the quantized-mesh-1.0 format, with its vertex normals."""

import struct
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box, Floats, Ints
from farfield.sources.geocentric import RADII, earth_fixed, local_axes

_LAST = 32767
_NORMALS_EXTENSION = 1
_NEVER_HIDDEN = 1e6
"""In Earth radii: a tile that spans a hemisphere is above every horizon."""


class TileMesh(NamedTuple):
    places: Floats
    """From 0 to 1 across the tile, eastwards and northwards."""
    heights: Floats
    normals: Floats
    """East, north and up; of any length."""
    triangles: Ints


def encode_tile(mesh: TileMesh, box: Box) -> bytes:
    """`box` is in degrees."""
    # The coding of indices needs the vertices in the order of their first use.
    used, first, inverse = np.unique(mesh.triangles.ravel(), True, True)
    order = np.argsort(first)
    vertex, indices = used[order], np.argsort(order)[inverse]
    low = float(np.nextafter(np.float32(mesh.heights.min()), np.float32(-np.inf)))
    high = float(np.float32(mesh.heights.max() + 0.01))
    shares = np.column_stack([mesh.places, (mesh.heights - low) / (high - low)])[vertex]
    stored = np.rint(shares * _LAST).astype(np.int64)
    extent = box[2] - box[0], box[3] - box[1], high - low
    lon, lat, height = ((*box[:2], low) + stored / _LAST * extent).T

    positions = earth_fixed(lon, lat, height)
    centre = (positions.min(axis=0) + positions.max(axis=0)) / 2
    radius = np.linalg.norm(positions - centre, axis=1).max()
    horizon = _horizon_point(positions, centre)
    pieces = [struct.pack("<3d2f4d3dI", *centre, low, high, *centre, radius, *horizon, len(vertex))]
    steps = np.diff(stored, axis=0, prepend=0).T
    pieces.append((steps << 1 ^ steps >> 63).astype("<u2").tobytes())

    width = np.dtype("<u4" if len(vertex) > 65536 else "<u2")
    pieces.append(bytes(-sum(map(len, pieces)) % width.itemsize))
    highest = np.concatenate([[0], np.maximum.accumulate(indices)[:-1] + 1])
    pieces += [struct.pack("<I", len(indices) // 3), (highest - indices).astype(width).tobytes()]
    for axis, edge in ((0, 0), (1, 0), (0, _LAST), (1, _LAST)):
        rim = np.flatnonzero(stored[:, axis] == edge)
        rim = rim[np.argsort(stored[rim, 1 - axis])]
        pieces += [struct.pack("<I", len(rim)), rim.astype(width).tobytes()]
    normals = _octahedral(np.einsum("ni,nij->nj", mesh.normals[vertex], local_axes(lon, lat)))
    return b"".join([*pieces, struct.pack("<BI", _NORMALS_EXTENSION, len(normals)), normals])


def _horizon_point(positions: Floats, centre: Floats) -> Floats:
    """The horizon occlusion point, which is seen whenever a vertex is, in ellipsoid radii."""
    scaled, direction = positions / RADII, centre / RADII / np.linalg.norm(centre / RADII)
    length = np.linalg.norm(scaled, axis=1)
    aside = np.arctan2(np.linalg.norm(np.cross(scaled, direction), axis=1), scaled @ direction)
    widest = (aside + np.arccos(1 / np.maximum(length, 1))).max()
    return np.asarray(direction / max(np.cos(widest), 1 / _NEVER_HIDDEN))


def _octahedral(normals: Floats) -> bytes:
    normals = normals / np.abs(normals).sum(axis=1, keepdims=True)
    folded = (1 - np.abs(normals[:, 1::-1])) * np.where(normals[:, :2] < 0, -1, 1)
    flat = np.where(normals[:, 2:] < 0, folded, normals[:, :2])
    return bytes(np.rint((flat + 1) * 127.5).astype(np.uint8).tobytes())
