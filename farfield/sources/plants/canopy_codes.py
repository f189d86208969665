"""Finds codes that a canopy raster keeps above its heights, such as 101 for water and 255."""

from dataclasses import replace
from itertools import product

import numpy as np
from rasterio.io import DatasetReader
from rasterio.windows import Window

from farfield.aliases import Floats, Ints
from farfield.catalog.datasets.plants import Plants
from farfield.sources.crs import UNITS
from farfield.sources.survey import Survey

_LOWEST_CODE = 70.0
"""Metres. Few forests are as tall."""
_GAP = 1.6
"""A code is this many times the tallest height: GLAD's heights end at 60, and 101 is water."""
_MOST_CODES = 8
_USUAL_CODES = (101, 102, 103, 253, 254, 255)
_HIGHEST = 65535
_PATCH = 1024
_PATCHES_ACROSS = 6


def without_codes(dataset: Plants, reader: DatasetReader, found: Survey) -> Survey:
    """The survey of a canopy raster, changed so that codes are read as voids."""
    if dataset.nodata == []:
        return found
    stored, counts = _histogram(reader)
    is_height = ~np.isin(stored, found.details["markers"])
    stored, counts = stored[is_height], counts[is_height]
    values = stored * reader.scales[0] + reader.offsets[0]
    metres = values * (UNITS[dataset.z_unit] if dataset.z_unit else found.z_unit or 1.0)
    first = first_code(stored, metres, counts)
    if first is None:
        return found
    codes = np.sort(stored[first:][np.argsort(-counts[first:], kind="stable")[:_MOST_CODES]])
    listed = ", ".join(f"{code:g}" for code in codes)
    warning = (
        f"values far above all other heights are taken for codes and left out: {listed}; "
        f"`nodata = [{listed}]` confirms that, and `nodata = []` keeps them"
    )
    # All that is higher goes too, since a sample may miss a rare code.
    limit = min(float(values[first]) * (1 - 1e-6), found.details["limit"])
    return replace(
        found,
        heights=None,
        details={**found.details, "limit": limit},
        warnings=(*found.warnings, warning),
        revisions=(*found.revisions, f"codes from {stored[first]:g}"),
    )


def first_code(stored: Floats, metres: Floats, counts: Ints) -> int | None:
    """The lowest value that is a plateau above the others, with only plateaus above it."""
    if len(stored) and np.isin(stored, _USUAL_CODES).all() and metres[0] >= _LOWEST_CODE:
        return 0  # A tile of open water.
    below = np.append(0, np.cumsum(counts))
    near = below[:-1] - below[np.searchsorted(metres, metres / _GAP, "right").clip(1)]
    is_plateau = (counts > 4 * near) & ((counts >= 9) | np.isin(stored, _USUAL_CODES))
    for at in np.flatnonzero(is_plateau & (stored % 1 == 0) & (metres >= _LOWEST_CODE)).tolist():
        if at and np.sort(counts[at:])[-_MOST_CODES:].sum() > 0.8 * counts[at:].sum():
            return int(at)
    return None


def _histogram(reader: DatasetReader) -> tuple[Floats, Ints]:
    """The stored values and their counts, in all of a file or in a large file's patches.

    Values with a fraction are no codes, and count as the half between two whole numbers.
    """
    halves = np.zeros(2 * _HIGHEST + 1, np.int64)
    for row, column in product(_starts(reader.height), _starts(reader.width)):
        window = Window(column, row, _PATCH, _PATCH)
        pixels = reader.read(1, window=window, masked=True).compressed().astype(np.float32)
        pixels = pixels[(pixels >= 0) & (pixels <= _HIGHEST)]
        halves += np.bincount((np.floor(pixels) + np.ceil(pixels)).astype(int), None, len(halves))
    return np.flatnonzero(halves) / 2, halves[halves > 0]


def _starts(size: int) -> list[int]:
    last = (size - 1) // _PATCH
    return sorted({round(at) * _PATCH for at in np.linspace(0, last, _PATCHES_ACROSS)})
