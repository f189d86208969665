"""A stored mesh node as triangles in the scene."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints
from farfield.catalog.mesh.payload import INDEX_SLOT, VERTEX_SLOT
from farfield.catalog.traversal import Node, StoredTree


class NodeTriangles(NamedTuple):
    vertices: Array
    positions: Floats
    triangles: Ints

    @property
    def seeds(self) -> Array:
        """For each triangle, a 16-bit hash of where its building stands."""
        return np.asarray(self.vertices["seed"][self.triangles[:, 0]])


def triangles_of(tree: StoredTree, node: Node) -> NodeTriangles:
    vertices = tree.part(node, VERTEX_SLOT)
    triangles = tree.part(node, INDEX_SLOT).astype(np.int64).reshape(-1, 3)
    if triangles.max(initial=-1) >= len(vertices):
        raise node.container.damaged("an index is out of range")
    stored = np.column_stack([vertices[axis] for axis in "xyz"])
    return NodeTriangles(vertices, node.row["origin"] + node.row["scale"] * stored, triangles)


def in_scene(tree: StoredTree, node: Node) -> tuple[Floats, Ints]:
    """For `Kind.triangles`."""
    if node.record(INDEX_SLOT) is None:
        return np.zeros((0, 3)), np.zeros((0, 3), np.int64)
    return triangles_of(tree, node)[1:]
