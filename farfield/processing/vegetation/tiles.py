"""The nodes of a vegetation tree, and their way into a shard."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from farfield.aliases import Box, Rows
from farfield.catalog.nodes import enclose_children, new_nodes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.vegetation.payload import CANOPY_SIDE, Rung
from farfield.processing.tasks import task
from farfield.processing.vegetation import canopy
from farfield.processing.vegetation.canopy import Canopy

_SHADOW_ERROR = 0.25
"""In texels. Shadow maps select by this alone, and so take coarser tiles than the picture."""


@dataclass(frozen=True, order=True)
class Cell:
    level: int
    x: int
    y: int

    @property
    def side(self) -> int:
        return 1 << self.level

    @property
    def box(self) -> Box:
        side = self.side
        return self.x * side, self.y * side, (self.x + 1) * side, (self.y + 1) * side

    @property
    def parent(self) -> "Cell":
        return Cell(self.level + 1, self.x >> 1, self.y >> 1)

    def quarters(self) -> list["Cell"]:
        return [Cell(self.level - 1, 2 * self.x + i % 2, 2 * self.y + i // 2) for i in range(4)]


@dataclass
class Tile:
    cell: Cell
    rung: Rung
    part: int
    low: Sequence[float]
    high: Sequence[float]
    texel: float = 0.0
    extra: Sequence[float] = (0, 0, 0, 0)
    """What follows the side."""
    children: list["Tile"] = field(default_factory=list)


def canopy_tile(writer: ShardWriter, cell: Cell, seen: Canopy, below: Sequence[Any]) -> Tile:
    """`below` holds the low and high corners of its children."""
    texel = cell.side / CANOPY_SIDE
    heights, quads = canopy.draped(seen, texel)
    sheet = canopy.sheet_of(seen, heights, texel)
    part = writer.add_part(Rung.CANOPY.pool, sheet, form=Rung.CANOPY)
    # The rest of the sheet is transparent, and would only swell the scene's bounds.
    low, high = np.min(below, axis=(0, 1)).tolist(), np.max(below, axis=(0, 1)).tolist()
    high[2] = max(high[2], float(heights.max()))
    return Tile(cell, Rung.CANOPY, part, low, high, texel, (quads, 0, 0, 0))


def canopy_over(writer: ShardWriter, cell: Cell, seen: Canopy, children: list[Tile]) -> Tile:
    tile = canopy_tile(writer, cell, seen, [(child.low, child.high) for child in children])
    tile.children = children
    return tile


def rows_of(root: Tile) -> Rows:
    tiles = [root]
    for tile in tiles:
        tiles += tile.children
    rows = new_nodes(len(tiles))
    rows["child_count"] = counts = np.array([len(tile.children) for tile in tiles])
    rows["first_child"] = (np.cumsum(counts) - counts + 1) * (counts > 0)
    rows["cell"][:, :2] = [(tile.cell.x, tile.cell.y) for tile in tiles]
    rows["level"] = [tile.cell.level for tile in tiles]
    rows["origin"] = rows["cell"] * 2.0 ** rows["level"][:, None]
    rows["extra"][:, :5] = [(tile.cell.side, *tile.extra) for tile in tiles]
    for column, key in (("low", "low"), ("high", "high"), ("texel", "texel"), ("tag", "rung")):
        rows[column] = [getattr(tile, key) for tile in tiles]
    rows["error"] = rows["texel"] * _SHADOW_ERROR
    rows["parts"][np.arange(len(rows)), rows["tag"]] = [tile.part for tile in tiles]
    return rows


def write_tree(writer: ShardWriter, rows: Rows, cell: Cell, seen: Canopy) -> None:
    """Store the nodes, and what the next level up is made from."""
    enclose_children(rows)
    writer.add_nodes(rows)
    writer.add_array("image", seen.image.astype(np.float16))
    writer.add_array("ground", seen.ground)
    writer.meta["cell"] = [cell.level, cell.x, cell.y]


@task("vegetation.tiles.join_tiles")
def join_tiles(writer: ShardWriter, cell: Cell, shards: Sequence[Shard]) -> None:
    """A canopy tile over the roots of other shards."""
    seen = canopy.joined(
        {
            (shard.meta["cell"][1], shard.meta["cell"][2]): Canopy(
                shard.array("image"), shard.array("ground")
            )
            for shard in shards
        }
    )
    children = np.concatenate([writer.graft(shard) for shard in shards])
    root = rows_of(canopy_tile(writer, cell, seen, [(row["low"], row["high"]) for row in children]))
    root["first_child"], root["child_count"] = 1, len(children)
    write_tree(writer, np.concatenate([root, children]), cell, seen)
