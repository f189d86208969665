"""Compares `Frame.feature` with picks, which are made one pixel at a time."""

import numpy as np


def feature_ids(frame):
    """For each pixel; "" for none."""
    return np.array([*frame.features, ""])[frame.feature]


def share_as_picked(frame, count=200, among=None):
    """Of random pixels that are not sky, or of those in the mask `among`."""
    pixels, ids = np.argwhere(frame.layer >= 0 if among is None else among), feature_ids(frame)
    chosen = np.random.default_rng(0).permutation(pixels)[:count]
    picked = [frame.pick(column, row).feature for row, column in chosen]
    return np.mean(ids[*chosen.T] == [each.id if each else "" for each in picked])
