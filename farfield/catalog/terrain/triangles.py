"""A stored terrain node as triangles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Ints
from farfield.catalog.terrain.samples import SampledTree
from farfield.catalog.traversal import Node, StoredTree

_GEOMETRY = 0


class StoredSurface(NamedTuple):
    stored: NDArray[np.uint16]
    """x, y and z in the node's own steps, and whether it is the foot of a skirt."""
    top: Ints
    skirts: Ints


def surface_of(tree: StoredTree, node: Node) -> StoredSurface:
    words = tree.part(node, _GEOMETRY).view(np.uint16)
    vertices, top = node.record(_GEOMETRY)["shape"][:2].tolist()
    triangles = words[4 * vertices :].astype(np.int64).reshape(-1, 3)
    return StoredSurface(words[: 4 * vertices].reshape(-1, 4), *np.split(triangles, [top // 3]))


def in_scene(tree: StoredTree, node: Node) -> tuple[Floats, Ints]:
    """For `Kind.triangles`."""
    if isinstance(tree, SampledTree) and (sampled := tree.sampled_triangles(node)):
        return sampled
    if node.record(_GEOMETRY) is None:
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    stored, top, _ = surface_of(tree, node)
    return node.row["origin"] + node.row["scale"] * stored[:, :3], top
