"""Reads an overlay's value at a place."""

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.overlay.payload import MEANS, sampled
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import StoredTree


def value_at(scene: Scene, layer: str, point: Floats) -> float | None:
    """That of the raster's cell, as the shortest decimal that means it. None where it has none."""
    tree, (x, y) = StoredTree(scene, layer), point[:2].tolist()
    for leaf in tree.cut((x, y, x, y), lambda _: False):
        width, height = leaf.record(MEANS)["shape"][:2].tolist()
        values = tree.part(leaf, MEANS).view("<f4").reshape(height, width)
        east, north = ((point - leaf.row["origin"]) / leaf.row["scale"])[:2, None]
        (value,) = sampled(values, leaf.row["extra"], east, north)
        return float(str(value)) if np.isfinite(value) else None
    return None
