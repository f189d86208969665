"""Linear Mode-3 Tensor Approximation, with vector quantisation (Ruiters, section 5.2).

Alternating least squares needs only the Gram matrix of the lumispheres: the best weights of a
direction and colour follow from those two, so the texels drop out of the iteration.
"""

from itertools import pairwise

import numpy as np

from farfield.aliases import Floats, Floats32, Mask
from farfield.catalog.far_field.payload import CHANNELS, Hemisphere
from farfield.catalog.lightfield.lta import ZERO, TensorTerms, WeightPlane, pack_planes
from farfield.catalog.lightfield.payload import CELL
from farfield.processing.far_field.lumispheres import (
    TO_RADIANCE,
    Lumispheres,
    as_radiance,
    view_weights,
)

# The eye's contrast sensitivity in each Haar band, the finest first, with a texel about a pixel
# large. It resolves less in chroma than in luma.
_SENSITIVITY = np.array(
    [[0.6, 0.3, 0.4, 0.6], [1.0, 0.7, 0.8, 1.0], [1.3, 1.3, 1.3, 1.3], [1.5, 2.0, 2.0, 1.5]]
)
_ROUNDS = 24
_MAX_BYTES_PER_CELL = 125_000


def fit_lta(
    tile: Lumispheres, coded: Mask, hemisphere: Hemisphere, terms: int, step: float
) -> tuple[TensorTerms, list[WeightPlane]]:
    """Fit terms to a tile's coded texels, and quantise their weights to the limit on bytes."""
    points = tile.coefficients[coded]
    centre = points.mean(axis=0)
    gram = _perceived_gram((tile.coefficients - centre) * coded[..., None], tile.basis)
    views, colours = _rank_one_terms(gram, terms)
    vectors = (views[:, :, None] * colours[:, None, :]).reshape(terms, -1)
    # The terms are not orthogonal, so all weights are solved for together.
    solver = np.linalg.solve(vectors @ vectors.T + 1e-4 * np.eye(terms), vectors @ tile.basis.T)
    weights = solver.astype(np.float32) @ (points - centre).T
    scales = np.maximum(np.abs(weights).max(axis=1), 1e-4) / 127
    room = _MAX_BYTES_PER_CELL * max(len(points) / CELL**2 / 1.13, 1.0)
    while True:
        fours = (slice(first, first + 4) for first in range(0, terms, 4))
        planes = [_quantised(weights[four], scales[four], step) for four in fours]
        if max(len(p.codebook) for p in planes) <= 1 << 16 and len(pack_planes(planes)) <= room:
            break
        step *= 1.25
    mean = as_radiance(tile.mean + centre @ tile.basis, hemisphere)
    factors = mean, views / view_weights(hemisphere), colours @ TO_RADIANCE * 255 * scales[:, None]
    return TensorTerms(*(factor.astype(np.float16) for factor in factors)), planes


def _perceived_gram(image: Floats32, basis: Floats32) -> Floats:
    """The Gram matrix after a Haar transform whose bands are weighted by `_SENSITIVITY`."""
    grams = []
    for level in range(len(_SENSITIVITY)):
        if level:
            image = image[::2, ::2] + image[::2, 1::2] + image[1::2, ::2] + image[1::2, 1::2]
            image /= 2
        rows = image.reshape(-1, image.shape[-1])
        grams.append((rows.T @ rows).astype(np.float64))
    total = np.zeros((basis.shape[1],) * 2)
    grams.append(0 * grams[0])
    for (gram, coarser), channels in zip(pairwise(grams), _SENSITIVITY, strict=True):
        weighted = basis * np.resize(channels, basis.shape[1])
        total += weighted.T @ (gram - coarser) @ weighted
    return total


def _rank_one_terms(gram: Floats, terms: int) -> tuple[Floats, Floats]:
    """Unit vectors over the views and over the channels, each term fitted to what the last left."""
    count = len(gram) // CHANNELS
    views, colours = np.zeros((terms, count)), np.zeros((terms, CHANNELS))
    for term in range(terms):
        tensor = gram.reshape(count, CHANNELS, count, CHANNELS)
        colour = np.linalg.eigh(np.einsum("vavb->ab", tensor))[1][:, -1]
        view = np.linalg.eigh(colour @ (tensor @ colour))[1][:, -1]
        for _ in range(_ROUNDS):
            pull = (gram @ np.outer(view, colour).ravel()).reshape(count, CHANNELS)
            if np.linalg.norm(pull @ colour) < 1e-9:
                break
            view = pull @ colour / np.linalg.norm(pull @ colour)
            colour = view @ pull / np.linalg.norm(view @ pull)
        vector = np.outer(view, colour).ravel()
        along = gram @ vector
        if along @ vector < 1e-7:  # nothing is left to explain
            break
        views[term], colours[term] = view, colour
        half = np.outer(along - 0.5 * (along @ vector) * vector, vector)
        gram = gram - half - half.T
    return views, colours


def _quantised(weights: Floats32, scales: Floats32, step: float) -> WeightPlane:
    """Vector quantisation: all vectors in one cell of a lattice share their centroid's entry."""
    cells = np.round(weights / step).astype(np.int16).T.copy().view(np.int64)[:, 0]
    _, entry, counts = np.unique(cells, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    centroids = np.stack([np.bincount(entry, each) / counts for each in weights], axis=1)
    codebook = (np.round(centroids[order] / scales) + ZERO).astype(np.uint8)
    return WeightPlane(codebook, np.argsort(order)[entry].astype(np.uint16))
