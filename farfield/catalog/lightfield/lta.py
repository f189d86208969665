"""Lumispheres by Linear Mode-3 Tensor Approximation (Ruiters, section 5.2).

A lumisphere is the mean plus a sum of terms: a weight, times a scalar for the direction, times a
colour. Four terms' weights make a plane, which is stored as indices into a codebook.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes
from farfield.catalog.far_field.payload import CHANNELS, MAX_DIRECTIONS, Hemisphere
from farfield.catalog.streams import StreamReader, pack_streams

MAX_TERMS = 24
ZERO = 128
"""The byte of a weight of 0. A weight is (byte - ZERO) / 255."""

TERMS_SIZE = (MAX_DIRECTIONS * (1 + MAX_TERMS // 4), MAX_DIRECTIONS + 1)
"""Width and height of `TensorTerms.texels`."""


class TensorTerms(NamedTuple):
    mean: NDArray[np.float16]
    """(directions, channels)"""
    lumispheres: NDArray[np.float16]
    """(terms, directions)"""
    colours: NDArray[np.float16]
    """(terms, channels)"""

    def pack(self) -> bytes:
        return pack_streams(*self)

    @classmethod
    def unpack(cls, streams: StreamReader, hemisphere: Hemisphere, terms: int) -> "TensorTerms":
        count = len(hemisphere.directions)
        shapes = (count, CHANNELS), (terms, count), (terms, CHANNELS)
        return cls(*(streams.take("<f2", *shape) for shape in shapes))

    def texels(self, hemisphere: Hemisphere) -> NDArray[np.float16]:
        """A row of patches, the mean's and then each plane's, and above it the colours."""
        texels = np.zeros((*TERMS_SIZE[::-1], 4), np.float16)
        planes = self.lumispheres.reshape(-1, 4, len(self.mean)).transpose(0, 2, 1)
        for index, values in enumerate([self.mean, *planes]):
            patch = texels[:, index * MAX_DIRECTIONS :][: hemisphere.side, : hemisphere.side]
            patch[:] = values[hemisphere.patch]
        texels[MAX_DIRECTIONS, : len(self.colours)] = self.colours
        return texels


class WeightPlane(NamedTuple):
    codebook: Bytes
    """(entries, 4), the commonest first."""
    indices: NDArray[np.uint16]

    def texels(self) -> Bytes:
        return self.codebook[self.indices]


def pack_planes(planes: Sequence[WeightPlane]) -> bytes:
    sizes = np.array([len(plane.codebook) for plane in planes], "<u4")
    return pack_streams(sizes, *(a for plane in planes for a in (plane.codebook.T, plane.indices)))


def unpack_planes(streams: StreamReader, terms: int, count: int) -> list[WeightPlane]:
    planes = []
    for size in streams.take("<u4", terms // 4).tolist():
        plane = WeightPlane(streams.take(np.uint8, 4, size).T.copy(), streams.take("<u2", count))
        if (plane.indices >= size).any():
            raise ValueError("an index lies outside its codebook")
        planes.append(plane)
    return planes
