"""Resamples a group of tiles onto a grid in the scene, in bounded memory.

Everything is anchored to the CRS and not to the window asked for or the files at hand, so a sample
has the same value, to the bit, in every window.
"""

import math
from collections.abc import Callable
from enum import Enum, auto

import numpy as np
from rasterio.windows import Window

from farfield.aliases import Array, Floats
from farfield.sources.raster.grid import SampleGrid
from farfield.sources.raster.resample import WarpControls, accumulate
from farfield.sources.raster.tile_groups import GridWindow, PixelGrid, TileGroup
from farfield.sources.survey import Source

ReadPixels = Callable[[Source, Window], Array]
"""Gives rows of pixels whose last channel is opacity."""

_PIECE = 1024
"""Source pixels along the side of what is in memory at once."""
_STRAIGHT = 1000.0
"""Metres over which a change of projection is linear to within centimetres."""


class Filter(Enum):
    AREA = auto()
    """Opacity is the part of a pixel that is covered."""
    SAMPLE = auto()
    """The same average, but a sample exists exactly where the pixel under it does."""
    NEAREST = auto()


def resample(
    group: TileGroup, read: ReadPixels, grid: SampleGrid, patch: GridWindow, how: Filter
) -> Floats:
    """The sums of `accumulate` for a patch of the grid."""
    warp = _warp(group.pixel_grid, grid, patch, how)
    sums = np.zeros((patch.rows, patch.cols, 5))
    needed = _footprint(warp, patch)
    parts = [part for _, place in group.files if needed and (part := place.intersection(needed))]
    squares = {(p.row0 // _PIECE, p.col0 // _PIECE) for part in parts for p in part.pieces(_PIECE)}
    for row, col in sorted(squares):
        assert needed
        piece = needed.intersection(GridWindow(col * _PIECE, row * _PIECE, _PIECE, _PIECE))
        assert piece
        accumulate(_assemble(group, read, piece), piece.col0, piece.row0, warp, sums)
    return sums


def _warp(pixel_grid: PixelGrid, grid: SampleGrid, patch: GridWindow, how: Filter) -> WarpControls:
    step = 32
    while step > 1 and step * max(grid.dx, grid.dy) > _STRAIGHT and not pixel_grid.placement.linear:
        step //= 2
    cols = np.arange(patch.col0 // step, (patch.col0 + patch.cols - 1) // step + 2) * step
    rows = np.arange(patch.row0 // step, (patch.row0 + patch.rows - 1) // step + 2) * step
    x, y = np.meshgrid(grid.x0 + cols * grid.dx, grid.y0 + rows * grid.dy)
    u, v = pixel_grid.pixels(x, y)
    cover, nearest = float(how is Filter.AREA), how is Filter.NEAREST
    return WarpControls(u, v, step, patch.col0 % step, patch.row0 % step, cover, nearest)


def _footprint(warp: WarpControls, patch: GridWindow) -> GridWindow | None:
    """The source pixels that a patch may take anything from."""
    ranges = []
    for values in (warp.u, warp.v):
        slopes = [np.abs(np.diff(values, axis=axis)) / warp.step for axis in (0, 1)]
        if not all(np.isfinite(slope).any() for slope in slopes):
            return None
        margin = sum(np.nanmax(slope) for slope in slopes) / 2 + 1
        inner = _trimmed(values, warp.row, patch.rows, warp.step)
        inner = _trimmed(inner.T, warp.col, patch.cols, warp.step)
        inner = inner if np.isfinite(inner).all() else values
        first = math.floor(np.nanmin(inner) - margin)
        ranges.append((first, math.ceil(np.nanmax(inner) + margin) - first))
    return GridWindow(ranges[0][0], ranges[1][0], ranges[0][1], ranges[1][1])


def _trimmed(controls: Floats, first: int, count: int, step: int) -> Floats:
    """Rows of control points, with the outer two moved in to the first and last target pixel."""
    trimmed = controls.copy()
    trimmed[0] += (controls[1] - controls[0]) * (first / step)
    trimmed[-1] -= (controls[-1] - controls[-2]) * (1 - (first + count - 1) % step / step)
    return trimmed


def _assemble(group: TileGroup, read: ReadPixels, piece: GridWindow) -> Array:
    image = None
    for source, place in group.files:
        if not (part := place.intersection(piece)):
            continue
        window = Window(part.col0 - place.col0, part.row0 - place.row0, part.cols, part.rows)
        pixels = read(source, window)
        if image is None and part == piece:
            image = pixels
        elif image is None:
            image = np.zeros((piece.rows, piece.cols, pixels.shape[2]), pixels.dtype)
            image[part.within(piece)] = pixels
        else:
            below = image[part.within(piece)]
            np.copyto(below, pixels, where=pixels[..., -1:] >= below[..., -1:])
    assert image is not None
    return image
