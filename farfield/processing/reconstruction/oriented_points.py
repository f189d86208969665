"""From a height field to oriented points on its roofs and facades (Wahl, thesis, section 4.5.1).

Lengths are in samples: x is the column, y the row, and heights are divided by the spacing.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32, Ints, Ints32, Mask
from farfield.jit import borrowing
from farfield.processing.reconstruction.primitives import OrientedPoints


class FacadePoints(NamedTuple):
    """Oriented points on height discontinuities. Those above one another fit the same upright
    shapes, so a column of them is held as one point with their whole area."""

    cloud: OrientedPoints
    spans: Floats
    """The foot and the top of each column."""


@borrowing
def _fit_windows(heights: Floats32, fits: Floats32) -> None:
    for row in range(1, heights.shape[0] - 1):
        for column in range(1, heights.shape[1] - 1):
            total = east = north = squares = 0.0
            for y in range(-1, 2):
                for x in range(-1, 2):
                    z = float(heights[row + y, column + x] - heights[row, column])
                    total, squares = total + z, squares + z * z
                    east, north = east + x * z, north + y * z
            residual = squares - total * total / 9 - (east * east + north * north) / 6
            fits[row, column, 0], fits[row, column, 1] = east / 6, north / 6
            fits[row, column, 2] = residual / 6


@borrowing
def _choose_windows(fits: Floats32, slopes: Floats32) -> None:
    rows, columns, _ = fits.shape
    for row in range(rows):
        for column in range(columns):
            least = math.inf
            for y in range(max(row - 1, 0), min(row + 2, rows)):
                for x in range(max(column - 1, 0), min(column + 2, columns)):
                    # The centred window is not biased by curvature, so it wins if it is close.
                    residual = fits[y, x, 2] * (0.3 if y == row and x == column else 1.0)
                    if residual < least:
                        least = residual
                        slopes[row, column, 0] = fits[y, x, 0]
                        slopes[row, column, 1] = fits[y, x, 1]


def estimate_slopes(heights: Floats32) -> tuple[Floats32, float]:
    """The rise in x and y at each sample, and the standard deviation of the noise.

    Each comes from the flattest 3 x 3 window that holds the sample, which keeps edges sharp.
    """
    fits = np.full((*heights.shape, 3), np.nan, np.float32)
    slopes = np.zeros((*heights.shape, 2), np.float32)
    _fit_windows(np.ascontiguousarray(heights), fits)
    _choose_windows(fits, slopes)
    variances = fits[::3, ::3, 2][np.isfinite(fits[::3, ::3, 2])]
    # The smoothest twentieth is free of edges and trees; chi-squared relates it to the noise.
    smooth = float(np.quantile(variances, 0.05)) if len(variances) else 0.0
    return slopes, math.sqrt(max(smooth, 0.0) / 0.27)


def _morton_order(x: Ints, y: Ints) -> Ints:
    steps = np.arange(max(x.max(initial=0), y.max(initial=0)) + 1)
    spread = sum((steps >> bit & 1) << 2 * bit for bit in range(24))
    return np.argsort(np.take(spread, x) + 2 * np.take(spread, y), kind="stable")


def roof_points(heights: Floats32, slopes: Floats32, chosen: Mask) -> OrientedPoints:
    """One point for each chosen sample."""
    y, x = np.nonzero(chosen)
    order = _morton_order(x, y)
    x, y = x[order], y[order]
    east, north = slopes[y, x].T
    up = 1 / np.sqrt(1 + east * east + north * north)
    points = np.column_stack([x, y, heights[y, x], -east * up, -north * up, up, np.ones(len(x))])
    index = np.full((heights.shape[0] + 2, heights.shape[1] + 2), -1, np.int32)
    index[y + 1, x + 1] = np.arange(len(x))
    touching = [index[y + 1, x], index[y + 1, x + 2], index[y, x + 1], index[y + 2, x + 1]]
    return OrientedPoints(points, np.column_stack(touching))


def facade_points(heights: Floats32, slopes: Floats32, chosen: Mask, step: float) -> FacadePoints:
    """Columns where the chosen samples end, and between two of them that are a step apart."""
    found = []
    for axis in (0, 1):
        here = np.s_[:, :-1] if axis == 0 else np.s_[:-1, :]
        there = np.s_[:, 1:] if axis == 0 else np.s_[1:, :]
        rise = heights[there] - heights[here]
        first, second = slopes[here][..., axis], slopes[there][..., axis]
        jump = np.maximum(rise - np.maximum(first, second), np.minimum(first, second) - rise)
        inner = chosen[here] & chosen[there] & (jump > step)
        y, x = np.nonzero(inner | ((chosen[here] != chosen[there]) & np.isfinite(rise)))
        near, far = heights[y, x], heights[y + axis, x + 1 - axis]
        falls = np.where(inner[y, x], near > far, chosen[y, x])
        columns = np.zeros((len(x), 9))
        columns[:, 0], columns[:, 1] = x + 0.5 * (1 - axis), y + 0.5 * axis
        columns[:, 3 + axis] = np.where(falls, 1.0, -1.0)
        columns[:, 6] = np.abs(far - near)
        columns[:, 7], columns[:, 8] = np.minimum(near, far), np.maximum(near, far)
        found.append(columns)
    columns = np.concatenate(found)
    # On a grid of half samples every column has a place of its own.
    x, y = (2 * columns[:, :2].T).astype(np.intp) + 2
    order = _morton_order(x, y)
    columns, x, y = columns[order], x[order], y[order]
    neighbours = _touching_columns(x, y, columns[:, 7], columns[:, 8])
    normals = columns[:, 3:5]
    for _ in range(4):
        normals = normals + np.vstack([normals, [0, 0]])[neighbours].sum(axis=1)
        normals /= np.maximum(np.hypot(*normals.T), 1e-9)[:, None] ** 0.5
    columns[:, 3:5] = normals / np.maximum(np.hypot(*normals.T), 1e-9)[:, None]
    return FacadePoints(OrientedPoints(columns[:, :7].copy(), neighbours), columns[:, 7:].copy())


def _touching_columns(x: Ints, y: Ints, foot: Floats, top: Floats) -> Ints32:
    """Columns touch if their stretches of wall share an end and overlap in height."""
    neighbours = np.full((len(x), 6), -1, np.int32)
    if not len(x):
        return neighbours
    width = x.max() + 3
    places = y * width + x
    order = np.argsort(places)
    along = np.where(x % 2 == 1, 2 * width, 2)
    for slot, shift in enumerate([along, -along, width + 1, width - 1, 1 - width, -1 - width]):
        other = order[np.searchsorted(places, places + shift, sorter=order) % len(x)]
        overlap = np.minimum(top, top[other]) - np.maximum(foot, foot[other])
        touches = (places[other] == places + shift) & (overlap > 0)
        neighbours[touches, slot] = other[touches]
    return neighbours
