"""Fills the voids of a height grid from their edges."""

import numpy as np
from rasterio.fill import fillnodata

from farfield.aliases import Floats32
from farfield.catalog.datasets.elevation import Elevation

_STRIDES = (4, 4, 3, 3, 2, 2, 2, 1, 1, 1, 1)
"""Of the smoothing passes. Wide ones come first, since they remove wide streaks quickly."""


def _distance(dataset: Elevation) -> int:
    return 100 if dataset.fill_voids is True else int(dataset.fill_voids)


def margin(dataset: Elevation) -> int:
    """How many samples away a filled height can come from."""
    return _distance(dataset) + sum(_STRIDES) + 1 if dataset.fill_voids else 0


def filled(dataset: Elevation, heights: Floats32) -> Floats32:
    """A filled copy. Within `margin` of its border it depends on where that border is."""
    known = np.isfinite(heights)
    guessed = fillnodata(heights.copy(), known.astype(np.uint8), _distance(dataset))
    # Inverse-distance weighting leaves streaks, which relaxing towards a membrane removes.
    pad = max(_STRIDES)
    padded: Floats32 = np.pad(guessed, pad, constant_values=np.nan)
    flat, width = padded.reshape(-1), padded.shape[1]
    voids = np.flatnonzero(np.pad(~known & np.isfinite(guessed), pad))
    for stride in _STRIDES:
        own = flat[voids]
        total = own.astype(np.float64)
        for step in (1, width - 1, width, width + 1):
            # In opposite pairs, so that a slope stays a slope beside what is still void.
            pair = flat[voids + step * stride] + flat[voids - step * stride]
            total += np.where(np.isnan(pair), 2 * own, pair)
        flat[voids] = total / 9
    return padded[pad:-pad, pad:-pad]
