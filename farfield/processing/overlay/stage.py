"""The overlay stage. Subtrees are built first, and then each level above them."""

import math
from collections.abc import Iterator, Sequence

from farfield.catalog.datasets.thematic import ThematicRaster
from farfield.catalog.nodes import cells_covering
from farfield.catalog.overlay.model import Overlay
from farfield.catalog.shard import Shard
from farfield.errors import FarfieldError
from farfield.processing.overlay import tiles
from farfield.processing.overlay.grids import leaf_level
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task
from farfield.sources import boxes
from farfield.sources.raster import thematic
from farfield.sources.survey import Source

SUBTREE_LEVELS = 3


def build(stage: Stage[Overlay]) -> StageResult:
    name = stage.declaration.raster
    dataset, sources = stage.dataset(name, ThematicRaster), stage.sources(name)
    if not sources:
        raise FarfieldError(f"the dataset {name!r} holds no values")
    west, south, east, north = box = boxes.union(source.bounds for source in sources)
    top = max(math.ceil(math.log2(max(east - west, north - south))), leaf_level(sources))
    roots = [QuadCell(top, x, y) for x, y in cells_covering(box, top)]
    planned = dict(each for root in roots for each in _subtrees(sources, root))
    shards: dict[QuadCell, Shard] = {}

    def run(label: str, tasks: dict[QuadCell, Task]) -> None:
        made = zip(tasks, stage.run(label, list(tasks.values())), strict=True)
        shards.update((cell, shard) for cell, shard in made if shard.meta)

    run("values", {cell: Task(tiles.subtree, dataset, own, cell) for cell, own in planned.items()})
    for level in range(min((cell.level for cell in shards), default=top), top):
        families: dict[QuadCell, list[tuple[QuadCell, Shard]]] = {}
        for cell in sorted(cell for cell in shards if cell.level == level):
            families.setdefault(cell.parent, []).append((cell, shards[cell]))
        run("overviews", {cell: Task(tiles.parent, cell, own) for cell, own in families.items()})
    if not (tops := [shards[cell] for cell in roots if cell in shards]):
        raise FarfieldError(f"{sources[0].path}: holds only nodata; check `nodata` and `band`")
    found, colors = tiles.merged([each.meta for each in tops]), {}
    if found["classes"]:
        colors = thematic.palette(dataset, sources[-1].path)
    info = {
        "values": found["values"],
        "classes": found["classes"],
        "palette": {str(each): colors[each] for each in found["classes"] or () if each in colors},
        "unit": sources[-1].survey.details["unit"],
    }
    return StageResult([(each, 0) for each in tops], info, bounds=(west, south, 0, east, north, 0))


def _subtrees(
    sources: Sequence[Source], cell: QuadCell
) -> Iterator[tuple[QuadCell, tuple[Source, ...]]]:
    if not (own := tiles.reaching(sources, cell)):
        return
    # One file's level bounds that of them all, and measuring thousands takes long.
    if all(cell.level <= leaf_level(some) + SUBTREE_LEVELS for some in (own[-1:], own)):
        yield cell, own
    else:
        for quarter in cell.quarters():
            yield from _subtrees(own, quarter)
