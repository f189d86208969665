"""The tasks that make an overlay's shards: subtrees, and the nodes above them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats32, Json, Rows
from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.nodes import new_nodes
from farfield.catalog.overlay.model import MOST_CLASSES
from farfield.catalog.overlay.payload import MEANS, MODES, VALUES, encode
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.overlay import grids
from farfield.processing.overlay.grids import SIDE, ValueGrid
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.sources import boxes
from farfield.sources.survey import Source


@dataclass
class _ValueTile:
    cell: QuadCell
    row: Rows
    summaries: Floats32
    """Its means and its modes."""
    found: Json
    """The least and the greatest of its values, and its classes if it may have any."""
    children: Sequence["_ValueTile"] = ()


def reaching(sources: Sequence[Source], cell: QuadCell) -> tuple[Source, ...]:
    """The files that lie in a cell, or near enough to be interpolated from."""
    near = cell.side / SIDE
    return tuple(each for each in sources if boxes.gap(each.bounds, cell.box) <= near)


@task("overlay.subtree")
def subtree(
    writer: ShardWriter, dataset: ThematicRaster, sources: Sequence[Source], cell: QuadCell
) -> None:
    """Its root is the first row. With no data, it has no `meta`."""
    if root := _tile(writer, dataset, sources, cell):
        _finish(writer, root)


@task("overlay.parent")
def parent(writer: ShardWriter, cell: QuadCell, below: Sequence[tuple[QuadCell, Shard]]) -> None:
    children = [
        _ValueTile(quarter, writer.graft(shard), shard.array("summaries"), shard.meta)
        for quarter, shard in below
    ]
    _finish(writer, _joined(writer, cell, children))


def merged(found: Sequence[Json]) -> Json:
    """What several tiles hold together."""
    lows, highs = zip(*(each["values"] for each in found), strict=True)
    classes = None
    if all(each["classes"] is not None for each in found):
        classes = sorted({value for each in found for value in each["classes"]})
    few = classes is not None and len(classes) <= MOST_CLASSES
    whole = all(each["whole"] for each in found)
    return {"values": [min(lows), max(highs)], "classes": classes if few else None, "whole": whole}


def _tile(
    writer: ShardWriter, dataset: ThematicRaster, sources: Sequence[Source], cell: QuadCell
) -> _ValueTile | None:
    if not (sources := reaching(sources, cell)):
        return None
    if cell.level > grids.leaf_level(sources):
        quarters = (_tile(writer, dataset, sources, quarter) for quarter in cell.quarters())
        children = [each for each in quarters if each]
        return _joined(writer, cell, children) if children else None
    grid = grids.leaf_grid(dataset, sources, cell)
    if not len(values := np.unique(grid.values[np.isfinite(grid.values)])):
        return None
    whole = bool((values == np.rint(values)).all())
    classes = [int(each) for each in values] if whole and len(values) <= MOST_CLASSES else None
    found = {"values": values[[0, -1]].tolist(), "classes": classes, "whole": whole}
    return _ValueTile(cell, _row(writer, cell, grid), grids.summaries(grid), found)


def _joined(writer: ShardWriter, cell: QuadCell, children: Sequence[_ValueTile]) -> _ValueTile:
    fine = np.full((2, 2 * SIDE, 2 * SIDE), np.nan, np.float32)
    for child in children:
        row, col = SIDE * (child.cell.y & 1), SIDE * (child.cell.x & 1)
        fine[:, row : row + SIDE, col : col + SIDE] = child.summaries
    summaries, found = grids.halved(fine), merged([child.found for child in children])
    node = _row(writer, cell, grids.regular(summaries[MEANS]))
    if found["whole"]:
        node["parts"][0, MODES] = _part(writer, summaries[MODES])
    node["texel"], node["child_count"] = cell.side / SIDE, len(children)
    for child in children:
        child.summaries = child.summaries[:0].copy()
    return _ValueTile(cell, node, summaries, found, children)


def _row(writer: ShardWriter, cell: QuadCell, grid: ValueGrid) -> Rows:
    node, (west, south, east, north), half = new_nodes(1), cell.box, cell.side / 2
    node["low"], node["high"] = (west, south, 1), (east, north, 0)
    node["origin"], node["scale"] = (west + half, south + half, 0), (half, half, 1)
    node["cell"], node["level"], node["extra"] = (cell.x, cell.y, 0), cell.level, grid.mapping
    node["parts"][0, [MEANS, MODES]] = _part(writer, grid.values)
    return node


def _part(writer: ShardWriter, values: Floats32) -> int:
    shape = values.shape[::-1]
    return writer.add_part(VALUES, encode(values), decoded_size=values.nbytes, shape=shape)


def _finish(writer: ShardWriter, root: _ValueTile) -> None:
    tiles = [root]
    for tile in tiles:
        if tile.children:
            tile.row["first_child"] = len(tiles)
            tiles += tile.children
    writer.add_nodes(np.concatenate([tile.row for tile in tiles]))
    writer.add_array("summaries", root.summaries)
    writer.meta = root.found
