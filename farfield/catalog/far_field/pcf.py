"""Lumispheres by Per Cluster Factorization (Ruiters, section 5.1), for light fields and voxels.

A lumisphere is its cluster's mean plus three weighted eigen-lumispheres.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes
from farfield.catalog.far_field.payload import CHANNELS, Hemisphere
from farfield.catalog.streams import StreamReader, pack_streams

CLUSTERS, COMPONENTS = 256, 3
PATCHES_A_ROW = 32
"""A texture has that many rows of patches too. Each cluster has four patches side by side."""


class Clusters(NamedTuple):
    """The clusters' vectors, in a basis that they share."""

    mean: NDArray[np.float16]
    """(directions, channels)"""
    basis: NDArray[np.float16]
    """(dimensions, directions, channels)"""
    vectors: NDArray[np.int8]
    """(clusters, 1 + components, dimensions): the mean, then each eigen-lumisphere."""
    scales: NDArray[np.float16]
    """(clusters, 1 + components). An eigen-lumisphere's is that of its largest weight."""

    def pack(self) -> bytes:
        return pack_streams(np.array([len(self.basis)], np.uint8), *self)

    @classmethod
    def unpack(cls, streams: StreamReader, hemisphere: Hemisphere) -> "Clusters":
        dimensions, count = int(streams.take(np.uint8, 1)[0]), len(hemisphere.directions)
        return cls(
            streams.take("<f2", count, CHANNELS),
            streams.take("<f2", dimensions, count, CHANNELS),
            streams.take(np.int8, CLUSTERS, 1 + COMPONENTS, dimensions),
            streams.take("<f2", CLUSTERS, 1 + COMPONENTS),
        )

    def texels(self, hemisphere: Hemisphere) -> Bytes:
        """A square of patches. Means run from -0.5 to 1.5, and the others from -1.5 to 1.5."""
        vectors = self.vectors * self.scales[..., None].astype(np.float32)
        values = np.tensordot(vectors, self.basis.astype(np.float32), 1)
        values[:, 0] = (values[:, 0] + self.mean + 0.5) * 127.5
        values[:, 1:] = values[:, 1:] * 85 + 128
        stored = np.clip(values + 0.5, 0, 255).astype(np.uint8)
        patches = stored.reshape(PATCHES_A_ROW, PATCHES_A_ROW, -1, CHANNELS)[:, :, hemisphere.patch]
        side = PATCHES_A_ROW * hemisphere.side
        return np.asarray(patches.transpose(0, 2, 1, 3, 4).reshape(side, side, CHANNELS))


class Weights(NamedTuple):
    cluster: Bytes
    steps: NDArray[np.int8]
    """(components, lumispheres): the weights, in steps of the quantisation."""

    def pack(self) -> bytes:
        return pack_streams(self.cluster, *self.steps)

    @classmethod
    def unpack(cls, streams: StreamReader, count: int) -> "Weights":
        cluster = streams.take(np.uint8, count)
        return cls(cluster, np.stack([streams.take(np.int8, count) for _ in range(COMPONENTS)]))

    def largest(self) -> Array:
        """(components, clusters), and at least 1."""
        largest = np.ones((COMPONENTS, CLUSTERS), np.int16)
        for row, steps in zip(largest, self.steps, strict=True):
            np.maximum.at(row, self.cluster, np.abs(steps.astype(np.int16)))
        return largest

    def texels(self) -> Bytes:
        """Three weights as shares of their cluster's largest, with 0 at 128; then the cluster."""
        shares = np.round(self.steps * (127 / self.largest())[:, self.cluster]) + 128
        return np.column_stack([*shares.astype(np.uint8), self.cluster])
