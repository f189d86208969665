"""Per Cluster Factorization: local PCA, a k-means of affine subspaces (Ruiters, section 5.1)."""

import numpy as np

from farfield.aliases import Array, Floats32, Ints
from farfield.catalog.far_field.payload import Hemisphere
from farfield.catalog.far_field.pcf import CLUSTERS, COMPONENTS, Clusters, Weights
from farfield.processing.far_field.lumispheres import Lumispheres, as_radiance, to_patch

_DIMENSIONS = 32
_TRAINING_SET = 24_000
_MAX_ROUNDS = 6
_SETTLED = 0.015
"""Iteration stops when a round reduces the error by less than this share."""
_CHUNK = 512


def fit_pcf(
    lumispheres: Lumispheres, hemisphere: Hemisphere, step: float, shown: Array | None = None
) -> tuple[Clusters, Weights]:
    """Fit clusters and weights. `lumispheres.coefficients` must have one row a lumisphere.

    `shown` is how much each view shows of each. The fit counts what a view hides as well, so each
    view then gets the mean colour of what it shows back.
    """
    points = np.ascontiguousarray(lumispheres.coefficients[:, :_DIMENSIONS])
    random = np.random.default_rng(0)
    training = points[random.permutation(len(points))[:_TRAINING_SET]]
    spaces = np.zeros((CLUSTERS, 1 + COMPONENTS, points.shape[1]), np.float32)
    spaces[:, 0] = np.resize(training, spaces[:, 0].shape)
    previous = np.inf
    for _ in range(_MAX_ROUNDS):
        cluster, error = _nearest(training, spaces)
        _refit(spaces, training, cluster)
        if error >= (1 - _SETTLED) * previous:
            break
        previous = error
    cluster, _ = _nearest(points, spaces)
    _refit(spaces, points, cluster)

    centred = points - spaces[cluster, 0]
    exact = np.stack([(centred * spaces[cluster, 1 + i]).sum(axis=1) for i in range(COMPONENTS)])
    steps = np.clip(np.round(exact / step), -127, 127).astype(np.int8)
    weights = Weights(cluster.astype(np.uint8), steps)
    mean = as_radiance(lumispheres.mean, hemisphere)
    if shown is not None:
        left = lumispheres.coefficients.copy()
        left[:, :_DIMENSIONS] = centred - step * np.einsum("cn,ncd->nd", steps, spaces[cluster, 1:])
        missed = shown.T @ left / np.maximum(shown.sum(axis=0), 1)[:, None]
        mean += np.einsum("vd,dvc->vc", missed, as_radiance(lumispheres.basis, hemisphere))
    spaces[:, 1:] *= step * weights.largest().T[..., None]
    scales = np.maximum(np.abs(spaces).max(axis=2) / 126, 1e-6).astype(np.float16)
    patch = to_patch(hemisphere)
    clusters = Clusters(
        (patch @ mean).astype(np.float16),
        (patch @ as_radiance(lumispheres.basis[:_DIMENSIONS], hemisphere)).astype(np.float16),
        np.clip(np.round(spaces / scales[..., None]), -127, 127).astype(np.int8),
        scales,
    )
    return clusters, weights


def _nearest(points: Floats32, spaces: Floats32) -> tuple[Ints, float]:
    """Each point's cluster, by its squared distance from the subspace, and the sum of those."""
    means = spaces[:, 0]
    # One product gives |mean|^2 - 2 point.mean and each component's weight, for all clusters.
    linear = spaces.transpose(1, 0, 2).copy()
    constant = -np.einsum("vcd,cd->vc", linear, means)
    linear[0], constant[0] = -2 * means, -constant[0]
    matrix = np.vstack([linear.reshape(-1, points.shape[1]).T, constant.ravel()])
    extended = np.column_stack([points, np.ones(len(points), np.float32)])
    cluster, total = np.empty(len(points), np.int64), float(np.square(points).sum())
    for start in range(0, len(points), _CHUNK):
        products = (extended[start : start + _CHUNK] @ matrix).reshape(-1, 1 + COMPONENTS, CLUSTERS)
        errors = products[:, 0] - np.einsum("nvc,nvc->nc", products[:, 1:], products[:, 1:])
        cluster[start : start + _CHUNK] = errors.argmin(axis=1)
        total += float(errors.min(axis=1).sum())
    return cluster, total


def _refit(spaces: Floats32, points: Floats32, cluster: Ints) -> None:
    order = np.argsort(cluster, kind="stable")
    groups = np.split(points[order], np.searchsorted(cluster[order], np.arange(1, CLUSTERS)))
    used = [index for index, group in enumerate(groups) if len(group)]
    scatters = []
    for index in used:
        spaces[index, 0] = groups[index].mean(axis=0)
        centred = groups[index] - spaces[index, 0]
        scatters.append(centred.T @ centred)
    _, vectors = np.linalg.eigh(np.array(scatters))
    spaces[used, 1:] = vectors[:, :, ::-1][:, :, :COMPONENTS].transpose(0, 2, 1)
