"""The samples that one task reads, and each tile's share of them."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.catalog.terrain.mesh_codec import FALLING, WHOLE
from farfield.catalog.terrain.payload import LAYER
from farfield.processing.terrain.draping import normals_of
from farfield.processing.terrain.meshes import Patch
from farfield.processing.terrain.tiles import EXACT_LEVEL, GUTTER, Heights, Tile
from farfield.processing.terrain.tin.grid import Cover, cover_of, height_range


class Block(NamedTuple):
    source: Heights
    heights: Floats32
    cover: Cover
    column: int
    row: int
    """Of its first sample."""

    @classmethod
    def read(cls, source: Heights, tile: Tile) -> "Block":
        tile = tile.ancestor(max(tile.level, EXACT_LEVEL))
        side = int(tile.squares)
        column, row = tile.x * side - GUTTER, tile.y * side - GUTTER
        heights = source.read(column, row, side + 2 * GUTTER + 1)
        return cls(source, heights, cover_of(heights), column, row)

    def _window(self, tile: Tile, margin: int) -> tuple[Floats32, Cover]:
        side = int(tile.squares)
        x, y = tile.x * side - self.column - margin, tile.y * side - self.row - margin
        side += 2 * margin
        return self.heights[y : y + side + 1, x : x + side + 1], self.cover[
            y : y + side, x : x + side
        ]

    def patch(self, tile: Tile) -> Patch:
        """Below the exact level, the squares are split so that a tile still has whole ones."""
        heights, cover = self._window(tile.ancestor(max(tile.level, EXACT_LEVEL)), 1)
        for level in range(EXACT_LEVEL - 1, tile.level - 1, -1):
            _, x, y = tile.ancestor(level)
            side = len(cover) - 2
            x, y = 1 + side * (x & 1), 1 + side * (y & 1)
            heights, cover = _split(heights, cover)
            heights = heights[y : y + side + 3, x : x + side + 3]
            cover = cover[y : y + side + 2, x : x + side + 2]
        share, grid = 2.0 ** min(tile.level - EXACT_LEVEL, 0), self.source.grid
        corner = self.source.place(tile.x * tile.squares, tile.y * tile.squares)
        return Patch(heights[1:-1, 1:-1], cover, corner, (grid.dx * share, grid.dy * share))

    def is_level(self, tile: Tile) -> bool:
        heights, _ = self._window(tile, 0)
        return bool(heights[0, 0] == heights[-1, -1] and (heights == heights[0, 0]).all())

    def normals(self, tile: Tile, sea: float) -> Bytes:
        """One texel a square. Only level ground is asked for above level 0."""
        step = self.source.grid.dx, self.source.grid.dy
        if tile.level > 0:
            heights, cover = self._window(tile, 0)
            texel = normals_of(heights[:2, :2].copy(), cover[:1, :1].copy(), step, sea)
            return np.tile(texel, (LAYER, LAYER, 1))
        heights, cover = self._window(tile.ancestor(max(tile.level, EXACT_LEVEL)), GUTTER)
        return normals_of(heights.copy(), cover.copy(), step, sea)

    def whole_area(self, tile: Tile) -> float:
        """In square metres, of the squares that have no void."""
        _, rimmed, _, (step_x, step_y), _ = self.patch(tile)
        return np.count_nonzero(rimmed[1:-1, 1:-1] & WHOLE == WHOLE) * step_x * step_y

    def bounds(self, tile: Tile) -> tuple[float, ...]:
        patch = self.patch(tile).cropped()
        assert patch
        (west, south), (rows, columns) = patch.corner, patch.heights.shape
        low, high = height_range(patch.heights)
        east, north = west + (columns - 1) * patch.step[0], south + (rows - 1) * patch.step[1]
        return west, south, low, east, north, high


def _split(heights: Floats32, cover: Cover) -> tuple[Floats32, Cover]:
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
