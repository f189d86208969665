"""Plans the mesh's quadtree: splits the buckets into regions, and runs the tasks of each level."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from farfield.aliases import Json
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.shard import Shard
from farfield.processing.mesh.legend import make_legend
from farfield.processing.mesh.reading import BUCKET_LEVEL, WEIGHT_LEVEL
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task
from farfield.sources.buildings.notes import Notes

_FLAT_GROUND_RANGE = 15.0
"""Metres of difference in ground height up to which a city can be shown on a flat floor."""
_HEAVIEST_REGION = 450_000
"""In triangles. It bounds the memory of a task."""


def build_hierarchy(stage: Stage[Any], shards: Sequence[Shard]) -> StageResult:
    """Build the tree over shards that `store_batches` filled, for any kind with a `MeshLook`."""
    from farfield.processing.mesh.subtrees import MeshStyle, parent_task, region_task

    look: MeshLook = stage.declaration
    notes = Notes()
    weights = Counter[QuadCell]()
    holders: dict[QuadCell, dict[Shard, list[str]]] = {}
    for shard in shards:
        notes.merge(shard.meta["notes"])
        for bucket in shard.meta["buckets"]:
            for x, y, weight in bucket["weights"]:
                cell = QuadCell(WEIGHT_LEVEL, x, y)
                while cell.level <= BUCKET_LEVEL:
                    weights[cell] += weight
                    arrays = holders.setdefault(cell, {}).setdefault(shard, [])
                    arrays += [] if bucket["array"] in arrays[-1:] else [bucket["array"]]
                    cell = cell.parent
    info: Json = {"buildings": sum(shard.meta["buildings"] for shard in shards)}
    if not weights:
        return StageResult([], info, [*notes.messages(), "there are no buildings to draw"])
    low, usual, high = np.concatenate([s.meta["grounds"] for s in shards if s.meta["grounds"]]).T
    if high.max() - low.min() < _FLAT_GROUND_RANGE:
        info["floor"] = float(np.median(usual))
    legend = make_legend(stage, shards, look.color_by) if look.color_by else None
    style = MeshStyle(legend, look.tower)

    def regions(cell: QuadCell) -> Iterator[QuadCell]:
        if weights[cell] > _HEAVIEST_REGION and cell.level > WEIGHT_LEVEL:
            for quarter in cell.quarters():
                yield from regions(quarter)
        elif weights[cell]:
            yield cell

    buckets = [cell for cell in weights if cell.level == BUCKET_LEVEL]
    cells = [region for bucket in buckets for region in regions(bucket)]
    cells.sort(key=lambda cell: (-weights[cell], cell.level, cell.y, cell.x))
    tasks = [Task(region_task, cell, list(holders[cell].items()), style) for cell in cells]
    tops = dict(zip(cells, stage.run("simplifying buildings", tasks), strict=True))
    info["triangles"] = sum(shard.meta["triangles"] for shard in tops.values())

    span = int(np.ptp([(cell.x, cell.y) for cell in buckets], axis=0).max())
    for level in range(WEIGHT_LEVEL, BUCKET_LEVEL + span.bit_length()):
        families: dict[QuadCell, list[Shard]] = {}
        for cell in sorted((c for c in tops if c.level == level), key=lambda c: (c.y, c.x)):
            families.setdefault(cell.parent, []).append(tops.pop(cell))
        tasks = [Task(parent_task, cell, children, style) for cell, children in families.items()]
        tops.update(zip(families, stage.run("merging blocks", tasks), strict=True))
    if legend:
        info["legend"] = legend.described()
    roots = [(tops[cell], 0) for cell in sorted(tops, key=lambda cell: (cell.y, cell.x))]
    return StageResult(roots, info, notes.messages())
