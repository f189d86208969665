"""The terrain's quadtree tiles and their inputs. It is anchored to the CRS and counts in samples.

So every level's textures and reduced grids line up with the source exactly, and fill their layers.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from farfield.aliases import Box, Floats32
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.imagery import Imagery
from farfield.catalog.terrain.payload import LAYER
from farfield.processing.terrain.underlay import lay_surface_under
from farfield.sources import boxes
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source

GUTTER = 4
SIDE = LAYER - 2 * GUTTER
"""Texels across any tile, and squares across one of level 0."""

EXACT_LEVEL = -3
"""Tiles of this level reach the tolerance. Those below exist for finer imagery alone."""
SUBTREE_LEVEL = 2
"""A tile of this level shares a shard with its descendants."""
LAST_FULL_LEVEL = 3
"""Tiles up to this level are measured against the samples, and those above against a summary."""
MAX_TEXTURE_LEVELS = 4
"""The most levels of imagery below a shard's root. Finer imagery splits the shard."""
FINEST_LEVEL = -16

ERROR_PER_TEXEL = 0.75
"""Selection allows 1.5 pixels a texel and 1 of error: both run out at about the same distance."""


class TileKey(NamedTuple):
    level: int
    x: int
    y: int

    @property
    def squares(self) -> float:
        return SIDE * 2.0**self.level

    def children(self) -> list["TileKey"]:
        level, x, y = self.level - 1, 2 * self.x, 2 * self.y
        return [TileKey(level, x + east, y + north) for north in (0, 1) for east in (0, 1)]

    def on_level(self, grid_level: int) -> "TileKey":
        """The same tile, counted in the samples of a coarser level of the grid."""
        return TileKey(self.level - grid_level, self.x, self.y)

    def ancestor(self, level: int) -> "TileKey":
        return TileKey(level, self.x >> (level - self.level), self.y >> (level - self.level))


@dataclass(frozen=True)
class ElevationMosaic:
    """The elevation mosaic. A single row or column of samples is widened to its pixels."""

    dataset: Elevation
    sources: tuple[Source, ...]
    grid: mosaic.SampleGrid
    only_column: int | None
    only_row: int | None

    @classmethod
    def of(cls, dataset: Elevation, sources: Sequence[Source]) -> "ElevationMosaic":
        grid = mosaic.grid_of(dataset, sources)
        column, row = (side[0] if len(side) == 1 else None for side in (grid.cols, grid.rows))
        return cls(dataset, tuple(sources), grid, column, row)

    @property
    def spacing(self) -> float:
        return max(self.grid.dx, self.grid.dy)

    def position(self, column: float, row: float) -> tuple[float, float]:
        grid = self.grid
        column -= 0.5 * (self.only_column is not None)
        row -= 0.5 * (self.only_row is not None)
        return grid.x0 + column * grid.dx, grid.y0 + row * grid.dy

    def box(self, tile: TileKey, margin: float = 0.0) -> Box:
        """`margin` is in the tile's texels."""
        size, extra = tile.squares, margin * 2.0**tile.level
        south_west = self.position(tile.x * size - extra, tile.y * size - extra)
        return *south_west, *self.position((tile.x + 1) * size + extra, (tile.y + 1) * size + extra)

    def coarsened(self, level: int) -> "ElevationMosaic":
        """The same surface away from finer files, on a coarser level of the grid."""
        sources = tuple(each for each in self.sources if self.grid.level_of(each) >= level)
        return replace(self, sources=sources, grid=self.grid.coarsened(level))

    def is_sparse(self, tile: TileKey) -> bool:
        """Whether only coarser files reach a tile, and with so few squares that it is a leaf."""
        if not self.grid.coarser:
            return False
        near = (each for each in self.sources if boxes.gap(each.bounds, self.box(tile, 1)) <= 0)
        level = min(map(self.grid.level_of, near), default=0)
        return level > 0 and tile.level - level <= EXACT_LEVEL

    def read(self, column: int, row: int, side: int) -> Floats32:
        own = [source for source in self.sources if not self.grid.level_of(source)]
        window = self.grid, column, row, side, side
        if len(own) == len(self.sources):
            heights = mosaic.read_heights(self.dataset, own, *window)
        else:
            heights = mosaic.read_heights(mosaic.without_filling(self.dataset), own, *window)
            self._fill_from_coarser(heights, column, row)
            if self.dataset.fill_voids and (voids := np.isnan(heights)).any():
                heights[voids] = mosaic.read_heights(self.dataset, own, *window)[voids]
        if self.only_column is not None and 0 <= (at := self.only_column - column) < side - 1:
            heights[:, at + 1] = heights[:, at]
        if self.only_row is not None and 0 <= (at := self.only_row - row) < side - 1:
            heights[at + 1] = heights[at]
        return np.ascontiguousarray(heights, np.float32)

    def _fill_from_coarser(self, heights: Floats32, column: int, row: int) -> None:
        if np.isnan(heights).any():
            level = self.grid.coarser[0]
            step = 1 << level
            below = self.coarsened(level).read(
                column // step, row // step, len(heights) // step + 3
            )
            lay_surface_under(heights, below, step, (column % step, row % step))


@dataclass(frozen=True)
class ImageryMosaic:
    dataset: Imagery
    sources: tuple[Source, ...]
    shift: tuple[float, float]
    """Metres by which texels are moved, so that they coincide with pixels of their size."""

    @classmethod
    def of(
        cls, dataset: Imagery, sources: Sequence[Source], heights: ElevationMosaic
    ) -> "ImageryMosaic":
        finest = min(sources, key=lambda source: mosaic.resolution_of([source]))
        pixel = mosaic.resolution_of([finest])
        level = math.log2(pixel / heights.spacing)
        shift = [0.0, 0.0]
        if finest.placement.linear and abs(level - round(level)) < 1e-6 and round(level) <= 0:
            for axis, origin in enumerate(heights.position(0, 0)):
                phase = round((finest.bounds[axis] - origin) / pixel % 1, 6) % 1
                shift[axis] = (phase - (phase > 0.5)) * pixel
        return cls(dataset, tuple(sources), (shift[0], shift[1]))


@dataclass(frozen=True)
class TileInputs:
    """Everything that a tile and its descendants depend on."""

    heights: ElevationMosaic
    colours: ImageryMosaic | None
    tolerance: float
    walls: bool
    constraints: bool
    sea_level: float

    def around(self, tile: TileKey) -> "TileInputs":
        """Keep only the files that a tile touches, so that the others cannot make it stale."""
        heights, colours = self.heights, self.colours
        block = tile.ancestor(max(tile.level, EXACT_LEVEL))
        box = boxes.grown(heights.box(block), (GUTTER + 1) * heights.spacing)
        heights = replace(heights, sources=mosaic.touching(heights.sources, box))
        if colours:
            sources = mosaic.touching(colours.sources, heights.box(tile, GUTTER + 1))
            colours = replace(colours, sources=sources) if sources else None
        return replace(self, heights=heights, colours=colours)

    def coarsened(self, level: int, keep_tolerance: bool) -> "TileInputs":
        """The inputs on a coarser level of the grid, for tiles whose level is as much lower."""
        tolerance = self.tolerance if keep_tolerance else self.tolerance * 2**level
        return replace(self, heights=self.heights.coarsened(level), tolerance=tolerance)

    def colour_level(self, tile: TileKey) -> int | None:
        """The level whose texels are as fine as the finest imagery on a tile, if there is any."""
        box = self.heights.box(tile)
        sources = self.colours.sources if self.colours else ()
        near = [source for source in sources if boxes.gap(source.bounds, box) <= 0]
        if not near:
            return None
        ratio = 1.02 * mosaic.resolution_of(near) / self.heights.spacing
        return max(math.floor(math.log2(ratio)), FINEST_LEVEL)

    def limit(self, level: int, parent_error: float = math.inf) -> float:
        """The error that a tile may have."""
        if level < EXACT_LEVEL:  # split for imagery, and seen so near that a step at a seam shows
            return self.tolerance * 2.0 ** (level - EXACT_LEVEL)
        wanted = min(ERROR_PER_TEXEL * self.heights.spacing * 2.0**level, parent_error / 2)
        return wanted if level > EXACT_LEVEL and wanted > 1.3 * self.tolerance else self.tolerance
