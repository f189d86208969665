"""The height of a textured mesh under a point, read from the catalog with no GPU."""

import math
from collections.abc import Iterator

import numpy as np

from farfield.aliases import Vector
from farfield.catalog.photomesh.triangles import in_scene
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import Node, StoredTree
from farfield.errors import CatalogError

_ACCURACY = 0.1
"""From above a node, its mesh will do once its error is this share of the way down to it."""


class PhotoMeshHeight:
    def __init__(self, scene: Scene, name: str) -> None:
        self._tree = StoredTree(scene, name)

    def __call__(self, point: Vector) -> float:
        """The next surface down, so an eye may pass under a bridge. From under all, the lowest."""
        x, y, z = point

        def suffices(node: Node) -> bool:
            return bool(node.row["error"] <= _ACCURACY * (z - node.row["high"][2]))

        try:
            nodes = self._tree.cut((x, y, x, y), suffices)
            heights = [height for node in nodes for height in self._heights(node, x, y)]
        except CatalogError:  # The viewer reports a damaged shard.
            return -math.inf
        below = [height for height in heights if height <= z]
        return max(below) if below else min(heights, default=-math.inf)

    def _heights(self, node: Node, x: float, y: float) -> Iterator[float]:
        positions, triangles = in_scene(self._tree, node)
        positions = positions - (x, y, 0.0)
        sides = np.column_stack([positions[:, :2] > 0, positions[:, :2] < 0]) @ (1, 2, 4, 8)
        a, b, c = sides[triangles].T
        corners = positions[triangles[a & b & c == 0]]
        after, last = corners[:, (1, 2, 0)], corners[:, (2, 0, 1)]
        weights = after[..., 0] * last[..., 1] - after[..., 1] * last[..., 0]
        areas = weights.sum(axis=1)
        inside = (weights * areas[:, None] >= 0).all(axis=1) & (areas != 0)
        yield from ((weights * corners[..., 2]).sum(axis=1)[inside] / areas[inside]).tolist()
