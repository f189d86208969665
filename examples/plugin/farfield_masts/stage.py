"""Builds masts: one shard with one node for each source file."""

from collections.abc import Sequence

import numpy as np
import shapely

from farfield.catalog.datasets.elevation import Elevation
from farfield.catalog.datasets.features import Features
from farfield.catalog.nodes import new_nodes
from farfield.catalog.store import ShardWriter
from farfield.processing.stage import Stage, StageResult
from farfield.processing.tasks import Task, task
from farfield.sources.raster.grid import grid_of
from farfield.sources.raster.mosaic import heights_at
from farfield.sources.survey import Source
from farfield.sources.vector.tables import TableLayout, read_table
from farfield_masts.model import Masts
from farfield_masts.payload import FOOT, POOL


def build(stage: Stage[Masts]) -> StageResult:
    keys = stage.declaration
    features = stage.dataset(keys.features, Features)
    elevation, rasters = stage.dataset(keys.elevation, Elevation), stage.sources(keys.elevation)
    tasks = [
        Task(place_masts, keys, features, source, elevation, rasters)
        for source in stage.sources(keys.features)
    ]
    shards = stage.run("masts", tasks)
    placed, left_out = (sum(shard.meta[key] for shard in shards) for key in ("placed", "left_out"))
    warnings = [f"points off the ground, left out: {left_out}"] if left_out else []
    return StageResult(
        [(shard, 0) for shard in shards if len(shard.nodes)], {"masts": placed}, warnings
    )


@task("masts.place")
def place_masts(
    writer: ShardWriter,
    keys: Masts,
    features: Features,
    source: Source,
    elevation: Elevation,
    rasters: Sequence[Source],
) -> None:
    """Runs in a worker, and only if no shard was made from equal arguments before."""
    xy = shapely.get_coordinates(read_table(source.path, TableLayout(features.layer)).geometry)
    feet = source.placement.apply(np.column_stack([xy, np.zeros(len(xy))]))
    grid = grid_of(elevation, rasters)
    feet[:, 2] = heights_at(elevation, rasters, grid, feet[:, 0], feet[:, 1])
    feet = feet[np.isfinite(feet).all(axis=1)]
    writer.meta.update(placed=len(feet), left_out=len(xy) - len(feet))
    if not len(feet):
        return
    node = new_nodes(1)
    node["low"] = node["origin"] = feet.min(axis=0) - (keys.width / 2, keys.width / 2, 0)
    node["high"] = feet.max(axis=0) + np.array([keys.width / 2, keys.width / 2, keys.height])
    stored = np.zeros(len(feet), FOOT)
    stored["xyz"] = feet - node["origin"]
    node["parts"][0, 0] = writer.add_part(
        POOL, stored, decoded_size=stored.nbytes, shape=[len(stored)]
    )
    writer.add_nodes(node)
