"""Builds the octree of one bucket. Every node is clustered from the source points themselves."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from farfield.catalog.nodes import enclose_children
from farfield.catalog.points.model import Points
from farfield.catalog.points.payload import GRID
from farfield.catalog.store import ShardWriter
from farfield.processing.points import cell_summary, clustering, node_storage, spill
from farfield.processing.points.clustering import CELL, SPAN, Cells, PointRows
from farfield.processing.points.node_fitting import POINT_ERROR, CellHulls, NodeFitter, OctreeNode
from farfield.processing.points.octree import Cube, level_holding
from farfield.processing.tasks import Unhashed, task

_RESOLVED = 0.6
"""A node with this many cells for each point is a leaf: its cells are about the points' spacing."""
_REPEAT = 2.0**-15
"""In the bucket's cells: a few roundings of float32. Points so close are the same point."""


def finest_level(declaration: Points) -> int:
    """The level at which cells are no larger than the declared resolution."""
    return level_holding(GRID * (declaration.resolution or 1e-9)) - 1


@task("points.subtree.build_subtree")
def build_subtree(
    writer: ShardWriter,
    cube: Cube,
    touching: Sequence[spill.SpilledRun],
    declaration: Points,
    scratch: Unhashed[Path],
) -> None:
    samples = spill.load(cube, touching, scratch.value)
    built = _SubtreeBuilder(declaration).build(cube, samples, _REPEAT)
    if built is None:
        return
    nodes, first_children = [built[0]], []
    for node in nodes:  # Breadth first, so that siblings are adjacent.
        first_children.append(len(nodes))
        nodes.extend(node.children)
    rows = node_storage.store(writer, nodes)
    rows["first_child"] = first_children
    rows["child_count"] = [len(node.children) for node in nodes]
    enclose_children(rows)
    writer.add_nodes(rows)
    cell_summary.write(writer, built[1])


class _SubtreeBuilder:
    def __init__(self, declaration: Points) -> None:
        self._fitter = NodeFitter(declaration.planes)
        self._finest_level = finest_level(declaration)
        self._cells = np.zeros(SPAN**3, CELL)

    def build(
        self, cube: Cube, samples: PointRows, repeat: float
    ) -> tuple[OctreeNode, Cells] | None:
        hull = CellHulls(samples, np.empty(len(samples), np.int32))
        count = clustering.cluster(samples, self._fitter.grid, self._cells, hull.owners, repeat)
        # Copying rows as bytes is many times faster than field by field.
        cells = self._cells[:count].view(np.uint8).copy().view(CELL)
        box = np.array([[np.inf] * 3, [-np.inf] * 3])
        owned, points = clustering.summarise(cells, box)
        if not owned:
            return None
        is_leaf = owned >= _RESOLVED * points or cube.level <= self._finest_level
        node = OctreeNode(cube, box, owned, is_leaf)
        if not is_leaf:
            halves, starts = clustering.split(samples)
            for octant in np.flatnonzero(np.diff(starts)).tolist():
                half = halves[starts[octant] : starts[octant + 1]]
                if built := self.build(cube.child(octant), half, 2 * repeat):
                    node.children.append(built[0])
        # A leaf may use the error that its parent has anyway, and a parent that of its children.
        inherited = [2 * POINT_ERROR] if is_leaf else [child.error / 2 for child in node.children]
        self._fitter.fit(node, cells, hull, max(POINT_ERROR, *inherited))
        return node, cells
