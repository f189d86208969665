"""Finds the outline of the ground that a built mesh covers, and the mesh's height along it."""

import math
from collections.abc import Sequence

import numpy as np
import shapely
from rasterio import Affine, features
from scipy import ndimage

from farfield.aliases import Floats, Floats32
from farfield.catalog.photomesh import payload
from farfield.catalog.place_bins import binned, raise_to_triangles
from farfield.catalog.store import ShardWriter
from farfield.processing.far_field.cells import StoredNode, TreeWalker
from farfield.processing.tasks import Task, task

_MOST_CELLS = 2048
_FINEST_CELL = 1 / 16
_MARGIN = 8
_SMALLEST = 16**2
"""Cells. A smaller hole in the mesh, or piece beside it, makes no hole in the terrain."""
_INSET = 2.5
"""Cells by which the outline lies within the mesh, which so covers the terrain's edge."""


def footprint_task(tree: TreeWalker) -> Task:
    corners = np.array([root.node[end][:2] for root in tree.roots for end in ("low", "high")])
    low, high = corners.min(axis=0), corners.max(axis=0)
    cell = 2.0 ** math.ceil(math.log2(max((high - low).max() / _MOST_CELLS, _FINEST_CELL)))

    def is_coarse(node: np.void) -> bool:
        return bool(node["child_count"] and node["error"] > cell / 2)

    nodes = [each for each in tree.walk(is_coarse) if not is_coarse(each.node)]
    return Task(trace_footprint, nodes, low.tolist(), high.tolist(), cell)


@task("photomesh.trace_footprint")
def trace_footprint(
    writer: ShardWriter,
    nodes: Sequence[StoredNode],
    low: Sequence[float],
    high: Sequence[float],
    cell: float,
) -> None:
    corner = (np.floor(np.divide(low, cell)) - _MARGIN) * cell
    columns, rows = (np.ceil((high - corner) / cell).astype(int) + _MARGIN).tolist()
    lowest = np.full((rows, columns), np.inf, np.float32)
    for node in nodes:
        _lower_to(node, corner, cell, lowest)
    # Neighbouring nodes may be their errors apart.
    covered = ndimage.minimum_filter(ndimage.maximum_filter(np.isfinite(lowest), 3), 3)
    covered = features.sieve(covered.astype(np.uint8), min(_SMALLEST, covered.size - 1))
    placing = Affine(cell, 0, corner[0], 0, cell, corner[1])
    traced = features.shapes(covered, covered > 0, transform=placing)
    parts = [shapely.geometry.shape(each).simplify(1.5 * cell) for each, _ in traced]
    shape = shapely.union_all(shapely.buffer(parts, -_INSET * cell, join_style="mitre"))
    rim = shapely.get_coordinates(shapely.segmentize(shape, cell))
    column, row = ((rim - corner) // cell).astype(np.int64).T
    heights = np.min([lowest[row + y, column + x] for y in (-1, 0, 1) for x in (-1, 0, 1)], axis=0)
    writer.add_array("outline", np.frombuffer(shapely.to_wkb(shape), np.uint8))
    writer.add_array("rim", np.column_stack([rim, heights])[np.isfinite(heights)])
    writer.meta["cell"] = cell


def _lower_to(stored: StoredNode, corner: Floats, cell: float, lowest: Floats32) -> None:
    node, shard = stored.node, stored.shard
    index = int(node["parts"][payload.GEOMETRY_SLOT])
    part = shard.parts[index]
    geometry = payload.geometry_of(part, payload.decode(part, shard.part(index)))
    (left, bottom), (right, top) = (
        ((node[end][:2] - corner) // cell).astype(int).tolist() for end in ("low", "high")
    )
    window = lowest[bottom : top + 1, left : right + 1]
    y, x = np.indices(window.shape).reshape(2, -1) + 0.5
    bins = binned(corner[0] + (left + x) * cell, corner[1] + (bottom + y) * cell)
    triangles, depths = geometry.triangles[: part["shape"][3]], np.full(len(x), -np.inf)
    raise_to_triangles(
        bins, geometry.positions(node) * (1, 1, -1), triangles.astype(np.int64), depths
    )
    np.minimum(window, -depths.reshape(window.shape), out=window)
