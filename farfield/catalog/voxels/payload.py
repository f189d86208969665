"""The parts of a `voxels` node: its towers, and voxels and clusters shared with siblings."""

import numpy as np

from farfield.aliases import Array, Row
from farfield.catalog.far_field.payload import FIRST_FREE_SLOT, MAX_DIRECTIONS, Hemisphere
from farfield.catalog.far_field.pcf import Clusters, Weights
from farfield.catalog.mesh import payload
from farfield.catalog.streams import StreamReader, pack_streams

VOXELS, CLUSTERS = "voxels", "clusters"
VOXELS_SLOT, CLUSTERS_SLOT = FIRST_FREE_SLOT, FIRST_FREE_SLOT + 1

CELL, APRON = 128, 8
"""In voxels. Places count from the corner of the apron around the four sibling cells."""

# A node's `extra`.
FIRST, COUNT = 6, 7
FLOOR = 8
"""The height of the layer z = 0, in voxels."""

VOXEL = np.dtype([("place", "<u2", 4), ("weights", "u1", 4)])


def pack_voxels(places: Array, weights: Weights) -> bytes:
    """Places in sorted runs differ little from one to the next."""
    steps = np.diff(places, axis=0, prepend=0).astype("<u2")
    return pack_streams(*steps.T) + weights.pack()


def decode(part: Row, data: bytes) -> Array:
    """The `shape` of voxels is their count, and that of clusters the side of the hemisphere."""
    pool, size, streams = part["pool"].decode(), int(part["shape"][0]), StreamReader(data)
    if pool == CLUSTERS:
        if not 0 < size <= MAX_DIRECTIONS:
            raise ValueError("a hemisphere is of an unknown size")
        return Clusters.unpack(streams, Hemisphere(size)).texels(Hemisphere(size))
    if pool != VOXELS:
        return payload.decode(part, data)
    steps = np.column_stack([streams.take("<u2", size) for _ in range(3)])
    voxels = np.zeros(size, VOXEL)
    voxels["place"][:, :3] = np.cumsum(steps, axis=0, dtype=np.uint16)
    voxels["weights"] = Weights.unpack(streams, size).texels()
    return voxels
