"""The build stage of `semantics`.

Where a mesh draws the features, its solids are taken as they stand. Otherwise they are read and
fitted to what is drawn: a terrain, a raw surface model, a textured mesh or a point cloud.
"""

from dataclasses import replace

from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.payload import DRAWN
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.terrain.model import Terrain
from farfield.processing.capture import snapshot
from farfield.processing.mesh.reading import batches_in
from farfield.processing.semantics.fitting import fit_proxies
from farfield.processing.semantics.ground_estimation import (
    REACH,
    CloudHeights,
    DemHeights,
    HeightSource,
)
from farfield.processing.semantics.proxies import Proxies, store_tiles
from farfield.processing.semantics.surface_heights import SurfaceHeights
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task, task
from farfield.sources import boxes
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.reader import read_batches, row_ranges
from farfield.sources.raster import mosaic
from farfield.sources.survey import Source
from farfield.sources.vector import features

MARGIN_ON_A_MESH = 0.3


def build(stage: Stage[Semantics]) -> StageResult:
    keys = stage.declaration
    if keys.mesh:
        margin = MARGIN_ON_A_MESH if keys.margin is None else keys.margin
        stood = [shard for shard in stage.built(keys.mesh).shards if "buckets" in shard.meta]
        tasks = [Task(_from_mesh, shard, margin) for shard in stood]
    else:
        tasks = _reading_tasks(stage)
    shards = stage.run("proxies", tasks)
    notes = Notes()
    for shard in shards:
        notes.merge(shard.meta["notes"])
    filled = [shard for shard in shards if shard.meta["features"]]
    info = {key: sum(shard.meta[key] for shard in filled) for key in ("features", "openings")}
    info["attributes"] = sorted({name for shard in filled for name in shard.meta["attributes"]})
    if not filled:
        return StageResult([], info, [*notes.messages(), "there are no features"])
    axes = list(zip(*(shard.meta["bounds"] for shard in filled), strict=True))
    bounds = [*map(min, axes[:3]), *map(max, axes[3:])]
    return StageResult([(shard, 0) for shard in filled], info, notes.messages(), bounds)


def _reading_tasks(stage: Stage[Semantics]) -> list[Task]:
    name, margin = stage.declaration.features or "", stage.declaration.margin
    dataset = stage.context.declaration.datasets[name]
    assert isinstance(dataset, Buildings | Features)
    tasks, surface = [], stage.declaration.surface
    if surface:
        roots = tuple(shard for shard, _ in stage.built(surface).tree.roots)
        top = SurfaceHeights(snapshot(stage, [surface]), surface, roots, None)
    for source in stage.sources(name):
        under = _heights_under(stage, source)
        if surface:
            under = replace(top, beside=under if isinstance(under, DemHeights) else None)
        spans = (
            features.pieces(dataset, source)
            if isinstance(dataset, Features)
            else row_ranges(source)
        )
        # Row numbers serve as ids, with the file's name if there are several files.
        tasks += [
            Task(_from_source, dataset, source, span, under, margin, source.path.stem)
            for span in spans
        ]
    return tasks


def _heights_under(stage: Stage[Semantics], source: Source) -> HeightSource | None:
    keys, box = stage.declaration, boxes.grown(source.bounds, REACH)
    if keys.terrain and isinstance(terrain := stage.built(keys.terrain).declaration, Terrain):
        dataset = stage.dataset(terrain.elevation, Elevation)
        sources = stage.sources(terrain.elevation)
        return DemHeights(dataset, mosaic.touching(sources, box), mosaic.grid_of(dataset, sources))
    if keys.points:
        near = tuple(s for s in stage.sources(keys.points) if boxes.gap(s.bounds, box) <= 0)
        return CloudHeights(stage.context.declaration.datasets[keys.points], near)
    return None


@task("semantics._from_mesh")
def _from_mesh(writer: ShardWriter, shard: Shard, margin: float) -> None:
    store_tiles(writer, (Proxies.of(batch, margin, DRAWN) for batch in batches_in(shard)))
    writer.meta["notes"] = {}


@task("semantics._from_source")
def _from_source(
    writer: ShardWriter,
    dataset: Buildings | Features,
    source: Source,
    span: tuple[int, int],
    under: HeightSource | None,
    margin: float | None,
    _name: str,
) -> None:
    notes = Notes()
    if isinstance(dataset, Features):
        batches = iter([features.read(dataset, source, span, notes)])
    else:
        batches = read_batches(dataset, source, notes, span, textured=False)
    store_tiles(writer, (fit_proxies(batch, under, margin, notes) for batch in batches))
    writer.meta["notes"] = notes.causes
