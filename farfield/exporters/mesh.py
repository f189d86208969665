"""Exports the nodes of a mesh or a reconstruction, with the building of each triangle.

Nodes name no buildings, but each face has its building's seed, a 16-bit hash of where it stands.
A merged block has that of its largest member. Among equal seeds the nearest building is meant.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Box, Floats, Ints
from farfield.catalog.mesh import payload
from farfield.catalog.mesh.triangles import triangles_of
from farfield.catalog.scene import open_shard, shard_names
from farfield.catalog.traversal import Node, StoredTree
from farfield.exporters.attributes import AttributeColumns
from farfield.exporters.content import (
    Content,
    NodeReader,
    Primitive,
    as_jpeg,
    from_bc1,
    inside,
    vertex_colours,
)
from farfield.processing.mesh.palette import choose_styles
from farfield.processing.mesh.reading import WEIGHT_LEVEL, batches_in
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.grouping import label_rows

_BAYS = np.array([(3, 0), (2.4, 0.45), (3.1, 0.55), (3.6, 0.9), (2.1, 0.92), (5.5, 0.5), (3, 0)])
"""For each wall's `Pattern`, and then for any other: a bay's width, and its window's share."""


class _StoredBatch(NamedTuple):
    """A stored batch of source buildings."""

    shard: str
    array: str


class _BuildingIndex(NamedTuple):
    """A bucket's whole buildings, in the order of their seeds."""

    seeds: Ints
    bounds: Floats
    records: NDArray[np.object_]


class BuildingsReader(NodeReader):
    with_facades = False
    """Whether vertices have `_FACADE`, from which the web page draws windows."""

    def __init__(self, tree: StoredTree) -> None:
        super().__init__(tree)
        self._columns = AttributeColumns()
        self._index = lru_cache(16)(self._read_index)
        self._buckets: list[_StoredBatch] = []
        spans = []
        for name in shard_names(tree.scene, tree.layer):
            shard = open_shard(tree.scene, name)
            for bucket in shard.meta.get("buckets", ()):
                cells = np.array(bucket["weights"])[:, :2]
                spans.append([cells.min(axis=0), cells.max(axis=0) + 1])
                self._buckets.append(_StoredBatch(name, bucket["array"]))
                # A column must have one type in all tiles, so every value is seen beforehand.
                objects = self._batch(self._buckets[-1]).objects
                self._columns.add(objects.attributes[objects.parent < 0])
        self._spans = np.reshape(spans, (-1, 2, 2)) * 2.0**WEIGHT_LEVEL
        self.schema_class = self._columns.schema_class()

    def is_usable(self, node: Node) -> bool:
        """Above the leaves, buildings are merged into blocks."""
        touched = (each.reach(self.tree.layer, node) for each in self.omissions)
        return not (node.row["child_count"] and any(touched))

    def content(self, node: Node, region: Box | None) -> Content:
        vertices, positions, triangles = stored = triangles_of(self.tree, node)
        records, middles = self._owners(node, positions[triangles], stored.seeds)
        chosen = inside(middles, region) if region else np.ones(len(triangles), np.bool_)
        for each in self.omissions:
            if each.reach(self.tree.layer, node):
                ids = np.array([record[0] if record else "" for record in records], object)
                buildings = np.fromiter(map(id, records), np.uint64)
                chosen &= ~each.of_triangles(self.tree.layer, positions[triangles], ids, buildings)
        triangles, records = triangles[chosen], records[chosen]
        features = {id(record): record for record in records if record is not None}
        number = {key: row for row, key in enumerate(features)}
        feature = np.array([number.get(id(record), len(number)) for record in records], np.int64)
        faces = vertices[triangles[:, 0]]
        textured = faces["style"] & payload.RAISED - 1 == payload.Pattern.TEXTURED
        layers = np.where(textured, faces["rows"].astype(np.int64), -1)
        feet = (
            node.row["origin"][2] + node.row["scale"][2] * vertices["base"]
            if self.with_facades
            else None
        )
        primitives = []
        for layer in np.unique(layers).tolist():
            own = layers == layer
            mesh = _flat_shaded(vertices, positions, triangles[own], feature[own], feet)
            del mesh.attributes["TEXCOORD_0" if layer < 0 else "COLOR_0"]
            primitives.append(mesh._replace(jpeg=None if layer < 0 else self._atlas(node, layer)))
        rows = [self._columns.row(*record) for record in features.values()]
        return Content(primitives, rows)

    def _atlas(self, node: Node, layer: int) -> bytes:
        if layer >= payload.MAX_LAYERS:
            raise node.container.damaged("an atlas layer is out of range")
        blocks, side = self.tree.part(node, payload.FIRST_LAYER_SLOT + layer), payload.LAYER_SIDE
        return as_jpeg(from_bc1(blocks[: side * side // 2], side, side))

    def _owners(
        self, node: Node, corners: Floats, seeds: NDArray[np.uint16]
    ) -> tuple[NDArray[np.object_], Floats]:
        """For each triangle its building's record, or None, and that building's middle."""
        records, middles = np.full(len(seeds), None), corners[..., :2].mean(axis=1)
        low, high, best = corners.min(axis=1), corners.max(axis=1), np.full(len(seeds), np.inf)
        for index in self._indices(node):
            first, end = (np.searchsorted(index.seeds, seeds, s) for s in ("left", "right"))
            while len(rows := np.flatnonzero(first < end)):
                least, most = index.bounds[first[rows]].transpose(1, 0, 2)
                beyond = np.maximum(least - low[rows], high[rows] - most).max(axis=1).clip(0)
                # Of two that share their middle and both hold a triangle, the smaller has it.
                misfit = beyond + 1e-4 * (most - least).sum(axis=1)
                better = misfit < best[rows]
                won = rows[better]
                best[won], records[won] = misfit[better], index.records[first[won]]
                middles[won] = (least + most)[better, :2] / 2
                first[rows] += 1
        return records, middles

    def _indices(self, node: Node) -> Iterator[_BuildingIndex]:
        side = 2.0 ** int(node.row["level"])
        corner = node.row["cell"][:2] * side
        near = ((self._spans[:, 0] < corner + side) & (self._spans[:, 1] > corner)).all(axis=1)
        return (self._index(self._buckets[row]) for row in np.flatnonzero(near))

    def _batch(self, bucket: _StoredBatch) -> BuildingBatch:
        return next(batches_in(open_shard(self.tree.scene, bucket.shard), [bucket.array]))

    def _read_index(self, bucket: _StoredBatch) -> _BuildingIndex:
        batch = self._batch(bucket)
        objects, bounds = batch.objects, batch.bounds()
        rows = np.flatnonzero((objects.parent < 0) & np.isfinite(bounds[:, 0, 0]))
        any_size = np.ones(len(rows))
        seeds = choose_styles(
            bounds[rows, :, :2].mean(axis=1), any_size, any_size, any_size < 0
        ).seed
        rows = rows[np.argsort(seeds, kind="stable")]
        records = zip(objects.ids[rows], objects.types[rows], objects.attributes[rows], strict=True)
        return _BuildingIndex(np.sort(seeds), bounds[rows], np.fromiter(records, object, len(rows)))


def _flat_shaded(
    vertices: Array, positions: Floats, triangles: Ints, feature: Ints, feet: Floats | None
) -> Primitive:
    """A stored triangle looks like its first vertex; in glTF, faces that differ share none."""
    faces = vertices[triangles[:, 0]]
    normals = np.column_stack([faces[key] for key in ("nx", "ny", "nz")])
    colours = np.column_stack([faces[key] for key in ("red", "green", "blue")])
    packed = np.column_stack([normals.view(np.uint8), colours]) @ (1 << 8 * np.arange(6))
    if feet is not None:
        packed = label_rows(packed, triangles[:, 0])
    keys = np.repeat(label_rows(packed, feature), 3) * len(vertices) + triangles.ravel()
    _, corner, renumbered = np.unique(keys, return_index=True, return_inverse=True)
    vertex, face = triangles.ravel()[corner], corner // 3
    attributes = {
        "NORMAL": normals[face].astype(float),
        "COLOR_0": vertex_colours(colours[face]),
        "TEXCOORD_0": np.column_stack([vertices[key][vertex] for key in "uv"]) / 65535,
        "_FEATURE_ID_0": feature[face].astype(np.float32),
    }
    if feet is not None:
        first = triangles[face, 0]
        attributes["_FACADE"] = _facades(
            faces[face], positions[first], positions[vertex], feet[first]
        )
    return Primitive(positions[vertex], renumbered.reshape(-1, 3), attributes)


def _facades(faces: Array, first: Floats, positions: Floats, feet: Floats) -> Floats:
    """For each vertex: bays along its wall, storeys up it, its storeys, and a window's width."""
    width, left, storey = (faces[key] / payload.UNITS_A_METRE for key in ("v", "u", "storey"))
    pattern = np.minimum(faces["style"] & payload.RAISED - 1, len(_BAYS) - 1)
    bay, opening = _BAYS[pattern].T
    bays = np.floor(width / bay + 0.25)
    rightwards = np.column_stack([-faces["ny"].astype(float), faces["nx"]]) / 127
    along = (left + ((positions - first)[:, :2] * rightwards).sum(axis=1)) / width.clip(0.1)
    up = (positions[:, 2] - feet) / storey.clip(0.1)
    return np.column_stack([along * bays, up, faces["rows"], opening * (bays > 0)])
