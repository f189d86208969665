"""The heights that a sweep passes over, in blocks that are read when needed and then kept."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from farfield.aliases import Floats32
from farfield.analysis.grid import CellGrid
from farfield.analysis.terrain_heights import TerrainCut
from farfield.catalog.scene import Scene
from farfield.catalog.terrain.samples import finest_tree

if TYPE_CHECKING:
    from farfield.catalog.cover import Cover

BLOCK = 128
"""Steps along a block's side. It has one more sample, which it shares with the next."""
_FINENESS = 100
"""Terrain is refined to this part of a step: at a grazing angle, a little hides much."""
CLOSE_SAMPLES = 8
"""In each step near an eye, where a bump between the lattice's samples shades a whole valley."""
_SHEET = 32
"""Blocks along the side of a terrain's cut."""


class BlockedHeights:
    """Samples at the centres of a lattice, which goes on beyond its own rows and columns."""

    def __init__(self, lattice: CellGrid, bounds: Sequence[float], budget: int) -> None:
        west, south, _, east, north, self._high = bounds
        self.lattice, self.extent = (
            lattice,
            lattice.slices(lattice.covering((west, south, east, north))),
        )
        """The rows and the columns that the data lie within."""
        self.error = self.source_error = 0.0
        """Of all that has been read."""
        self.block: Callable[[int, int], Floats32] = lru_cache(
            max(budget // (4 * (BLOCK + 1) ** 2), 16)
        )(self._block)
        self.around: Callable[[float, float], Floats32] = lru_cache(16)(self._around)

    def tops(self, rows: range, columns: range) -> Floats32:
        """For each of these blocks a height that it does not exceed, or NaN if it is empty."""
        held = [
            (np.array(blocks) >= (span.start - 1) // BLOCK)
            & (np.array(blocks) <= span.stop // BLOCK)
            for blocks, span in zip((rows, columns), self.extent, strict=True)
        ]
        return np.where(held[0][:, None] & held[1], np.float32(self._high), np.float32(math.nan))

    def heights(self, cells: CellGrid) -> Floats32:
        """At the centres of any grid; NaN beside the data."""
        raise NotImplementedError

    def _around(self, x: float, y: float) -> Floats32:
        """Close samples, a block's worth to each side of a place."""
        step = self.lattice.resolution / CLOSE_SAMPLES
        half, side = (BLOCK + 0.5) * step, 2 * BLOCK + 1
        return self.heights(CellGrid(x - half, y + half, step, side, side))

    def _block(self, row: int, column: int) -> Floats32:
        return self.heights(self.lattice.part(row * BLOCK, column * BLOCK, BLOCK + 1, BLOCK + 1))


class DrawnHeights(BlockedHeights):
    """Of layers that have to be drawn."""

    def __init__(
        self,
        lattice: CellGrid,
        bounds: Sequence[float],
        budget: int,
        draw: Callable[[CellGrid], Floats32],
    ) -> None:
        super().__init__(lattice, bounds, budget)
        self._draw = draw

    def heights(self, cells: CellGrid) -> Floats32:
        return self._draw(cells)


class JointHeights(BlockedHeights):
    """The higher of two on one lattice. Their own blocks are the ones that are kept."""

    def __init__(self, one: BlockedHeights, other: BlockedHeights, bounds: Sequence[float]) -> None:
        super().__init__(one.lattice, bounds, 0)
        self._one, self._other = one, other

    def tops(self, rows: range, columns: range) -> Floats32:
        return np.fmax(self._one.tops(rows, columns), self._other.tops(rows, columns))

    def heights(self, cells: CellGrid) -> Floats32:
        return np.fmax(self._one.heights(cells), self._other.heights(cells))

    def _block(self, row: int, column: int) -> Floats32:
        own = self._one.block(row, column)
        if np.isnan(self._other.tops(range(row, row + 1), range(column, column + 1))):
            return own
        return np.fmax(own, self._other.block(row, column))


class StoredHeights(BlockedHeights):
    """Of terrain. Its nodes' bounds tell which blocks are hidden, and those are never read."""

    def __init__(
        self,
        lattice: CellGrid,
        scene: Scene,
        layers: Sequence[str],
        budget: int,
        cover: "Cover | None" = None,
    ) -> None:
        super().__init__(lattice, scene.bounds, budget)
        self._cover = cover
        self._trees = [finest_tree(scene, name) for name in layers]
        self._sheet = lru_cache(16)(self._cut_sheet)

    def tops(self, rows: range, columns: range) -> Floats32:
        down, across = (
            range(each[0] // _SHEET, each[-1] // _SHEET + 1) for each in (rows, columns)
        )
        tops = np.block([[self._sheet(row, column)[1] for column in across] for row in down])
        return tops[rows[0] % _SHEET :, columns[0] % _SHEET :][: len(rows), : len(columns)]

    def heights(self, cells: CellGrid) -> Floats32:
        return self._uncovered(self._cut(cells), cells)

    def _block(self, row: int, column: int) -> Floats32:
        cut, _ = self._sheet(row // _SHEET, column // _SHEET)
        cells = self.lattice.part(row * BLOCK, column * BLOCK, BLOCK + 1, BLOCK + 1)
        return self._uncovered(cut, cells)

    def _uncovered(self, cut: TerrainCut, cells: CellGrid) -> Floats32:
        heights = cut.heights(cells)
        if self._cover and self._cover.reaches(*np.reshape(cells.box, (2, 1, 2)))[0]:
            heights[self._cover.holds(cells.x, cells.y[:, None])] = np.nan
        return heights

    def _cut_sheet(self, row: int, column: int) -> tuple[TerrainCut, Floats32]:
        side = _SHEET * BLOCK
        cells = self.lattice.part(row * side, column * side, side + 1, side + 1)
        cut = self._cut(cells)
        return cut, cut.tops(cells, BLOCK)

    def _cut(self, cells: CellGrid) -> TerrainCut:
        cut = TerrainCut(self._trees, cells.box, self.lattice.resolution / _FINENESS)
        self.error = max(self.error, cut.error)
        self.source_error = max(self.source_error, cut.source_error)
        return cut
