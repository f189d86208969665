"""Compresses lumispheres (a colour for each view direction) by principal component analysis.

Bakes are stored in this form, and the codecs start from it. Distances are perceptual (Ruiters,
section 5.2): luma and chroma apart. All views count alike, since low ones are the most common.
"""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Floats32
from farfield.catalog.far_field.payload import CHANNELS, RIM, Hemisphere
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.streams import StreamReader, pack_streams

DIMENSIONS = 48
"""Twice what the codecs can keep."""
_STEP = 0.003

LUMA = np.array([0.2126, 0.7152, 0.0722])
_CHROMA, _BACKGROUND = 2.2, 0.4
_TO_YCBCR = np.array(
    [
        [*LUMA, _BACKGROUND],  # what shows through is about that bright
        [*(_CHROMA * (np.eye(3)[2] - LUMA) / 1.8556), 0],
        [*(_CHROMA * (np.eye(3)[0] - LUMA) / 1.5748), 0],
        [0, 0, 0, _BACKGROUND],
    ]
)
TO_RADIANCE = np.linalg.inv(_TO_YCBCR).T
"""Converts row vectors of perceptual colour."""


def view_weight(hemisphere: Hemisphere) -> float:
    """It makes a distance the root mean square over the views."""
    return float(len(hemisphere.directions) ** -0.5)


def as_radiance(perceived: Array, hemisphere: Hemisphere) -> Floats32:
    """Convert vectors of the perceptual space to radiance, as (..., directions, channels)."""
    colours = perceived.reshape(*perceived.shape[:-1], -1, CHANNELS) @ TO_RADIANCE
    return np.asarray(colours / view_weight(hemisphere), np.float32)


def to_patch(hemisphere: Hemisphere) -> Floats:
    """The matrix from views to the values of a patch that interpolates to just those views.

    A view on the rim lies nearer to the middle than its texel does. Stored as it is, it would be
    mixed with steeper views, and every low view would show too much roof and ground.
    """
    return np.asarray(np.linalg.inv(patch_shares(hemisphere, hemisphere.directions)))


def patch_shares(hemisphere: Hemisphere, directions: Floats) -> Floats:
    """For each direction, the share that each of a patch's values has in its colour."""
    x, y, z = directions.T
    places = (np.stack([y, x]) / (RIM * (1 + z)) + 1) / 2 * (hemisphere.side - 1)
    rows, columns = np.maximum(1 - np.abs(places[..., None] - np.arange(hemisphere.side)), 0)
    texels = np.eye(len(hemisphere.directions))[hemisphere.patch]
    return np.asarray(np.einsum("vr,vc,rcs->vs", rows, columns, texels))


class Lumispheres(NamedTuple):
    coefficients: Floats32
    """(..., dimensions), the most important first."""
    basis: Floats32
    """(dimensions, directions * channels), orthonormal."""
    mean: Floats32

    @classmethod
    def of(cls, radiance: Floats32, hemisphere: Hemisphere) -> "Lumispheres":
        """Fit the components to radiance of (..., directions, channels), which is overwritten."""
        rows = radiance.reshape(-1, radiance.shape[-2] * CHANNELS)
        perceive = np.kron(view_weight(hemisphere) * np.eye(radiance.shape[-2]), _TO_YCBCR)
        mean = rows.mean(axis=0, dtype=np.float64)
        rows -= mean.astype(np.float32)
        _, vectors = np.linalg.eigh(perceive @ (rows.T @ rows) @ perceive.T)
        basis = vectors[:, ::-1][:, :DIMENSIONS].T
        coefficients = rows @ (basis @ perceive).T.astype(np.float32)
        return cls(
            coefficients.reshape(*radiance.shape[:-2], len(basis)),
            basis.astype(np.float32),
            (perceive @ mean).astype(np.float32),
        )

    def radiance(self, coefficients: Floats32, hemisphere: Hemisphere) -> Floats32:
        """Reconstruct radiance from some of the coefficients, or from averages of them."""
        values = np.tensordot(coefficients, as_radiance(self.basis, hemisphere), 1)
        values += as_radiance(self.mean, hemisphere)
        return values

    def with_view_means(
        self, means: Floats32, shown: Floats32, hemisphere: Hemisphere
    ) -> "Lumispheres":
        """Shifted so that each view has its mean radiance, with the rows weighted by `shown`."""
        usual = shown.T @ self.coefficients / np.maximum(shown.sum(axis=0), 1)[:, None]
        missed = means - np.einsum("vvc->vc", self.radiance(usual, hemisphere))
        missed *= (shown.sum(axis=0) > 0)[:, None] * view_weight(hemisphere)
        return self._replace(mean=(self.mean + (missed @ _TO_YCBCR.T).ravel()).astype(np.float32))

    def store(self, writer: ShardWriter) -> None:
        steps = np.round(self.coefficients / _STEP).astype(np.int16).reshape(-1, len(self.basis))
        folded = np.ascontiguousarray((steps << 1 ^ steps >> 15).T)
        writer.add_array("coefficients", np.frombuffer(pack_streams(*folded), np.uint8), effort=0)
        writer.add_array("basis", np.vstack([self.mean, self.basis]))
        writer.meta["lumispheres"] = self.coefficients.shape[:-1]

    @classmethod
    def load(cls, shard: Shard) -> "Lumispheres":
        vectors, shape = shard.array("basis"), shard.meta["lumispheres"]
        streams = StreamReader(shard.array("coefficients").tobytes())
        folded = np.stack([streams.take("<i2", *shape) for _ in vectors[1:]], axis=-1)
        return cls((folded >> 1 ^ -(folded & 1)) * np.float32(_STEP), vectors[1:], vectors[0])
