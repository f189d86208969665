"""Builds a block: the slice tiles and plant cells under one of the finest canopy tiles."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array
from farfield.catalog.store import ShardWriter
from farfield.catalog.vegetation import slices
from farfield.catalog.vegetation.payload import SLICE_ROWS, VegetationLevel
from farfield.catalog.vegetation.plots import PLANT, Plot, encode, window
from farfield.jit import kernel
from farfield.processing.quadtree import QuadCell
from farfield.processing.vegetation.crowns import Crowns, crowns_in_cells
from farfield.processing.vegetation.tiles import PlantTile

_FEW = 400
"""Up to this many plants are cheaper to draw one by one than as slices."""
BLOCK_CELLS = 8
"""Along the side of the finest canopy tile."""
_SLACK = 0.1
"""Metres around bounds, for the rounding of stored ground heights."""


class _PlantExtent(NamedTuple):
    """The count and bounds of some plants. x and y count from their block's corner."""

    plants: float
    west: float
    south: float
    bottom: float
    east: float
    north: float
    top: float
    tallest: float
    crowns: Crowns


@kernel
def _measure(plants: Array, shapes: Array, cell: int, extents: Array) -> None:
    """Widen the `_PlantExtent` of each cell to its plants."""
    for plant in plants:
        extent = extents[int(plant["y"] / cell), int(plant["x"] / cell)]
        reach = plant["crown"] / shapes[plant["model"]]["crown"] * shapes[plant["model"]]["reach"]
        extent[0] += 1
        extent[1] = min(extent[1], plant["x"] - reach)
        extent[2] = min(extent[2], plant["y"] - reach)
        extent[3] = min(extent[3], plant["z"] - 0.1 * plant["height"])
        extent[4] = max(extent[4], plant["x"] + reach)
        extent[5] = max(extent[5], plant["y"] + reach)
        extent[6] = max(extent[6], plant["z"] + plant["height"])
        extent[7] = max(extent[7], plant["height"])


@dataclass
class PlantBlock:
    writer: ShardWriter
    cell: QuadCell
    plot: Plot
    extents: dict[QuadCell, _PlantExtent] = field(default_factory=dict)
    stored: dict[QuadCell, int] = field(default_factory=dict)
    """The part that holds the plot of each quarter."""

    def measure(self, plants: Array, sprites: slices.ModelSprites) -> None:
        grid = np.tile([0, *[np.inf] * 3, *[-np.inf] * 4], (BLOCK_CELLS, BLOCK_CELLS, 1))
        _measure(plants, sprites.shapes, self.plot.cell, grid)
        grid = np.dstack([grid, crowns_in_cells(plants, sprites, self.plot.cell, BLOCK_CELLS)])
        fields = grid.shape[2]
        while side := len(grid):
            level = self.cell.level + 1 - side.bit_length()
            for (row, column), values in zip(
                np.ndindex(side, side), grid[..., :8].reshape(-1, 8).tolist(), strict=True
            ):
                if values[0]:
                    cell = QuadCell(level, self.cell.x * side + column, self.cell.y * side + row)
                    self.extents[cell] = _PlantExtent._make([*values, grid[row, column, 8:]])
            fours = grid[: side & ~1, : side & ~1].reshape(side // 2, 2, side // 2, 2, fields)
            sums, least, most = (f(fours, axis=(1, 3)) for f in (np.sum, np.min, np.max))
            grid = np.dstack([sums[..., :1], least[..., 1:4], most[..., 4:8], sums[..., 8:]])

    def children(self, cell: QuadCell) -> list[PlantTile]:
        return [self.tile(part) for part in cell.quarters() if part in self.extents]

    def is_leaf(self, cell: QuadCell) -> bool:
        few = not len(self.plot.scatter_table) and self.extents[cell].plants <= _FEW
        return few or cell.side == self.plot.cell

    def tile(self, cell: QuadCell) -> PlantTile:
        if not self.is_leaf(cell):
            return self.slices(cell, self.children(cell))
        extent = self.extents[cell]
        part = self.part(cell, VegetationLevel.PLANTS, size=int(extent.plants) * PLANT.itemsize)
        low, high = self.bounds(extent, _SLACK)
        leaf = PlantTile(cell, VegetationLevel.PLANTS, part, low, high, extent.crowns)
        return leaf if extent.plants <= _FEW else self.slices(cell, [leaf])

    def slices(self, cell: QuadCell, children: list[PlantTile]) -> PlantTile:
        extent, rows = self.extents[cell], SLICE_ROWS[cell.side // self.plot.cell]
        low, high = self.bounds(extent, 0)
        west, south, east, north = cell.box
        overhang = max(0, west - low[0], south - low[1], high[0] - east, high[1] - north)
        margin, top = math.ceil(10 * overhang), math.ceil(10 * extent.tallest)
        across = (cell.side + margin / 5) / slices.SLICE_SIDE
        return PlantTile(
            cell,
            VegetationLevel.SLICES,
            self.part(cell, VegetationLevel.SLICES, (margin, top)),
            # A plant is drawn on the nearest slice, and so up to half their spacing away.
            *self.bounds(extent, cell.side / rows / 2),
            crowns=extent.crowns,
            texel=max(across, top / 10 / (2 * slices.SET_SIDE // rows)),
            measures=(margin / 10, top / 10, rows),
            children=children,
        )

    def bounds(self, extent: _PlantExtent, slack: float) -> tuple[list[float], list[float]]:
        x, y, _, _ = self.cell.box
        low = x + extent.west, y + extent.south, extent.bottom
        high = x + extent.east, y + extent.north, extent.top
        return [value - slack for value in low], [value + slack for value in high]

    def part(
        self, cell: QuadCell, lod: VegetationLevel, measures: tuple[int, ...] = (), size: int = 0
    ) -> int:
        """Add a tile's part. All tiles in a quarter of the block share the same stored bytes."""
        owner = cell
        while owner.level < self.cell.level - 1:
            owner = owner.parent
        cells, owned = cell.side // self.plot.cell, owner.side // self.plot.cell
        shape = (cell.y * cells % owned * owned + cell.x * cells % owned, cells, *measures)
        if owner in self.stored:
            first = self.stored[owner]
            return self.writer.alias_part(first, lod.pool, decoded_size=size, shape=shape, form=lod)
        column, row = owner.x * owned % BLOCK_CELLS, owner.y * owned % BLOCK_CELLS
        plot = window(self.plot, column, row, owned)
        if lod == VegetationLevel.PLANTS and cell == owner and self.extents[cell].plants <= _FEW:
            plot = plot._replace(ground=np.zeros((2, 2), np.float32))
        data = encode(plot)
        self.stored[owner] = self.writer.add_part(
            lod.pool, data, decoded_size=size, shape=shape, form=lod
        )
        return self.stored[owner]
