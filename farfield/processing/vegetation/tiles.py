"""The tiles of a vegetation tree, and how they are written to a shard as nodes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from farfield.aliases import Rows
from farfield.catalog.nodes import enclose_children, new_nodes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.vegetation.payload import CANOPY_SIDE, Extra, VegetationLevel
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.processing.vegetation import canopy
from farfield.processing.vegetation.canopy import Canopy
from farfield.processing.vegetation.crowns import Crowns, crowns_of, traits_of

_Corners = tuple[Sequence[float], Sequence[float]]
_SHADOW_ERROR = 0.25
"""In texels. Shadow pages select by this alone, and so take coarser tiles than the picture."""


@dataclass
class PlantTile:
    cell: QuadCell
    lod: VegetationLevel
    part: int
    low: Sequence[float]
    high: Sequence[float]
    crowns: Crowns
    texel: float = 0.0
    measures: Sequence[float] = (0, 0, 0)
    """The node's `extra` values between the cell's side and its cover."""
    children: list["PlantTile"] = field(default_factory=list)


def canopy_tile(
    writer: ShardWriter, cell: QuadCell, seen: Canopy, below: list[_Corners], crowns: list[Crowns]
) -> PlantTile:
    """`below` holds the low and high corners of its children, and `crowns` their plants."""
    texel = cell.side / CANOPY_SIDE
    heights, quads = canopy.draped(seen, texel)
    sheet = canopy.encode_tile(seen, heights, texel)
    part = writer.add_part(VegetationLevel.CANOPY.pool, sheet, form=VegetationLevel.CANOPY)
    # The rest of the sheet is transparent, and would only swell the scene's bounds.
    low, high = np.min(below, axis=(0, 1)).tolist(), np.max(below, axis=(0, 1)).tolist()
    high[2] = max(high[2], float(heights.max()))
    summed = np.sum(crowns, axis=0)
    return PlantTile(cell, VegetationLevel.CANOPY, part, low, high, summed, texel, (quads, 0, 0))


def canopy_over(
    writer: ShardWriter, cell: QuadCell, seen: Canopy, children: list[PlantTile]
) -> PlantTile:
    below = [(child.low, child.high) for child in children]
    tile = canopy_tile(writer, cell, seen, below, [child.crowns for child in children])
    tile.children = children
    return tile


def rows_of(root: PlantTile) -> Rows:
    tiles = [root]
    for tile in tiles:
        tiles += tile.children
    rows = new_nodes(len(tiles))
    rows["child_count"] = counts = np.array([len(tile.children) for tile in tiles])
    rows["first_child"] = (np.cumsum(counts) - counts + 1) * (counts > 0)
    rows["cell"][:, :2] = [(tile.cell.x, tile.cell.y) for tile in tiles]
    rows["level"] = [tile.cell.level for tile in tiles]
    rows["origin"] = rows["cell"] * 2.0 ** rows["level"][:, None]
    rows["extra"][:, : len(Extra)] = [
        (tile.cell.side, *tile.measures, *traits_of(tile.crowns, tile.cell.side)) for tile in tiles
    ]
    rows["low"], rows["high"] = [tile.low for tile in tiles], [tile.high for tile in tiles]
    rows["texel"], rows["tag"] = [tile.texel for tile in tiles], [tile.lod for tile in tiles]
    rows["error"] = rows["texel"] * _SHADOW_ERROR
    rows["parts"][np.arange(len(rows)), rows["tag"]] = [tile.part for tile in tiles]
    return rows


def write_tree(writer: ShardWriter, rows: Rows, cell: QuadCell, seen: Canopy) -> None:
    """Store the nodes, and what the next level up is made from."""
    enclose_children(rows)
    writer.add_nodes(rows)
    writer.add_array("image", seen.image.astype(np.float16))
    writer.add_array("ground", seen.ground)
    writer.meta["cell"] = [cell.level, cell.x, cell.y]


@task("vegetation.tiles.join_tiles")
def join_tiles(writer: ShardWriter, cell: QuadCell, shards: Sequence[Shard]) -> None:
    """A canopy tile over the roots of other shards."""
    quarters = {}
    for shard in shards:
        _, x, y = shard.meta["cell"]
        quarters[x, y] = Canopy(shard.array("image"), shard.array("ground"))
    seen = canopy.joined(quarters)
    children = np.concatenate([writer.graft(shard) for shard in shards])
    below = [(row["low"], row["high"]) for row in children]
    root = rows_of(canopy_tile(writer, cell, seen, below, [*map(crowns_of, children)]))
    root["first_child"], root["child_count"] = 1, len(children)
    write_tree(writer, np.concatenate([root, children]), cell, seen)
