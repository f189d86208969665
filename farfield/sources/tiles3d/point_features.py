"""The attributes of a tile's points: those of their features, and each point's own."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints, Json, Mask
from farfield.sources.models.gltf import POINTS
from farfield.sources.points.base import PointBatch
from farfield.sources.tiles3d import clouds
from farfield.sources.tiles3d.features import (
    METADATA,
    FeatureSet,
    ModelFeatures,
    TileFeature,
    record_of,
)
from farfield.sources.tiles3d.formats import TileModel, TilePoints
from farfield.sources.tiles3d.metadata import present
from farfield.sources.tiles3d.stores import TilesetStore
from farfield.sources.tiles3d.traversal import TileContent


class DescribedPoints(NamedTuple):
    xyz: Floats
    records: list[tuple[str, str, Json]]
    """The id, type and attributes of each feature."""
    rows: Ints
    """For each point, its row of `records`."""
    columns: dict[str, Array]
    """Numbers that each point has for itself."""
    numbers: Ints | None
    """Each point's place in its tile, where each is a feature, and that ends its id."""

    def where(self, keep: Mask) -> "DescribedPoints":
        columns = {name: values[keep] for name, values in self.columns.items()}
        numbers = None if self.numbers is None else self.numbers[keep]
        return DescribedPoints(self.xyz[keep], self.records, self.rows[keep], columns, numbers)


def described_points(
    store: TilesetStore, tile: TileContent, part: TileModel | TilePoints
) -> Iterator[tuple[PointBatch, DescribedPoints]]:
    """Nothing for points without attributes, which are not decoded."""
    if not clouds.point_count(part):
        return
    if isinstance(part, TileModel):
        yield from _of_gltf(store, tile, part)
    elif part.batch_table.is_stated or tile.is_described:
        yield _of_pnts(tile, part, store.label(tile.name))


def _of_pnts(tile: TileContent, part: TilePoints, file: str) -> tuple[PointBatch, DescribedPoints]:
    points, table = clouds.PntsArrays(part, file), part.batch_table
    batch, ids = points.batch(), points.rows("BATCH_ID", "UNSIGNED_SHORT")
    if ids is not None:
        features = FeatureSet(
            part.label, lambda n: TileFeature(table.row(n), None, table.class_of(n))
        )
        return batch, _described(tile, batch, features, ids[:, 0], {})
    listed = {name: table.json[name] for name in table.names() if type(table.json[name]) is list}
    stored = (name for name in table.names() if type(table.json[name]) is dict)
    columns = {name: points.column(name) for name in stored}

    def feature(index: int) -> TileFeature:
        own = {name: values[index] for name, values in listed.items() if index < len(values)}
        return TileFeature(present(own))

    numbers = np.arange(points.count) if listed else np.full(points.count, -1)
    return batch, _described(tile, batch, FeatureSet(part.label, feature), numbers, columns)


def _of_gltf(
    store: TilesetStore, tile: TileContent, model: TileModel
) -> Iterator[tuple[PointBatch, DescribedPoints]]:
    features, data = ModelFeatures(store, model), model.gltf.data
    for use in (use for use in model.gltf.uses if use.mode == POINTS):
        primitive = use.primitive
        own = primitive.get("extensions", {}).get(METADATA, {}).get("propertyAttributes", [])
        if not (own or features.has_attributes() or tile.is_described):
            continue
        indices = data.indices(primitive)
        rows = np.arange(len(data.attribute(primitive, "POSITION"))) if indices is None else indices
        columns = {k: v[rows] for n in own for k, v in features.of_vertices(primitive, n).items()}
        marked = features.of_triangles(primitive, rows[:, None].astype(np.int64))
        for batch in clouds.primitive_batches(model, use):
            yield batch, _described(tile, batch, *marked, columns)


def _described(
    tile: TileContent,
    batch: PointBatch,
    features: FeatureSet,
    ids: Array,
    columns: dict[str, Array],
) -> DescribedPoints:
    if any(len(values) != len(batch.xyz) for values in (ids, *columns.values())):
        raise ValueError("a property has not one value for each point")
    used, rows = np.unique(ids, return_inverse=True)
    records = [record_of(tile, features, number, "Point") for number in used.tolist()]
    numbers = np.arange(len(ids)) if columns and used[-1] < 0 else None
    return DescribedPoints(batch.xyz, records, rows, columns, numbers)
