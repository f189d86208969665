"""The grids of values that an overlay's nodes hold: a raster's own cells, and their summaries."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.overlay.payload import LARGEST_SIDE, sampled, terms
from farfield.processing.quadtree import QuadCell
from farfield.sources.raster import thematic
from farfield.sources.raster.grid import pixel_size
from farfield.sources.raster.tile_groups import GridWindow, TileGroup, group_tiles
from farfield.sources.survey import Source

SIDE = 128
"""Cells along the side of a summary."""
_LEAF_CELLS = 192
"""The most of a raster's cells along the side of a leaf."""
_WIDEST_LEAF = 16
"""A level over whose cells a quadratic still follows a change of projection."""
_MOST_MISFIT = 0.1
"""In cells."""
_MIXED_SIDE = 3 * SIDE


class ValueGrid(NamedTuple):
    values: Floats32
    mapping: Floats
    """See `catalog/overlay/payload.py`."""


def regular(values: Floats32) -> ValueGrid:
    """Of values that fill a square, with rows going north."""
    half = len(values) / 2
    return ValueGrid(values, np.array([half, half, 0, 0, 0, 0, half, 0, half, 0, 0, 0]))


def leaf_level(sources: Sequence[Source]) -> int:
    finest = min(min(pixel_size(source)) for source in sources)
    if not finest > 0:  # Its middle lies outside the scene's projection.
        return _WIDEST_LEAF
    return min(max(math.floor(math.log2(_LEAF_CELLS * finest)), 0), _WIDEST_LEAF)


def leaf_grid(dataset: ThematicRaster, sources: Sequence[Source], cell: QuadCell) -> ValueGrid:
    """The files' own cells. Where several grids meet, they are sampled on a finer one."""
    groups = group_tiles(sources)
    if len(groups) == 1 and (own := _own_cells(dataset, groups[0], cell)):
        return own
    values = np.full((_MIXED_SIDE, _MIXED_SIDE), np.nan, np.float32)
    for group in groups:
        cols, rows = _in_pixels(group, cell, *_centres(_MIXED_SIDE))
        if (known := np.isfinite(cols + rows)).any():
            window = _window_around(cols[known], rows[known])
            found = thematic.read_group(dataset, group, window)[
                (rows[known] - window.row0).astype(np.intp),
                (cols[known] - window.col0).astype(np.intp),
            ]
            values[known] = np.where(np.isnan(found), values[known], found)
    return regular(values)


def _own_cells(dataset: ThematicRaster, group: TileGroup, cell: QuadCell) -> ValueGrid | None:
    """None where no quadratic leads to them, as across the antimeridian, or they are too many."""
    x, y = (each.ravel() for each in np.meshgrid(*[np.linspace(-1, 1, 7)] * 2))
    pixels = np.stack(_in_pixels(group, cell, x, y), axis=1)
    if not np.isfinite(pixels).all():
        return None
    window = _window_around(*pixels.T)
    pixels -= window.col0, window.row0
    fit = np.linalg.lstsq(terms(x, y), pixels, rcond=None)[0].round(6) + 0.0
    if max(window[2:]) > LARGEST_SIDE or abs(terms(x, y) @ fit - pixels).max() > _MOST_MISFIT:
        return None
    return ValueGrid(thematic.read_group(dataset, group, window), fit.T.ravel())


def _in_pixels(group: TileGroup, cell: QuadCell, x: Floats, y: Floats) -> tuple[Floats, Floats]:
    east, north = (cell.x + (x + 1) / 2) * cell.side, (cell.y + (y + 1) / 2) * cell.side
    return group.pixel_grid.pixels(east, north)


def _window_around(cols: Floats, rows: Floats) -> GridWindow:
    """With a cell to spare, for interpolation."""
    col, row = math.floor(cols.min()), math.floor(rows.min())
    width, height = math.floor(cols.max()) - col + 1, math.floor(rows.max()) - row + 1
    return GridWindow(col, row, width, height).grown(1)


def _centres(side: int) -> tuple[Floats, Floats]:
    x, y = np.meshgrid(*[(np.arange(side) + 0.5) * 2 / side - 1] * 2)
    return x, y


def summaries(leaf: ValueGrid) -> Floats32:
    """A leaf's means and modes, each on a grid of `SIDE`."""
    fine = sampled(leaf.values, leaf.mapping, *_centres(2 * SIDE))
    return halved(np.stack([fine, fine]))


def halved(both: Floats32) -> Floats32:
    """The means and the modes of each four cells. Where three have no data, there is none."""
    means, modes = (np.stack([each[i // 2 :: 2, i % 2 :: 2] for i in range(4)]) for each in both)
    known = np.isfinite(means).sum(axis=0)
    mean = np.nansum(means, axis=0, dtype=np.float64) / np.maximum(known, 1)
    # Ties go round the four places, or every class would creep towards one corner.
    rows, cols = np.indices(known.shape)
    turn = (np.arange(4)[:, None, None] + rows + 2 * cols) % 4
    votes = 4 * (modes[:, None] == modes).sum(axis=1) + turn
    mode = np.take_along_axis(modes, votes.argmax(axis=0)[None], axis=0)[0]
    # Half-covered cells alternate, so that the data's edge neither grows nor shrinks.
    kept = (known > 2) | ((known == 2) & ((rows + cols) % 2 == 0))
    return np.where(kept, np.stack([mean, mode]), np.nan).astype(np.float32)
