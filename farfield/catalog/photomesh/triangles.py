"""A `photomesh` node's geometry, read from the catalog with no GPU."""

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.catalog.photomesh.payload import GEOMETRY_SLOT, NodeGeometry, geometry_of
from farfield.catalog.traversal import Node, StoredTree


def stored_geometry(tree: StoredTree, node: Node) -> tuple[NodeGeometry, int]:
    """With the number of triangles that are no skirts."""
    decoded, part = tree.part(node, GEOMETRY_SLOT), node.record(GEOMETRY_SLOT)
    return geometry_of(part, decoded), int(part["shape"][3])


def in_scene(tree: StoredTree, node: Node) -> tuple[Floats, Ints]:
    """Positions and triangles, without the skirts."""
    geometry, count = stored_geometry(tree, node)
    return geometry.positions(node.row), geometry.triangles[:count].astype(np.int64)
