"""Picking: finds the plant of a tree register at a point in the scene."""

import json

import numpy as np
from numpy.typing import ArrayLike

from farfield.aliases import Json
from farfield.catalog.scene import Scene, open_shard

SLACK = 1.4
"""Billboards and slices lie a little outside the plant that they stand for."""
STEM = 0.1
"""Its radius, as a share of the crown's."""


def plant_at(scene: Scene, representation: str, xyz: ArrayLike) -> tuple[Json, float] | None:
    """A plant's `id` and `attributes`, and how far out the point is: 1 at the crown's rim."""
    if not (name := scene.manifest.representations[representation].info.get("registers")):
        return None
    index = open_shard(scene, name)
    point = np.asarray(xyz, np.float64)
    bounds = index.array("bounds")
    best = None
    for region in np.flatnonzero(((bounds[:, 0] <= point) & (point <= bounds[:, 1])).all(axis=1)):
        shard = open_shard(scene, index.meta["regions"][region])
        x, y, z, height, reach, waist = shard.array("register").T
        up = (point[2] - z) / height
        # The crown is taken for an ellipsoid, under which only the stem stands.
        from_waist = (up - waist) / np.where(up > waist, 1 - waist, waist)
        out = np.hypot(point[0] - x, point[1] - y) / reach
        distance = np.where(up > 0, np.hypot(out, from_waist), np.inf)
        on_stem = (up > 0) & (up < 1) & (out < STEM)
        distance = np.where(on_stem, np.minimum(distance, out / STEM), distance)
        if len(distance) and distance.min() < (best[1] if best else SLACK):
            record = shard.array("records").tobytes().split(b"\n")[distance.argmin()]
            best = json.loads(record), float(distance.min())
    return best
