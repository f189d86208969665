"""Finds the feature of each triangle or instance of a tile's model, and its attributes."""

from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Ints, Json
from farfield.sources.buildings.images import decode_channels
from farfield.sources.models.gltf import INSTANCING, PrimitiveUse
from farfield.sources.models.gltf_data import entry, json_object
from farfield.sources.tiles3d.formats import TileModel
from farfield.sources.tiles3d.metadata import PropertyTable, scaled
from farfield.sources.tiles3d.stores import TilesetStore
from farfield.sources.tiles3d.traversal import TileContent
from farfield.sources.vector.tables import find_column

METADATA = "EXT_structural_metadata"

_ID_NAMES = ("gml_id", "gml:id", "feature_id", "globalid", "guid", "uuid", "id")
_TYPE_NAMES = ("feature_type",)
_BATCH_IDS = ("_BATCHID", "BATCHID", "_BATCHID_0")


class TileFeature(NamedTuple):
    attributes: Json
    id: str | None = None
    type: str | None = None


class FeatureSet(NamedTuple):
    label: str
    """With a feature's number, it makes an id."""
    feature: Callable[[int], TileFeature] = lambda _: TileFeature({})


class ModelFeatures:
    def __init__(self, store: TilesetStore, model: TileModel) -> None:
        self._store, self._model, self._data = store, model, model.gltf.data
        self._metadata = self._data.json.get("extensions", {}).get(METADATA, {})
        self._sets: dict[object, FeatureSet] = {}

    def count(self) -> int:
        """As the tables state it."""
        table, tables = self._model.batch_table, self._metadata.get("propertyTables", [])
        return (table.count if table else 0) or sum(max(int(t["count"]), 0) for t in tables)

    def has_attributes(self) -> bool:
        table = self._model.batch_table
        return bool((table and table.is_stated) or self._metadata.get("propertyTables"))

    def of_instances(self, use: PrimitiveUse) -> tuple[FeatureSet, Ints] | None:
        """For each of the model's matrices and each of the node's. None if it has no instances."""
        model, extensions = self._model, use.node.get("extensions", {})
        if model.instance_ids is not None:
            shape = len(model.instance_ids), len(use.matrices)
            return self._batch(), np.broadcast_to(model.instance_ids[:, None], shape)
        if INSTANCING not in extensions:
            return None
        stated, ids = _chosen(extensions, "EXT_instance_features"), np.arange(len(use.matrices))
        if stated is None and _chosen(use.primitive.get("extensions", {}), "EXT_mesh_features"):
            return None
        if stated is None:
            return FeatureSet(f"{model.label}:{use.name}"), ids[None]
        if "attribute" in stated:
            index = extensions[INSTANCING]["attributes"][f"_FEATURE_ID_{stated['attribute']}"]
            ids = self._data.accessor(index)[:, 0][ids]
        return self._tabled(stated), _numbered(ids, stated)[None]

    def of_triangles(self, primitive: Json, triangles: Ints) -> tuple[FeatureSet, Ints]:
        """A triangle with no feature has -1."""
        corner = triangles[:, 0]
        if stated := _chosen(primitive.get("extensions", {}), "EXT_mesh_features"):
            ids: Array = corner
            if "attribute" in stated:
                name = f"_FEATURE_ID_{stated['attribute']}"
                ids = self._data.attribute(primitive, name)[corner, 0]
            elif "texture" in stated:
                ids = self._from_texture(primitive, stated["texture"], triangles)
            return self._tabled(stated), _numbered(ids, stated)
        for name in _BATCH_IDS:
            if name in primitive["attributes"]:
                return self._batch(), _numbered(self._data.attribute(primitive, name)[corner, 0])
        table = self._model.batch_table
        return self._batch(), np.full(len(corner), 0 if table and table.count == 1 else -1)

    def of_vertices(self, primitive: Json, index: object) -> dict[str, Array]:
        """The numbers of a property attribute, in a row for each vertex."""
        stated = entry(self._metadata["propertyAttributes"], index, "propertyAttributes")
        described = self._schema["classes"][stated["class"]]["properties"]
        return {
            key: scaled(
                described[key] | each | {"normalized": False},
                self._data.attribute(
                    primitive, each["attribute"], described[key].get("normalized")
                ),
            )
            for key, each in stated.get("properties", {}).items()
        }

    def image(self, name: str, content: memoryview | None) -> memoryview | None:
        """The bytes of a `ModelImage`."""
        if content is not None:
            return content
        return self._store.read(self._store.resolve(self._model.base, name))

    def _from_texture(self, primitive: Json, mapping: Json, triangles: Ints) -> Array:
        """The id at each triangle's middle."""
        gltf = self._model.gltf
        content = self.image(*gltf.image(mapping["index"]))
        texels = None if content is None else decode_channels(bytes(content), "RGBA")
        uv = gltf.texture_coordinates(primitive, mapping)
        if texels is None or uv is None:
            return np.full(len(triangles), -1)
        u, v = np.nan_to_num(uv[triangles].mean(axis=1)).T
        rows, columns = texels.shape[:2]
        found = texels[((1 - v) * rows).astype(int) % rows, (u * columns).astype(int) % columns]
        channels = mapping.get("channels", [0])[:4]
        return np.asarray(found[:, channels] @ 256 ** np.arange(len(channels)))

    def _batch(self) -> FeatureSet:
        if (table := self._model.batch_table) is None:
            return FeatureSet(self._model.label)

        def feature(index: int) -> TileFeature:
            return TileFeature(table.row(index), type=table.class_of(index))

        return FeatureSet(self._model.label, feature)

    def _tabled(self, stated: Json) -> FeatureSet:
        label, index = self._model.label, stated.get("propertyTable")
        if index is None or not self._schema:
            return FeatureSet(label)
        if index not in self._sets:
            described = entry(self._metadata["propertyTables"], index, "propertyTables")
            table = PropertyTable(self._schema, described, self._data.view)
            read = _exported_feature if self._schema.get("id") == "farfield" else _feature
            name = f"{label}:{index}" if index else label
            self._sets[index] = FeatureSet(name, lambda row: read(table, row))
        return self._sets[index]

    @cached_property
    def _schema(self) -> Json:
        if "schemaUri" in self._metadata:
            return json_object(self._data.required(self._metadata["schemaUri"]))
        return dict(self._metadata.get("schema", {}))


def record_of(
    tile: TileContent, features: FeatureSet, number: int, usual_type: str, id_key: str | None = None
) -> tuple[str, str, Json]:
    """A feature's id, type and attributes. A number below 0 stands for the whole tile."""
    if number < 0:
        return features.label, usual_type, tile.attributes
    own, name, kind = features.feature(number)
    if id_key and (column := find_column(own, [id_key])):
        name = str(own[column])
    # Tilers number the features of each tile from 0, so only text is taken for an id unasked.
    name = name or _text(own, _ID_NAMES) or f"{features.label}:{number}"
    kind = kind or _text(own, _TYPE_NAMES).rpartition(":")[2] or usual_type
    return name, kind, tile.attributes | own


def _text(attributes: Json, names: tuple[str, ...]) -> str:
    texts = {key.lower(): value for key, value in attributes.items() if isinstance(value, str)}
    return next((texts[name] for name in names if texts.get(name)), "")


def _chosen(extensions: Json, name: str) -> Json | None:
    """The first set of feature ids that has a table, or else the first."""
    sets: list[Json] = extensions.get(name, {}).get("featureIds", [])
    return next((each for each in sets if "propertyTable" in each), sets[0] if sets else None)


def _numbered(ids: Array, stated: Json | None = None) -> Ints:
    is_known = (ids >= 0) & (ids < 2.0**32) & (ids != (stated or {}).get("nullFeatureId", -1))
    return np.where(is_known, np.round(ids), -1.0).astype(np.int64)


def _feature(table: PropertyTable, index: int) -> TileFeature:
    row = table.row(index)
    own = row.get(table.key_with("ID") or "")
    return TileFeature(row, None if own is None else str(own))


def _exported_feature(table: PropertyTable, index: int) -> TileFeature:
    """Undoes `exporters/attributes.py`, which keeps a name that is no identifier in `name`."""
    row, attributes = table.row(index), {}
    own, kind = row.pop("feature_id", None), row.pop("feature_type", None)
    for key, value in row.items():
        described = table.described[key]
        is_flag = described.get("componentType") == "UINT8"
        attributes[str(described.get("name", key))] = bool(value) if is_flag else value
    return TileFeature(attributes, own and str(own), kind and str(kind))
