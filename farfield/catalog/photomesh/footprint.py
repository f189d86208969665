"""Reads the outline of the ground that a textured mesh covers."""

import numpy as np
import shapely

from farfield.catalog.cover import Cover
from farfield.catalog.scene import Scene, open_shard


def cover(scene: Scene, name: str) -> Cover:
    shard = open_shard(scene, scene.manifest.representations[name].info["footprint"])
    try:
        shape = shapely.from_wkb(shard.array("outline").tobytes())
        rim = np.asarray(shard.array("rim"), np.float64).reshape(-1, 3)
        return Cover(shape, rim, float(shard.meta["cell"]))
    except (shapely.errors.ShapelyError, ValueError, KeyError) as error:
        raise shard.container.damaged(f"its outline cannot be read: {error}") from error
