"""Clusters a plant's triangles, by k-means, ISODATA or branch (Colditz et al. 2005, section 2)."""

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.sources.plants.plant_model import PlantModel

_ROUNDS = 12


def cluster(model: PlantModel, count: int, method: str = "auto") -> Ints:
    """A label for each triangle, with at most `count` different ones, numbered from 0."""
    centres = model.positions[model.triangles].mean(axis=1, dtype=np.float64)
    weights = model.opaque_areas.astype(np.float64) + 1e-12
    if count == 1:
        return np.zeros(len(centres), np.intp)
    if method == "kmeans":
        labels = k_means(centres, weights, count)
    elif method == "isodata" or model.branch_parent is None:
        labels = isodata(centres, weights, count)
    else:
        labels = _along_branches(model, centres, weights, count)
    return _renumbered(labels)


def _renumbered(labels: Ints) -> Ints:
    return np.unique(labels, return_inverse=True)[1]


def _means(points: Floats, weights: Floats, labels: Ints) -> Floats:
    sums = np.stack([np.bincount(labels, weights * axis) for axis in points.T], axis=1)
    return np.asarray(sums / np.bincount(labels, weights)[:, None])


def k_means(points: Floats, weights: Floats, count: int) -> Ints:
    """Lloyd's algorithm, from a seeded k-means++ start."""
    random = np.random.default_rng(0)
    distance = np.full(len(points), 1e6)
    seeds: list[Floats] = []
    while len(seeds) < count and (odds := distance * weights).sum() > 0:
        seeds.append(points[random.choice(len(points), p=odds / odds.sum())])
        distance = np.minimum(distance, ((points - seeds[-1]) ** 2).sum(axis=1))
    means = np.array(seeds)
    for _ in range(_ROUNDS):
        labels = _renumbered(((means**2).sum(axis=1) - 2 * points @ means.T).argmin(axis=1))
        means = _means(points, weights, labels)
    return labels


def _shape(points: Floats, weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean, the variances along the principal axes in rising order, and those axes."""
    mean = np.average(points, axis=0, weights=weights)
    offsets = points - mean
    variances, axes = np.linalg.eigh((offsets.T * weights) @ offsets / weights.sum())
    return mean, np.maximum(variances, 0), axes.T


def isodata(points: Floats, weights: Floats, count: int) -> Ints:
    """Split and merge, with distance along a cluster's long axis counting for little."""
    labels = k_means(points, weights, max(1, count // 3))
    for round_ in range(_ROUNDS + count):
        members = (labels == label for label in range(labels.max() + 1))
        shapes = [_shape(points[own], weights[own]) for own in members]
        offsets = ((points - mean) @ axes.T for mean, _, axes in shapes)
        costs = np.stack([each**2 @ (1, 1, 0.2) for each in offsets], axis=1)
        masses = np.bincount(labels, weights)
        if masses.min() < 0.1 * masses.mean() and round_ < count:
            costs[:, masses.argmin()] = np.inf  # Its points merge into their neighbours.
        labels = costs.argmin(axis=1)
        if len(shapes) < count:
            # The thickest cluster is cut lengthwise, which leaves two thinner ones.
            thickest = int(np.argmax(masses * [variances[1] for _, variances, _ in shapes]))
            mean, _, axes = shapes[thickest]
            labels[(labels == thickest) & ((points - mean) @ axes[1] > 0)] = len(shapes)
        labels = _renumbered(labels)
    return labels


def _along_branches(model: PlantModel, centres: Floats, weights: Floats, count: int) -> Ints:
    """Whole branches with all that grows on them, from the first level that has enough of them."""
    parents, branch = model.branch_parent, model.triangle_branch
    assert parents is not None and branch is not None
    levels = np.zeros(len(parents), int)
    for index, parent in enumerate(parents):
        levels[index] = 0 if parent < 0 else levels[parent] + 1
    enough = np.flatnonzero(np.cumsum(np.bincount(levels)) >= count)
    if len(enough) == 0:
        return isodata(centres, weights, count)
    owners = np.arange(len(parents))
    for index in np.flatnonzero(levels > enough[0]).tolist():
        owners[index] = owners[parents[index]]
    units = _renumbered(owners[branch])

    # A trunk among leaves would be drawn far from where it stands.
    trunk = (branch == 0) & ~model.is_leaf[model.triangles[:, 0]] & (enough[0] > 0)
    labels = np.full(len(centres), count - 1)
    units = _renumbered(units[~trunk])
    means = _means(centres[~trunk], weights[~trunk], units)
    masses = np.bincount(units, weights[~trunk]).astype(np.float64)
    labels[~trunk] = k_means(means, masses, count - int(trunk.any()))[units]
    return labels
