"""The build stage of `vectors`: reads rows into buckets, tiles regions, and joins those."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from farfield.aliases import Box, Floats, Json
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.nodes import NONE
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.model import Terrain
from farfield.catalog.vectors.attributes import merged
from farfield.catalog.vectors.model import Vectors
from farfield.catalog.vectors.payload import DOT, ROLES
from farfield.processing.quadtree import QuadCell
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task, task
from farfield.processing.vectors.reading import Siting, TerrainFiles, cells_around, read_span
from farfield.processing.vectors.tiles import Bucket, build_parent, build_region
from farfield.sources import boxes
from farfield.sources.buildings.reader import row_ranges
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source
from farfield.sources.vector.features import id_prefix

REGION = 200_000
"""About the most primitives that one task holds."""
_BOXES_A_SIDE = 16
_LACKS = {"shapeless": "no geometry", "outside": "no place on the scene"}

_Roots = Sequence[tuple[Shard, int]]


def build(stage: Stage[Vectors]) -> StageResult:
    keys = stage.declaration
    dataset = stage.dataset(keys.features, Features)
    surfaces = [root for name in keys.on or () for root in stage.built(name).tree.roots]
    whole = _boxes_of(surfaces, None)
    tasks = [
        Task(read_span, dataset, source, span, id_prefix(dataset, source), siting)
        for source in stage.sources(keys.features)
        for siting in [_siting(stage, source, whole)]
        for span in row_ranges(source)
    ]
    spans = stage.run("features", tasks)
    totals = {key: sum(each.meta[key] for each in spans) for key in _LACKS}
    warnings = [
        f"{count:,} {'feature has' if count == 1 else 'features have'} {_LACKS[key]}"
        for key, count in totals.items()
        if count
    ]
    spans = [each for each in spans if each.meta["buckets"]]
    attributes = merged([each.meta["attributes"] for each in spans])
    roles = {role for each in spans for role in each.meta["roles"]}
    info = {
        "features": sum(each.meta["features"] for each in spans),
        "shapes": [name for name, own in ROLES.items() if own & roles],
        "without_height": DOT in roles,
        "attributes": list(attributes),
        "summary": stage.run("attributes", [Task(_store_summary, attributes)])[0].name,
    }
    if not spans:
        return StageResult([], info, [*warnings, "there is nothing to draw"])
    corners = np.array([each.meta["bounds"] for each in spans]).reshape(-1, 3)
    low, high = corners.min(axis=0), corners.max(axis=0)
    roots = _tree(stage, spans, (*low[:2], *high[:2]), surfaces)
    if keys.draped and len(whole):  # It adds nothing to the scene's bounds.
        least, most = whole[:, 0].min(axis=0), whole[:, 1].max(axis=0)
        low[2], high[2] = least[2], most[2]
        low, high = low.clip(least, most), high.clip(least, most)
    return StageResult([(root, 0) for root in roots], info, warnings, [*low, *high])


@task("vectors.summary")
def _store_summary(writer: ShardWriter, attributes: Json) -> None:
    writer.meta["attributes"] = attributes


def _siting(stage: Stage[Vectors], source: Source, surfaces: Floats) -> Siting:
    keys, grounds, extent = stage.declaration, [], None
    for name in keys.on or ():
        if isinstance(terrain := stage.built(name).declaration, Terrain):
            dataset = stage.dataset(terrain.elevation, Elevation)
            rasters = stage.sources(terrain.elevation)
            if near := mosaic.touching(rasters, source.bounds):
                grounds.append(TerrainFiles(dataset, near, mosaic.grid_of(dataset, rasters)))
    if keys.draped and len(surfaces):
        box = (*surfaces[:, 0, :2].min(axis=0), *surfaces[:, 1, :2].max(axis=0))
        if boxes.intersection(box, source.bounds) != source.bounds:
            # The outline of a cut polygon must stay clear of the surfaces.
            extent = boxes.grown(box, 0.02 * max(box[2] - box[0], box[3] - box[1]))
    return Siting(
        "draped" if keys.draped else "relative" if keys.altitude == "relative" else "absolute",
        extent,
        grounds,
    )


def _tree(stage: Stage[Vectors], spans: Sequence[Shard], box: Box, surfaces: _Roots) -> list[Shard]:
    """The shards of its roots."""
    draped = stage.declaration.draped
    weights = [
        (Bucket(span, number, QuadCell(level, x, y)), float(weight))
        for span in spans
        for number, (level, x, y, weight) in enumerate(span.meta["buckets"])
    ]
    tops = cells_around(box, max(bucket.cell.level for bucket, _ in weights))
    regions = dict(region for top in tops for region in _regions(top, weights))
    tasks = [
        Task(build_region, cell, buckets, _boxes_of(surfaces, cell), draped)
        for cell, buckets in regions.items()
    ]
    shards = zip(regions, stage.run("tiles", tasks), strict=True)
    built = {cell: shard for cell, shard in shards if len(shard.nodes)}
    for level in range(min(cell.level for cell in built), tops[0].level):
        families = defaultdict(list)
        for cell in sorted(cell for cell in built if cell.level == level):
            families[cell.parent].append(built.pop(cell))
        tasks = [Task(build_parent, cell, family, draped) for cell, family in families.items()]
        built.update(zip(families, stage.run("coarser tiles", tasks), strict=True))
    return [built[cell] for cell in sorted(built)]


def _regions(
    cell: QuadCell, weights: Sequence[tuple[Bucket, float]]
) -> Iterator[tuple[QuadCell, list[Bucket]]]:
    """Cells that are light enough for one task. A larger bucket counts by its share of area."""
    weights = [(bucket, weight) for bucket, weight in weights if _overlap(bucket.cell, cell)]
    total = sum(weight / 4 ** max(each.cell.level - cell.level, 0) for each, weight in weights)
    if total > REGION and cell.level > 0:
        for quarter in cell.quarters():
            yield from _regions(quarter, weights)
    elif weights:
        yield cell, [bucket for bucket, _ in weights]


def _overlap(one: QuadCell, other: QuadCell) -> bool:
    small, large = sorted((one, other))
    up = large.level - small.level
    return (small.x >> up, small.y >> up) == (large.x, large.y)


def _boxes_of(roots: _Roots, cell: QuadCell | None) -> Floats:
    """The surfaces' boxes in and around a cell, finer than it; with no cell, those of the roots."""
    found, waiting = [], list(roots)
    around = boxes.grown(cell.box, cell.side / 2) if cell else None
    while waiting:
        shard, row = waiting.pop()
        node = shard.nodes[row]
        (west, south, _), (east, north, _) = box = node["low"].tolist(), node["high"].tolist()
        if around and boxes.gap(around, (west, south, east, north)) > 0:
            continue
        if cell and node["child_count"] and east - west > cell.side / _BOXES_A_SIDE:
            if node["link"] != NONE:
                shard = Shard.open(shard.ranges, shard.links[node["link"]])
            first = int(node["first_child"])
            waiting += [(shard, first + step) for step in range(node["child_count"])]
        else:
            found.append(box)
    return np.array(found, np.float64).reshape(-1, 2, 3)
