"""Stores the attributes of a tileset's points, for picking."""

import json
from collections.abc import Sequence

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.points.spill import PointRun
from farfield.processing.tasks import task
from farfield.sources.points.base import corners
from farfield.sources.points.reader import open_cloud
from farfield.sources.tiles3d.points import TiledCloud

_SPACINGS = 3
"""Splats and planes lie up to so many of the points' spacings from the nearest point."""
_SAMPLES = 256


@task("points.attributes.store_run")
def store_run(writer: ShardWriter, run: PointRun) -> None:
    cloud = open_cloud(run.dataset, run.source.path)
    assert isinstance(cloud, TiledCloud)
    groups, boxes = [], []
    for number, points in enumerate(cloud.described(run.span)):
        xyz = run.source.placement.apply(points.xyz)
        box, reach = corners(xyz), _SPACINGS * _spacing(xyz)
        lines = "\n".join(map(json.dumps, points.records)).encode()
        writer.add_array(f"{number}.xyz", (xyz - box[0]).astype(np.float32))
        writer.add_array(f"{number}.rows", points.rows.astype(np.uint32))
        writer.add_array(f"{number}.records", np.frombuffer(lines, np.uint8))
        if points.numbers is not None:
            writer.add_array(f"{number}.numbers", points.numbers.astype(np.uint32))
        for column, values in enumerate(points.columns.values()):
            writer.add_array(f"{number}.column{column}", values)
        groups.append({"corner": box[0], "reach": reach, "columns": list(points.columns)})
        boxes.append(box + np.array([[-reach], [reach]]))
    if groups:
        writer.meta["groups"] = groups
        writer.add_array("boxes", np.array(boxes))


def _spacing(xyz: Floats) -> float:
    from scipy.spatial import KDTree

    tree = KDTree(xyz, balanced_tree=False, compact_nodes=False)
    apart = tree.query(xyz[:: len(xyz) // _SAMPLES + 1], k=[min(len(xyz), 4)])[0]
    return float(np.median(apart))


@task("points.attributes.list_groups")
def list_groups(writer: ShardWriter, runs: Sequence[Shard]) -> None:
    boxes = [run.array("boxes") for run in runs]
    places = [(run, group) for run, each in enumerate(boxes) for group in range(len(each))]
    writer.meta["runs"] = [run.name for run in runs]
    writer.add_array("boxes", np.concatenate(boxes))
    writer.add_array("places", np.array(places, np.int32))
