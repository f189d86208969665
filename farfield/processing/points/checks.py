"""Checks that a point cloud has points, and that all have a place."""

from collections import deque
from collections.abc import Iterator

import numpy as np

from farfield.catalog.points.model import Points
from farfield.catalog.problems import Finding
from farfield.processing.checks import Preflight
from farfield.sources.points.reader import open_cloud
from farfield.sources.survey import FARTHEST
from farfield.sources.tiles3d.points import TiledCloud


def check_sources(preflight: Preflight[Points]) -> Iterator[Finding]:
    if not preflight.deep:
        return
    name, count = preflight.declaration.points, 0
    for source in preflight.sources[name]:
        cloud = open_cloud(preflight.datasets[name], source.path)
        for span in cloud.spans():
            xyz = cloud.read(span).xyz
            count += len(xyz)
            if isinstance(cloud, TiledCloud):
                deque(cloud.described(span), 0)  # A damaged table raises.
            if len(xyz) and not (placed := np.abs(source.placement.apply(xyz)) < FARTHEST).all():
                stray = xyz[~placed.all(axis=1)][0].tolist()
                message = f"{source.path}: the point {stray} cannot be placed in the scene"
                yield Finding(("datasets", name, "path"), message)
                break
    if not count:
        yield Finding(("points",), f"the dataset {name!r} has no points; see its `ignore_classes`")
