"""An out-of-core octree of textured planes and remaining points (Wahl, thesis, chapter 3).

Each run of a file is decoded once and spilled in small spatial blocks. From the blocks' boxes
alone, space is divided into buckets that fit in memory. A bucket becomes one subtree, and the
nodes above the buckets are made from their children's summaries, level by level.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from farfield.catalog.datasets.points import PointCloud
from farfield.catalog.points.model import Points
from farfield.catalog.shard import Shard
from farfield.errors import FarfieldError
from farfield.processing.points import spill
from farfield.processing.points.cubes import Cube
from farfield.processing.points.partition import divide
from farfield.processing.points.subtree import build_subtree, finest_level
from farfield.processing.points.top import build_top
from farfield.processing.stage import Stage, Tree
from farfield.processing.tasks import Task, Unhashed
from farfield.sources.points.reader import open_cloud


def build(stage: Stage[Points]) -> Tree:
    declaration, scratch = stage.declaration, Unhashed(stage.scratch)
    dataset = stage.dataset(declaration.points, PointCloud)
    runs = [
        spill.Run(source, dataset, span)
        for source in dict.fromkeys(stage.sources(declaration.points))  # A copy adds nothing.
        for span in open_cloud(dataset, source.path).spans()
    ]
    censuses = stage.run("reading", [Task(spill.take_census, run, scratch) for run in runs])
    spilled = spill.describe(runs, censuses)
    if not spilled:
        raise FarfieldError(f"the dataset {declaration.points!r} has no points")
    layout = divide(spilled, finest_level(declaration))

    # The largest go first, so that no worker is left alone with one at the end.
    buckets = sorted(layout.buckets.items(), key=lambda each: -spill.count(each[1]))
    tasks = {
        cube: Task(build_subtree, cube, touching, declaration, scratch)
        for cube, touching in buckets
    }
    stale = [cube for cube, task in tasks.items() if not stage.is_fresh(task)]
    needed = {part.name for cube in stale for part in layout.buckets[cube]}
    lost = [run for run in runs if run.name in needed and not (stage.scratch / run.name).exists()]
    stage.map("reading neighbours", spill.write_spill, [(run, stage.scratch) for run in lost])
    shards = dict(zip(tasks, stage.run("fitting planes", list(tasks.values())), strict=True))

    for level in sorted({cube.level for cube in layout.above}):
        cubes = [cube for cube in layout.above if cube.level == level]
        wave = [Task(build_top, cube, _below(cube, shards), declaration) for cube in cubes]
        shards.update(zip(cubes, stage.run("joining", wave), strict=True))

    counts = Counter[str]()
    for shard in shards.values():
        counts.update(shard.meta)  # adding would drop what is 0
    roots = [(shards[cube], 0) for cube in layout.roots if shards[cube].meta]
    return Tree(roots, {**_attributes(censuses), **counts}, bounds=layout.bounds)


def _below(cube: Cube, shards: dict[Cube, Shard]) -> list[tuple[Cube, Shard]]:
    return [
        (near, shards[near])
        for near in cube.children_and_their_neighbours()
        if near in shards and shards[near].meta
    ]


def _attributes(censuses: Sequence[Shard]) -> dict[str, Any]:
    """What the pass chooses its default colours by."""
    facts = [census.meta for census in censuses if census.meta]
    return {
        "points": sum(fact["points"] for fact in facts),
        "colored_points": sum(fact["points"] for fact in facts if fact["is_colored"]),
        "classes": sorted({label for fact in facts for label in fact["classes"]}),
        "heights": _usual_range(facts, "heights"),
        "intensities": _usual_range(facts, "intensities"),
    }


def _usual_range(facts: Sequence[dict[str, Any]], key: str) -> list[float]:
    values = np.concatenate([fact[key] for fact in facts])
    weights = np.repeat([fact["points"] for fact in facts], len(values) // len(facts))
    order = np.argsort(values)
    share = np.cumsum(weights[order]) / weights.sum()
    return [float(value) for value in values[order][np.searchsorted(share, [0.015, 0.985])]]
