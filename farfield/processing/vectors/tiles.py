"""Makes the quadtree of `vectors`: a shard for each region, and one for each cell above those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Rows
from farfield.catalog.nodes import enclose_children, new_nodes
from farfield.catalog.shard import Shard
from farfield.catalog.store import ShardWriter
from farfield.catalog.vectors import payload
from farfield.catalog.vectors.payload import DOT, FILL, MARKER, PRIMITIVE
from farfield.processing.quadtree import QuadCell
from farfield.processing.tasks import task
from farfield.processing.vectors.generalisation import generalise
from farfield.processing.vectors.reading import divided
from farfield.processing.vectors.shapes import ShapeSet

LEAF = 2048
"""The most primitives in one, unless they lie on top of each other."""
MARGIN = 32.0
"""Metres around a node's primitives, for widths on the ground. Those are not known to a build."""
_ROUNDING = 2.0**-22


class Bucket(NamedTuple):
    shard: Shard
    number: int
    cell: QuadCell


class _TileFamily(NamedTuple):
    node: Rows
    children: "list[_TileFamily]"


@task("vectors.region")
def build_region(
    writer: ShardWriter, cell: QuadCell, buckets: Sequence[Bucket], surfaces: Floats, draped: bool
) -> None:
    """`surfaces` are boxes around all that can be draped on. A bucket may be larger than `cell`."""
    parts = [part for bucket in buckets if (part := _share_of(bucket, cell))]
    if parts:
        tiler = _Tiler(writer, surfaces, draped)
        tiler.finish(*tiler.subtree(ShapeSet.join(parts), cell))


@task("vectors.parent")
def build_parent(
    writer: ShardWriter, cell: QuadCell, children: Sequence[Shard], draped: bool
) -> None:
    below = [_TileFamily(writer.graft(child), []) for child in children]
    boxes = np.array([[each.node["low"][0], each.node["high"][0]] for each in below])
    tiler = _Tiler(writer, boxes, draped)
    finer = ShapeSet.join([ShapeSet.load(child, "top") for child in children])
    error = max(float(each.node["error"][0]) for each in below)
    tiler.finish(*tiler.parent(cell, below, finer, error))


def _share_of(bucket: Bucket, wanted: QuadCell) -> ShapeSet | None:
    shapes, cell = ShapeSet.load(bucket.shard, str(bucket.number)), bucket.cell
    while cell.level > wanted.level:
        up = cell.level - 1 - wanted.level
        quarter = QuadCell(cell.level - 1, wanted.x >> up, wanted.y >> up)
        if (part := dict(shapes.quarters(cell)).get(quarter)) is None:
            return None
        shapes, cell = part, quarter
    return shapes


class _Tiler:
    def __init__(self, writer: ShardWriter, surfaces: Floats, draped: bool) -> None:
        self.writer, self.surfaces, self.draped = writer, surfaces, draped

    def subtree(self, shapes: ShapeSet, cell: QuadCell) -> tuple[_TileFamily, ShapeSet]:
        """With the shapes of its root."""
        if not (quarters := divided(shapes, cell, LEAF)):
            return _TileFamily(self._node(shapes, cell), []), shapes
        return self.parent(cell, [self.subtree(part, each)[0] for each, part in quarters], shapes)

    def parent(
        self, cell: QuadCell, below: list[_TileFamily], finer: ShapeSet, finer_error: float = 0.0
    ) -> tuple[_TileFamily, ShapeSet]:
        shapes, error, thinning = generalise(finer, cell)
        node = self._node(shapes, cell)
        node["error"] += error + finer_error
        node["texel"] = thinning
        return _TileFamily(node, below), shapes

    def finish(self, root: _TileFamily, top: ShapeSet) -> None:
        queue = [root]
        for each in queue:
            if each.children:
                each.node["first_child"], each.node["child_count"] = len(queue), len(each.children)
                queue += each.children
        rows = np.concatenate([each.node for each in queue])
        enclose_children(rows)
        self.writer.add_nodes(rows)
        top.store(self.writer, "top")

    def _node(self, shapes: ShapeSet, cell: QuadCell) -> Rows:
        node, segments = new_nodes(1), shapes.segments
        node["level"], node["cell"] = cell.level, (cell.x, cell.y, 0)
        corners, triangle_owners = _triangles(shapes)
        ends = np.stack([segments["a"], segments["b"]], axis=1)
        xy = np.concatenate([ends[..., :2].reshape(-1, 2), corners.reshape(-1, 2)])
        low, high = xy.min(axis=0) - MARGIN, xy.max(axis=0) + MARGIN
        standing = segments["role"] == MARKER if self.draped else segments["role"] != DOT
        heights = ends[standing, :, 2].ravel()
        if self.draped or len(corners) or not standing.all():
            boxes = self.surfaces
            near = ((boxes[:, 0, :2] <= high) & (boxes[:, 1, :2] >= low)).all(axis=1)
            heights = np.append(heights, boxes[near if near.any() else ~near, :, 2])
        heights = heights if len(heights) else np.zeros(1)
        node["low"], node["high"] = (*low, heights.min()), (*high, heights.max())
        node["origin"] = origin = (node["low"][0] + node["high"][0]) / 2
        node["error"] = _ROUNDING * (high - low).max()

        primitives = np.zeros(len(corners) + len(segments), PRIMITIVE)
        fills, strokes = primitives[: len(corners)], primitives[len(corners) :]
        fills["a"], fills["b"], fills["c"] = (corners - origin[:2]).swapaxes(0, 1)
        strokes["a"], strokes["b"] = (ends[..., :2] - origin[:2]).swapaxes(0, 1)
        strokes["c"] = np.where(standing[:, None], ends[..., 2] - origin[2], 0)
        strokes["along"], strokes["style"], fills["style"] = (
            segments["along"],
            segments["role"],
            FILL,
        )
        owners = np.append(triangle_owners, segments["owner"])
        groups = (primitives["style"] != FILL).astype(int) + (primitives["style"] == MARKER)
        places = _hilbert((primitives["a"] + primitives["b"]) / 2 / (high - low).max() + 0.5)
        order = np.lexsort((places, groups))
        data = payload.pack_tile(primitives[order], owners[order], shapes.features, shapes.columns)
        node["parts"][0, 0] = self.writer.add_part(
            payload.POOL,
            data,
            decoded_size=payload.decoded_size(len(primitives)),
            shape=[len(primitives), len(shapes.features), len(corners), (groups == 2).sum()],
            effort=0,
        )
        return node


def _triangles(shapes: ShapeSet) -> tuple[Floats, Ints]:
    """Counter-clockwise corners, and their features."""
    meshes = shapely.constrained_delaunay_triangles(shapes.polygons)
    points, rows = shapely.get_coordinates(meshes, return_index=True)
    corners = points.reshape(-1, 4, 2)[:, :3]
    u, v = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
    clockwise = u[:, 0] * v[:, 1] < u[:, 1] * v[:, 0]
    corners[clockwise] = corners[clockwise, ::-1]
    return corners, shapes.polygon_owners[rows[::4]]


def _hilbert(places: Floats, bits: int = 12) -> Ints:
    """How far along a Hilbert curve points of the unit square are. Its runs have tight boxes."""
    x, y = (places.T * (1 << bits)).astype(np.int32).clip(0, (1 << bits) - 1)
    distance = np.zeros(len(places), np.int64)
    for bit in reversed(range(bits)):
        right, up = x >> bit & 1, y >> bit & 1
        distance = distance << 2 | 3 * right ^ up
        swap = (x ^ y) & (up - 1)
        flip = -(right & ~up)
        x, y = x ^ swap ^ flip, y ^ swap ^ flip
    return distance
