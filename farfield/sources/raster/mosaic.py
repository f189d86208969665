"""Reads a raster dataset as one seamless mosaic in the scene, window by window."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from rasterio.windows import Window

from farfield.aliases import Box, Bytes, Floats, Floats32, Mask
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.sources import boxes
from farfield.sources.raster import elevation, imagery, voids
from farfield.sources.raster.grid import (
    Alignment,
    SampleGrid,
    alignment,
    grid_of,
    pixel_size,
    resolution,
)
from farfield.sources.raster.resample import lay_under
from farfield.sources.raster.tile_groups import GridWindow, group_tiles
from farfield.sources.raster.warp import Filter, resample
from farfield.sources.survey import Source

__all__ = [
    "SampleGrid",
    "grid_of",
    "heights_at",
    "read_classes",
    "read_colours",
    "read_heights",
    "resolution_of",
    "touching",
    "without_filling",
]

_BLOCK = 512
"""Samples along the side of what is resampled at once."""


def touching(sources: Sequence[Source], box: Box) -> tuple[Source, ...]:
    """The files that samples inside a box depend on, also through interpolation and filling."""
    return tuple(source for source in sources if _reaches(source, boxes.gap(source.bounds, box)))


def _reaches(source: Source, distance: float) -> bool:
    details = source.survey.details
    if distance == 0 or "transform" not in details:
        return distance == 0
    samples, step = details.get("reach", 2), details.get("step") or 0
    # Most files are so far away that their pixels need not be measured.
    if distance > samples * max(boxes.diagonal(source.bounds) / min(details["size"]), step):
        return False
    return bool(distance <= samples * max(*pixel_size(source), step))


def resolution_of(sources: Sequence[Source]) -> float:
    """Metres per pixel of the finest file."""
    return min(map(resolution, sources))


def read_heights(
    dataset: Elevation,
    sources: Sequence[Source],
    grid: SampleGrid,
    col0: int,
    row0: int,
    cols: int,
    rows: int,
) -> Floats32:
    """Scene heights of any window of the grid, rows going north, with NaN where there are none."""
    patch = GridWindow(int(col0), int(row0), int(cols), int(rows))
    sources = touching(sources, grid.box(*patch))
    heights = _read_unfilled(dataset, sources, grid, patch)
    if dataset.fill_voids and np.isnan(heights).any():
        _fill(heights, dataset, sources, grid, patch)
    return heights


def read_classes(
    dataset: Elevation, sources: Sequence[Source], grid: SampleGrid, patch: GridWindow
) -> Floats32:
    """The stored value under each sample, such as a land cover class; no unit applies to it."""
    plain = [
        replace(source, placement=source.placement.in_plan())
        for source in touching(sources, grid.box(*patch))
    ]
    return _read_unfilled(dataset, plain, grid, patch, Filter.NEAREST)


def _read_unfilled(
    dataset: Elevation,
    sources: Sequence[Source],
    grid: SampleGrid,
    patch: GridWindow,
    how: Filter = Filter.SAMPLE,
) -> Floats32:
    heights = np.full((patch.rows, patch.cols), np.nan, np.float32)
    for group in reversed(group_tiles(sources)):
        places = [alignment(source, grid) for source, _ in group.files]
        if all(places):
            for (source, _), place in zip(group.files[::-1], places[::-1], strict=True):
                assert place
                _copy(heights, patch, dataset, source, place)
            continue
        for block in patch.pieces(_BLOCK):
            target = heights[block.within(patch)]
            if np.isnan(target).any():
                sums = resample(group, partial(_with_opacity, dataset), grid, block, how)
                wanted = np.isnan(target) & (sums[..., 4] > 0)
                np.divide(sums[..., 0], sums[..., 3], out=target, where=wanted, casting="unsafe")
    return heights


def _copy(
    heights: Floats32, patch: GridWindow, dataset: Elevation, source: Source, place: Alignment
) -> None:
    """Give the samples that have no height yet those of a file that lies on the grid."""
    whole = GridWindow(place.col0, place.row0, *source.survey.details["size"])
    if not (part := whole.intersection(patch)):
        return
    col, row = part.col0 - whole.col0, part.row0 - whole.row0
    col = whole.cols - col - part.cols if place.east_first else col
    row = whole.rows - row - part.rows if place.north_first else row
    pixels = elevation.read_window(dataset, source, Window(col, row, part.cols, part.rows))
    pixels = pixels[:: -1 if place.north_first else 1, :: -1 if place.east_first else 1]
    target = heights[part.within(patch)]
    np.copyto(target, pixels, where=np.isnan(target))


def _with_opacity(dataset: Elevation, source: Source, window: Window) -> Floats32:
    heights = elevation.read_window(dataset, source, window)
    return np.stack([heights, np.isfinite(heights)], axis=-1, dtype=np.float32)


def _fill(
    heights: Floats32,
    dataset: Elevation,
    sources: Sequence[Source],
    grid: SampleGrid,
    patch: GridWindow,
) -> None:
    """Interpolate voids from their edges, but add no land outside the files."""
    wanted = np.isnan(heights) & _inside_files(sources, grid, patch)
    if not wanted.any():
        return
    wide = patch.grown(voids.margin(dataset))
    filled = voids.filled(dataset, _read_unfilled(dataset, sources, grid, wide))
    np.copyto(heights, filled[patch.within(wide)], where=wanted)


def _inside_files(sources: Sequence[Source], grid: SampleGrid, patch: GridWindow) -> Mask:
    inside = np.zeros((patch.rows, patch.cols), bool)
    for source in sources:
        if alignment(source, grid):
            part = GridWindow(*grid.window(source.bounds)).intersection(patch)
            if part:
                inside[part.within(patch)] = True
            continue
        (group,) = group_tiles([source])
        for block in patch.pieces(_BLOCK):
            inside[block.within(patch)] |= (
                resample(group, _opaque, grid, block, Filter.SAMPLE)[..., 4] > 0
            )
    return inside


def _opaque(_: Source, window: Window) -> Floats32:
    return np.ones((window.height, window.width, 2), np.float32)


def heights_at(
    dataset: Elevation, sources: Sequence[Source], grid: SampleGrid, x: ArrayLike, y: ArrayLike
) -> Floats:
    """Heights at scene points, bilinear between the samples around each that have one."""
    east, north = np.broadcast_arrays(np.asarray(x, np.float64), np.asarray(y, np.float64))
    if not grid.coarser:
        return _interpolate(dataset, sources, grid, east, north)
    heights = np.full(east.shape, np.nan)
    levels = [grid.level_of(source) for source in sources]
    # A fine file's voids show the coarse files, and are filled only where those have none either.
    for keys in [without_filling(dataset)] + [dataset] * bool(dataset.fill_voids):
        for level in sorted(set(levels)):
            own = [source for source, at in zip(sources, levels, strict=True) if at == level]
            wanted = np.zeros(east.shape, bool)
            for left, bottom, right, top in (source.bounds for source in own):
                wanted |= (left <= east) & (east <= right) & (bottom <= north) & (north <= top)
            wanted &= np.isnan(heights)
            coarse = grid.coarsened(level)
            heights[wanted] = _interpolate(keys, own, coarse, east[wanted], north[wanted])
    return heights


def without_filling(dataset: Elevation) -> Elevation:
    return dataset.model_copy(update={"fill_voids": False})


def _interpolate(
    dataset: Elevation, sources: Sequence[Source], grid: SampleGrid, east: Floats, north: Floats
) -> Floats:
    u, v = (east.ravel() - grid.x0) / grid.dx, (north.ravel() - grid.y0) / grid.dy
    result = np.full(u.shape, np.nan)
    finite = np.flatnonzero(np.isfinite(u + v))
    order = finite[np.lexsort((u[finite] // _BLOCK, v[finite] // _BLOCK))]
    changes = (np.diff(u[order] // _BLOCK) != 0) | (np.diff(v[order] // _BLOCK) != 0)
    for group in np.split(order, np.flatnonzero(changes) + 1) if len(order) else ():
        col, row = np.floor(u[group]).astype(np.int64), np.floor(v[group]).astype(np.int64)
        patch = GridWindow(col.min(), row.min(), int(np.ptp(col)) + 2, int(np.ptp(row)) + 2)
        heights = read_heights(dataset, sources, grid, *patch)
        total, weight = np.zeros(len(group)), np.zeros(len(group))
        for right, up in ((0, 0), (1, 0), (0, 1), (1, 1)):
            corner = heights[row - patch.row0 + up, col - patch.col0 + right]
            share = (1 - np.abs(u[group] - col - right)) * (1 - np.abs(v[group] - row - up))
            total += share * np.nan_to_num(corner)
            weight += share * np.isfinite(corner)
        result[group] = total / np.where(weight > 0, weight, np.nan)
    return result.reshape(east.shape)


def read_colours(
    dataset: Imagery, sources: Sequence[Source], box: Box, width: int, height: int
) -> Bytes:
    """sRGB texels that fill a box, rows going north. Alpha is their coverage, not multiplied in."""
    dx, dy = (box[2] - box[0]) / width, (box[3] - box[1]) / height
    grid = SampleGrid(box[0] + dx / 2, box[1] + dy / 2, dx, dy)
    whole = GridWindow(0, 0, int(width), int(height))
    colours = np.zeros((height, width, 4), np.uint8)
    groups = group_tiles(touching(sources, box))[::-1]
    for block in whole.pieces(_BLOCK):
        target = np.zeros((block.rows, block.cols, 4), np.uint8)
        for group in groups:
            sums = resample(group, partial(imagery.read_window, dataset), grid, block, Filter.AREA)
            lay_under(sums, target)
            if target[..., 3].min() == 255:
                break
        colours[block.within(whole)] = target
    return colours
