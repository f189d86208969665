"""Linear Mode-3 Tensor Approximation, with vector quantisation (Ruiters, section 5.2).

Alternating least squares needs only the Gram matrix of the lumispheres: the best weights of a
direction and colour follow from those two, so the texels drop out of the iteration.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg

from farfield.aliases import Floats, Floats32, Mask
from farfield.catalog.far_field.payload import CHANNELS, Hemisphere
from farfield.catalog.lightfield.lta import ZERO, TensorTerms, WeightPlane, pack_planes
from farfield.catalog.lightfield.payload import CELL
from farfield.processing.far_field.lumispheres import (
    LUMA,
    TO_RADIANCE,
    Lumispheres,
    as_radiance,
    to_patch,
    view_weight,
)

# The eye's contrast sensitivity in each Haar band, the finest first, with a texel about a pixel
# large. It resolves less in chroma than in luma. The last band keeps a district's mean colour.
_SENSITIVITY = np.array(
    [[0.4, 0.3, 0.35, 0.4], [1, 0.8, 0.9, 1], [1.5, 1.6, 1.6, 1.5], [1.7, 2, 2, 1.7], [6, 9, 9, 9]]
)
_ROUNDS, _SWEEPS = 24, 6
_RIDGE = 0.02
"""Keeps a term from leaning on the others, which would magnify its weights and their rounding."""
_MAX_BYTES_PER_CELL = 125_000


def fit_lta(
    tile: Lumispheres, coded: Mask, hemisphere: Hemisphere, terms: int, step: float
) -> tuple[TensorTerms, list[WeightPlane]]:
    """Fit terms to a tile's coded texels, and quantise their weights to the limit on bytes."""
    points = tile.coefficients[coded]
    centre = points.mean(axis=0)
    mean = as_radiance(tile.mean + centre @ tile.basis, hemisphere)
    # The same error shows more in a dark view, such as one against the sun, and a steep
    # view has more pixels.
    gains = (np.maximum(mean @ [*LUMA, 0.4], 0) + 0.02) ** -0.9
    gains *= hemisphere.directions[:, 2] ** 0.25
    gains /= gains.mean()
    basis = (tile.basis * gains.repeat(CHANNELS)).astype(np.float32)
    gram = _perceived_gram((tile.coefficients - centre) * coded[..., None], basis)
    views, colours = _rank_one_terms(gram, terms)
    _refit_terms(gram, views, colours)
    vectors = (views[:, :, None] * colours[:, None, :]).reshape(terms, -1)
    # The terms are not orthogonal, so all weights are solved for together.
    solver = np.linalg.solve(vectors @ vectors.T + 1e-4 * np.eye(terms), vectors @ basis.T)
    weights = solver.astype(np.float32) @ (points - centre).T
    scales = np.maximum(np.abs(weights).max(axis=1), 1e-4) / 127
    room = _MAX_BYTES_PER_CELL * max(len(points) / CELL**2 / 1.13, 1.0)
    while True:
        fours = (slice(first, first + 4) for first in range(0, terms, 4))
        planes = [_quantised(weights[four], scales[four], step) for four in fours]
        if max(len(p.codebook) for p in planes) <= 1 << 16 and len(pack_planes(planes)) <= room:
            break
        step *= 1.25
    views, patch = views / (view_weight(hemisphere) * gains), to_patch(hemisphere)
    factors = patch @ mean, views @ patch.T, colours @ TO_RADIANCE * 255 * scales[:, None]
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


def _refit_terms(gram: Floats, views: Floats, colours: Floats) -> None:
    """Fit each term again to what all the others leave, as their weights are found together."""
    count, used = views.shape[1], np.flatnonzero(views.any(axis=1))
    identity = np.eye(len(gram))
    for term in np.tile(used, _SWEEPS):
        others = used[used != term]
        vectors = (views[others, :, None] * colours[others, None, :]).reshape(-1, len(gram))
        span = np.linalg.qr(vectors.T)[0]
        left = gram - span @ (span.T @ gram)
        left -= left @ span @ span.T
        norm = (1 + _RIDGE) * identity - span @ span.T
        pair = [each.reshape(count, CHANNELS, count, CHANNELS) for each in (left, norm)]
        view = linalg.eigh(*(colours[term] @ (each @ colours[term]) for each in pair))[1][:, -1]
        colour = linalg.eigh(*(np.tensordot(view, view @ each, 1) for each in pair))[1][:, -1]
        views[term], colours[term] = view / np.linalg.norm(view), colour / np.linalg.norm(colour)


def _quantised(weights: Floats32, scales: Floats32, step: float) -> WeightPlane:
    """Vector quantisation: all vectors in one cell of a lattice share their centroid's entry."""
    cells = np.round(weights / step).astype(np.int16).T.copy().view(np.int64)[:, 0]
    _, entry, counts = np.unique(cells, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")
    centroids = np.stack([np.bincount(entry, each) / counts for each in weights], axis=1)
    codebook = (np.round(centroids[order] / scales) + ZERO).astype(np.uint8)
    return WeightPlane(codebook, np.argsort(order)[entry].astype(np.uint16))
