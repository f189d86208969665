"""Step 1: detects the roof shapes in each cell of the grid, with a margin of its neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from farfield.aliases import Floats32
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.reconstruction import Reconstruction
from farfield.catalog.store import ShardWriter
from farfield.processing.reconstruction.grid import CELL, spacing_of
from farfield.processing.reconstruction.ground_filter import block_size, estimate_ground, fill_voids
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, find_roofs
from farfield.processing.reconstruction.settings import settings_for
from farfield.processing.tasks import task
from farfield.sources.raster.mosaic import SampleGrid, read_heights, touching
from farfield.sources.raster.tile_groups import GridWindow
from farfield.sources.survey import Source

MARGIN = 32
"""Samples around a cell, for the shapes that cross its border."""
WIDEST_GROUND_MARGIN = 2048

CellIndex = tuple[int, int]


@dataclass(frozen=True)
class HeightRaster:
    dataset: Elevation
    sources: Sequence[Source]

    def near(self, grid: SampleGrid, patch: GridWindow) -> "HeightRaster":
        return HeightRaster(self.dataset, touching(self.sources, grid.box(*patch)))

    def read(self, grid: SampleGrid, patch: GridWindow) -> Floats32:
        heights = read_heights(self.dataset, self.sources, grid, *patch)
        return heights / np.float32(spacing_of(grid))


def patch_of(cell: CellIndex) -> GridWindow:
    return GridWindow(cell[0] * CELL, cell[1] * CELL, CELL, CELL)


def surroundings(cell: CellIndex, grid: SampleGrid, keys: Reconstruction) -> GridWindow:
    """The window that a cell's ground depends on, aligned to the ground filter's blocks."""
    size = block_size(spacing_of(grid))
    reach = min(keys.max_building_width / spacing_of(grid), WIDEST_GROUND_MARGIN) + MARGIN
    return patch_of(cell).grown(math.ceil(reach / size) * size)


@task("reconstruction.cells.survey_cell")
def detect_cell(
    writer: ShardWriter,
    cell: CellIndex,
    grid: SampleGrid,
    keys: Reconstruction,
    rasters: tuple[HeightRaster, HeightRaster | None],
) -> None:
    """Store the cell's roof shapes, and number its blocks: the connected covered samples."""
    settings = settings_for(keys, spacing_of(grid))
    wide, seen = surroundings(cell, grid, keys), patch_of(cell).grown(MARGIN)
    near, core = seen.within(wide), patch_of(cell).within(seen)
    heights = rasters[0].read(grid, wide)
    writer.meta.update(samples=np.count_nonzero(np.isfinite(heights[near][core])), blocks=0)
    if not writer.meta["samples"]:
        return
    ground = fill_voids(rasters[1].read(grid, wide)) if rasters[1] else None
    if keys.above_ground:
        ground = np.zeros_like(heights) if ground is None else ground
        heights += ground
    elif ground is None or np.isnan(ground).any():
        ground = estimate_ground(
            heights, settings.spacing, settings.min_height, settings.max_building_width
        )
    heights, ground = heights[near], ground[near]
    labels, shapes = find_roofs(heights, ground, settings)
    blocks, writer.meta["blocks"] = ndimage.label(labels[core] != NO_BUILDING)
    shapes[:, 1:3] -= MARGIN
    # Far from buildings nothing is needed again, and NaNs take no room.
    needed = ndimage.maximum_filter(labels != NO_BUILDING, 7)[core]
    boxes = [(x.start, y.start, x.stop, y.stop) for y, x in ndimage.find_objects(blocks)]
    arrays = {
        "heights": np.where(needed, heights[core], np.float32(np.nan)),
        "ground": np.where(needed, ground[core], np.float32(np.nan)),
        "labels": labels[core],
        "shapes": shapes,
        "blocks": blocks,
        "boxes": np.reshape(boxes, (-1, 4)).astype(np.int64),
        "sizes": np.bincount(blocks.ravel())[1:],
        "sides": np.stack([blocks[:, 0], blocks[0], blocks[:, -1], blocks[-1]]),
    }
    for name, array in arrays.items():
        writer.add_array(name, array)
