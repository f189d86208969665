"""Merges touching roof shapes that cell borders or the detection split."""

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32
from farfield.processing.reconstruction.primitives import PLANE, heights_on
from farfield.processing.reconstruction.roof_detection import Roofs


def touching_pairs(labels: Ints32) -> Ints:
    """Each pair of different labels from zero on that lie side by side, once."""
    first = np.concatenate([labels[:, :-1].ravel(), labels[:-1].ravel()]).astype(np.int64)
    second = np.concatenate([labels[:, 1:].ravel(), labels[1:].ravel()])
    differ = (first != second) & (first >= 0) & (second >= 0)
    first, second = first[differ], second[differ]
    codes = np.unique(np.minimum(first, second) << 32 | np.maximum(first, second))
    return np.column_stack([codes >> 32, codes & 0xFFFFFFFF])


def _moments(roofs: Roofs, heights: Floats32) -> Floats:
    """For each shape the sums of products of 1, x, y and z."""
    y, x = np.nonzero((roofs.labels >= 0) & np.isfinite(heights))
    owners, terms = roofs.labels[y, x], np.stack([np.ones(len(x)), x, y, heights[y, x]])
    moments = np.empty((len(roofs.shapes), 4, 4))
    for i, j in zip(*np.triu_indices(4), strict=True):
        moments[:, i, j] = moments[:, j, i] = np.bincount(owners, terms[i] * terms[j], len(moments))
    return moments


def _regress(moments: Floats) -> Floats:
    """Weights of 1, x, y and z that give the height above the best plane."""
    weights = np.linalg.solve(moments[:, :3, :3] + 1e-6 * np.eye(3), moments[:, :3, 3:])
    return np.column_stack([-weights[..., 0], np.ones(len(moments))])


def _residual(moments: Floats, plane: Floats) -> Floats:
    """The mean squared distance."""
    squares = np.einsum("ni,nij,nj->n", plane, moments, plane) / (plane[:, 1:] ** 2).sum(axis=1)
    return np.asarray(squares / np.maximum(moments[:, 0, 0], 1))


def merge_roofs(roofs: Roofs, heights: Floats32, distance: float) -> Roofs:
    """Planes join if one plane serves both, curved shapes if the larger one explains the other."""
    labels, shapes = roofs.labels, roofs.shapes.copy()
    moments, pairs = _moments(roofs, heights), touching_pairs(labels)
    flat = shapes[:, 0] == PLANE
    into = np.arange(len(shapes))
    for pair in pairs[~flat[pairs].all(axis=1)]:
        small, large = sorted(into[pair], key=lambda shape: (not flat[shape], moments[shape, 0, 0]))
        if small != large and not flat[large]:
            own = labels == small
            errors = (heights_on(np.where(own, large, -1), shapes) - heights)[own]
            if np.mean(np.abs(errors) < 2 * distance) > 0.8:
                into[into == small] = large
    pairs = into[pairs]
    pairs = pairs[flat[pairs].all(axis=1)]
    while len(pairs := pairs[pairs[:, 0] != pairs[:, 1]]):
        both = moments[pairs[:, 0]], moments[pairs[:, 1]]
        joint = _regress(both[0] + both[1])
        loss = np.maximum(*(_residual(m, joint) - _residual(m, _regress(m)) for m in both))
        renamed, busy = np.arange(len(shapes)), set[int]()
        for index in np.argsort(loss)[: np.count_nonzero(loss < (distance / 2) ** 2)]:
            kept, gone = pairs[index]
            if not busy & {kept, gone}:
                busy |= {kept, gone}
                moments[kept] += moments[gone]
                renamed[gone] = kept
                normal = joint[index, 1:] / np.linalg.norm(joint[index, 1:])
                shapes[kept, 1:7] = [0.0, 0.0, -joint[index, 0], *normal]
        if not busy:
            break
        into, pairs = renamed[into], renamed[pairs]
    used, compact = np.unique(into, return_inverse=True)
    labels = np.where(labels >= 0, np.append(compact, 0)[np.maximum(labels, 0)], labels)
    return Roofs(labels.astype(np.int32), shapes[used])
