"""Reads the height samples of one task, and cuts each tile's window out of them."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.catalog.terrain.mesh_codec import FALLING, WHOLE
from farfield.catalog.terrain.payload import LAYER
from farfield.processing.terrain.quadtree import EXACT_LEVEL, GUTTER, ElevationMosaic, TileKey
from farfield.processing.terrain.texel_filters import normals_of
from farfield.processing.terrain.tile_mesh import HeightPatch
from farfield.processing.terrain.tin.grid import CoverFlags, cover_of, height_range


class SampleBlock(NamedTuple):
    source: ElevationMosaic
    heights: Floats32
    cover: CoverFlags
    column: int
    row: int
    """The grid position of its first sample."""

    @classmethod
    def read(cls, source: ElevationMosaic, tile: TileKey) -> "SampleBlock":
        tile = tile.ancestor(max(tile.level, EXACT_LEVEL))
        side = int(tile.squares)
        column, row = tile.x * side - GUTTER, tile.y * side - GUTTER
        heights = source.read(column, row, side + 2 * GUTTER + 1)
        return cls(source, heights, cover_of(heights), column, row)

    def _window(self, tile: TileKey, margin: int) -> tuple[Floats32, CoverFlags]:
        side = int(tile.squares)
        x, y = tile.x * side - self.column - margin, tile.y * side - self.row - margin
        side += 2 * margin
        cover = self.cover[y : y + side, x : x + side]
        return self.heights[y : y + side + 1, x : x + side + 1], cover

    def patch(self, tile: TileKey) -> HeightPatch:
        """A tile's heights. Below `EXACT_LEVEL`, squares are split so that it has whole ones."""
        heights, cover = self._window(tile.ancestor(max(tile.level, EXACT_LEVEL)), 1)
        for level in range(EXACT_LEVEL - 1, tile.level - 1, -1):
            _, x, y = tile.ancestor(level)
            side = len(cover) - 2
            x, y = 1 + side * (x & 1), 1 + side * (y & 1)
            heights, cover = _split(heights, cover)
            heights = heights[y : y + side + 3, x : x + side + 3]
            cover = cover[y : y + side + 2, x : x + side + 2]
        share, grid = 2.0 ** min(tile.level - EXACT_LEVEL, 0), self.source.grid
        corner = self.source.position(tile.x * tile.squares, tile.y * tile.squares)
        return HeightPatch(heights[1:-1, 1:-1], cover, corner, (grid.dx * share, grid.dy * share))

    def is_flat(self, tile: TileKey) -> bool:
        heights, _ = self._window(tile, 0)
        return bool(heights[0, 0] == heights[-1, -1] and (heights == heights[0, 0]).all())

    def normals(self, tile: TileKey, sea: float) -> Bytes:
        """A normal map of one texel a square. Above level 0 the tile must be flat."""
        step = self.source.grid.dx, self.source.grid.dy
        if tile.level > 0:
            heights, cover = self._window(tile, 0)
            texel = normals_of(heights[:2, :2].copy(), cover[:1, :1].copy(), step, sea)
            return np.tile(texel, (LAYER, LAYER, 1))
        heights, cover = self._window(tile.ancestor(max(tile.level, EXACT_LEVEL)), GUTTER)
        return normals_of(heights.copy(), cover.copy(), step, sea)

    def whole_area(self, tile: TileKey) -> float:
        """The area of the squares that have no void, in square metres."""
        _, padded_cover, _, (step_x, step_y), _ = self.patch(tile)
        return np.count_nonzero(padded_cover[1:-1, 1:-1] & WHOLE == WHOLE) * step_x * step_y

    def bounds(self, tile: TileKey) -> tuple[float, ...]:
        patch = self.patch(tile).cropped()
        assert patch
        (west, south), (rows, columns) = patch.corner, patch.heights.shape
        low, high = height_range(patch.heights)
        east, north = west + (columns - 1) * patch.step[0], south + (rows - 1) * patch.step[1]
        return west, south, low, east, north, high


def _split(heights: Floats32, cover: CoverFlags) -> tuple[Floats32, CoverFlags]:
    """The same surface on a grid twice as fine."""
    fine = np.empty((2 * len(heights) - 1,) * 2, np.float32)
    fine[::2, ::2] = heights
    fine[::2, 1::2] = (heights[:, :-1] + heights[:, 1:]) / 2
    fine[1::2, ::2] = (heights[:-1] + heights[1:]) / 2
    rising, falling = heights[:-1, :-1] + heights[1:, 1:], heights[1:, :-1] + heights[:-1, 1:]
    middle = np.where(cover & FALLING, falling, rising) / 2
    fine[1::2, 1::2] = np.where(cover & WHOLE, middle, np.nan)
    # Each quarter keeps its square's diagonal, which rounding alone could turn.
    diagonals = (cover & FALLING).repeat(2, axis=0).repeat(2, axis=1)
    return fine, (cover_of(fine) & WHOLE | diagonals).astype(np.uint8)
