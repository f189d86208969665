"""Divides shards of batches into regions, and runs the waves that make a tree of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.shard import Shard
from farfield.processing.mesh.legend import make_legend
from farfield.processing.mesh.reading import BUCKET_LEVEL, WEIGHT_LEVEL
from farfield.processing.stage import Stage, Tree
from farfield.processing.tasks import Task
from farfield.sources.buildings.notes import Notes

_LEVEL_ENOUGH = 15.0
"""Metres of difference in ground height up to which a city can be shown on a flat floor."""
_HEAVIEST_REGION = 450_000
"""In triangles. It bounds the memory of a task."""


def build_hierarchy(stage: Stage[Any], shards: Sequence[Shard]) -> Tree:
    """The tree over shards that `store_batches` filled, for a kind that derives from `MeshLook`."""
    from farfield.processing.mesh.subtrees import Cell, Style, parent_task, region_task

    look: MeshLook = stage.declaration
    notes = Notes()
    weights = Counter[Cell]()
    holders: dict[Cell, dict[Shard, list[str]]] = {}
    for shard in shards:
        notes.merge(shard.meta["notes"])
        for bucket in shard.meta["buckets"]:
            for x, y, weight in bucket["weights"]:
                cell = Cell(WEIGHT_LEVEL, x, y)
                while cell.level <= BUCKET_LEVEL:
                    weights[cell] += weight
                    arrays = holders.setdefault(cell, {}).setdefault(shard, [])
                    arrays += [] if bucket["array"] in arrays[-1:] else [bucket["array"]]
                    cell = cell.parent
    info: dict[str, Any] = {"buildings": sum(shard.meta["buildings"] for shard in shards)}
    if not weights:
        return Tree([], info, [*notes.messages(), "there are no buildings to draw"])
    low, usual, high = np.concatenate([s.meta["grounds"] for s in shards if s.meta["grounds"]]).T
    if high.max() - low.min() < _LEVEL_ENOUGH:
        info["floor"] = float(np.median(usual))
    legend = make_legend(stage, shards, look.color_by) if look.color_by else None
    style = Style(legend, look.tower)

    def regions(cell: Cell) -> Iterator[Cell]:
        if weights[cell] > _HEAVIEST_REGION and cell.level > WEIGHT_LEVEL:
            for x, y in ((0, 0), (1, 0), (0, 1), (1, 1)):
                yield from regions(Cell(cell.level - 1, 2 * cell.x + x, 2 * cell.y + y))
        elif weights[cell]:
            yield cell

    buckets = [cell for cell in weights if cell.level == BUCKET_LEVEL]
    cells = [region for bucket in buckets for region in regions(bucket)]
    cells.sort(key=lambda cell: (-weights[cell], cell.level, cell.y, cell.x))
    tasks = [Task(region_task, cell, list(holders[cell].items()), style) for cell in cells]
    tops = dict(zip(cells, stage.run("simplifying buildings", tasks), strict=True))
    info["triangles"] = sum(shard.meta["triangles"] for shard in tops.values())

    span = max(
        max(along) - min(along) for along in zip(*((c.x, c.y) for c in buckets), strict=True)
    )
    for level in range(WEIGHT_LEVEL, BUCKET_LEVEL + span.bit_length()):
        families: dict[Cell, list[Shard]] = {}
        for cell in sorted((c for c in tops if c.level == level), key=lambda c: (c.y, c.x)):
            families.setdefault(cell.parent, []).append(tops.pop(cell))
        tasks = [Task(parent_task, cell, children, style) for cell, children in families.items()]
        tops.update(zip(families, stage.run("merging blocks", tasks), strict=True))
    if legend:
        info["legend"] = legend.described()
    roots = [(tops[cell], 0) for cell in sorted(tops, key=lambda cell: (cell.y, cell.x))]
    return Tree(roots, info, notes.messages())
