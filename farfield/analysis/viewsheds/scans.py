"""How far the discs that are drawn for a scan's points reach above those points."""

import numpy as np

from farfield.aliases import Box
from farfield.catalog.points.heights import points_of
from farfield.catalog.points.model import Points
from farfield.catalog.scene import Scene
from farfield.catalog.traversal import StoredTree

_RADIUS = 0.725 / 32
"""Of a disc, in cells for each unit of a point's stored spacing. See spirv/include/shape.glsl."""
_SAMPLED_LEAVES = 16
_PERCENTILE = 80


def disc_radius(scene: Scene, name: str, keys: Points, box: Box) -> float:
    """Metres that most discs in a box do not exceed, from leaves that are spread over it."""
    tree, random = StoredTree(scene, name), np.random.default_rng(0)
    radii = [np.empty(0)]
    for _ in range(_SAMPLED_LEAVES):
        nodes = tree.roots(box)
        while nodes:
            node = nodes[random.integers(len(nodes))]
            if not node.row["child_count"]:
                radii.append(points_of(tree, node)[0]["spacing"] * node.row["scale"][0] * _RADIUS)
            nodes = tree.children(node, box)
    found = np.concatenate(radii)
    return float(np.percentile(found, _PERCENTILE)) * keys.point_size if len(found) else 0.0
