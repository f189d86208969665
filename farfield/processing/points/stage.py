"""An out-of-core octree of textured planes and remaining points (Wahl, thesis, chapter 3).

Each run of a file is decoded once and spilled in small spatial blocks. From the blocks' boxes
alone, space is divided into buckets that fit in memory. A bucket becomes one subtree, and the
nodes above the buckets are made from their children's summaries, level by level.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from farfield.aliases import Json
from farfield.catalog.datasets.points import PointCloud
from farfield.catalog.points.model import Points
from farfield.catalog.shard import Shard
from farfield.errors import FarfieldError
from farfield.processing.points import attributes, spill
from farfield.processing.points.octree import Cube
from farfield.processing.points.partition import divide
from farfield.processing.points.subtree import build_subtree, finest_level
from farfield.processing.points.upper_nodes import build_upper_node
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task, Unhashed
from farfield.sources.points.reader import open_cloud
from farfield.sources.tiles3d.detection import holds_tiled_points


def build(stage: Stage[Points]) -> StageResult:
    declaration, scratch = stage.declaration, Unhashed(stage.scratch)
    dataset = stage.dataset(declaration.points, PointCloud)
    runs = [
        spill.PointRun(source, dataset, span)
        for source in dict.fromkeys(stage.sources(declaration.points))  # A copy adds nothing.
        for span in open_cloud(dataset, source.path).spans()
    ]
    run_shards = stage.run("reading", [Task(spill.index_run, run, scratch) for run in runs])
    spilled = spill.spilled_runs(runs, run_shards)
    if not spilled:
        raise FarfieldError(f"the dataset {declaration.points!r} has no points")
    partition = divide(spilled, finest_level(declaration))

    # The largest go first, so that no worker is left alone with one at the end.
    buckets = sorted(partition.buckets.items(), key=lambda each: -spill.count(each[1]))
    tasks = {cube: Task(build_subtree, cube, near, declaration, scratch) for cube, near in buckets}
    stale = [cube for cube, task in tasks.items() if not stage.is_fresh(task)]
    needed = {part.name for cube in stale for part in partition.buckets[cube]}
    lost = [run for run in runs if run.name in needed and not (stage.scratch / run.name).exists()]
    stage.map("reading neighbours", spill.write_spill, [(run, stage.scratch) for run in lost])
    shards = dict(zip(tasks, stage.run("fitting planes", list(tasks.values())), strict=True))

    for level in sorted({cube.level for cube in partition.upper}):
        cubes = [cube for cube in partition.upper if cube.level == level]
        wave = [Task(build_upper_node, cube, _below(cube, shards), declaration) for cube in cubes]
        shards.update(zip(cubes, stage.run("joining", wave), strict=True))

    counts = Counter[str]()
    for shard in shards.values():
        counts.update(shard.meta)  # adding would drop what is 0
    roots = [(shards[cube], 0) for cube in partition.roots if shards[cube].meta]
    info = {**_attributes(run_shards), **counts, **_pickable(stage, runs)}
    return StageResult(roots, info, bounds=partition.bounds)


def _pickable(stage: Stage[Points], runs: Sequence[spill.PointRun]) -> Json:
    """Names the shard that lists the points with attributes, which only tilesets have."""
    tasks = [Task(attributes.store_run, run) for run in runs if holds_tiled_points(run.source.path)]
    shards = stage.run("attributes", tasks) if tasks else []
    if not (filled := [shard for shard in shards if shard.meta]):
        return {}
    return {"attributes": stage.run("index", [Task(attributes.list_groups, filled)])[0].name}


def _below(cube: Cube, shards: dict[Cube, Shard]) -> list[tuple[Cube, Shard]]:
    around = cube.children_and_their_neighbours()
    return [(near, shards[near]) for near in around if near in shards and shards[near].meta]


def _attributes(run_shards: Sequence[Shard]) -> Json:
    """Statistics of the points, from which the render pass chooses its default colouring."""
    facts = [shard.meta for shard in run_shards if shard.meta]
    return {
        "points": sum(fact["points"] for fact in facts),
        "colored_points": sum(fact["points"] for fact in facts if fact["is_colored"]),
        "classes": sorted({label for fact in facts for label in fact["classes"]}),
        "heights": _percentile_range(facts, "heights"),
        "intensities": _percentile_range(facts, "intensities"),
    }


def _percentile_range(facts: Sequence[Json], key: str) -> list[float]:
    values = np.concatenate([fact[key] for fact in facts])
    weights = np.repeat([fact["points"] for fact in facts], len(values) // len(facts))
    order = np.argsort(values)
    share = np.cumsum(weights[order]) / weights.sum()
    return [float(value) for value in values[order][np.searchsorted(share, [0.015, 0.985])]]
