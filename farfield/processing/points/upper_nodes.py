"""Builds a node above the buckets, from the summaries of the shards one level down."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from farfield.catalog.nodes import enclose_children
from farfield.catalog.points.model import Points
from farfield.catalog.points.payload import GRID
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.processing.points import cell_summary, clustering, node_storage
from farfield.processing.points.clustering import HALO, SAMPLE, Cells
from farfield.processing.points.node_fitting import CellHulls, NodeFitter, OctreeNode
from farfield.processing.points.octree import Cube
from farfield.processing.tasks import task

_ALLOWED = 1.0
"""In cells. Only boxes of the source points are known here, and a slanted plane misses corners."""


@task("points.top.build_top")
def build_upper_node(
    writer: ShardWriter, cube: Cube, below: Sequence[tuple[Cube, Shard]], declaration: Points
) -> None:
    """`below` has the node's children, and their neighbours for its halo."""
    octants = {cube.child(octant) for octant in range(8)}
    children = [shard for near, shard in below if near in octants]
    if not children:
        return
    shifts = [np.subtract(near, cube.child(0))[1:] * (GRID // 2) for near, _ in below]
    summaries = [cell_summary.read(shard, at) for (_, shard), at in zip(below, shifts, strict=True)]
    cells = np.concatenate(summaries)
    cells = cells[((cells["index"] >= -HALO) & (cells["index"] < GRID + HALO)).all(axis=1)]
    box = np.array([[np.inf] * 3, [-np.inf] * 3])
    node = OctreeNode(cube, box, clustering.summarise(cells, box)[0], is_leaf=False)
    fitter = NodeFitter(declaration.planes)
    fitter.fit(node, cells, _box_corners(cells), _ALLOWED - cell_summary.SLACK)
    node.error += cell_summary.SLACK * bool(node.atlas)
    rows = np.concatenate([node_storage.store(writer, [node]), *map(writer.graft, children)])
    rows["first_child"][0], rows["child_count"][0] = 1, len(children)
    enclose_children(rows)
    writer.add_nodes(rows)
    cell_summary.write(writer, cells)


def _box_corners(cells: Cells) -> CellHulls:
    corners = np.zeros((8, len(cells)), SAMPLE)
    for corner, sides in enumerate(product(("low", "high"), repeat=3)):
        for axis, side in enumerate(sides):
            corners["at"][corner, :, axis] = cells[side][:, axis]
    return CellHulls(corners.ravel(), np.tile(np.arange(len(cells), dtype=np.int32), 8))
