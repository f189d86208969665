"""Checks that a terrain's heights make a surface."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.problems import Finding
from farfield.catalog.terrain.model import Terrain
from farfield.processing.checks import Preflight

_PATCH = 512


def check_sources(preflight: Preflight[Terrain]) -> Iterator[Finding]:
    """Reads the heights only as far as their first triangle."""
    if not preflight.deep:
        return
    from farfield.sources.raster import mosaic  # Loads numba, which only a deep check may.

    name = preflight.declaration.elevation
    dataset, sources = preflight.dataset(name, Elevation), preflight.sources[name]
    finest = mosaic.grid_of(dataset, sources)
    for source in sources:
        grid = finest.coarsened(finest.level_of(source))
        col0, row0, cols, rows = grid.window(source.bounds)
        for row, col in product(range(0, rows, _PATCH), range(0, cols, _PATCH)):
            size = min(cols - col, _PATCH) + 1, min(rows - row, _PATCH) + 1
            heights = mosaic.read_heights(dataset, sources, grid, col0 + col, row0 + row, *size)
            known = np.isfinite(heights).astype(np.uint8)
            if (known[:-1, :-1] + known[:-1, 1:] + known[1:, :-1] + known[1:, 1:] >= 3).any():
                return
    yield Finding(
        ("elevation",),
        f"{sources[0].path}: has no three neighbouring samples with a height, so there is no "
        "surface. Check its `nodata` and `resolution`, or set `fill_voids`",
    )
