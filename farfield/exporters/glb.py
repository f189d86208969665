"""Writes binary glTF 2.0. Arrays are spooled to a file as they come; only the JSON is in memory."""

import shutil
import struct
from collections import defaultdict
from typing import IO

import numpy as np

from farfield.aliases import Array, Floats, Json
from farfield.errors import FarfieldError
from farfield.exporters.attributes import encoded
from farfield.exporters.content import Content, Primitive
from farfield.exporters.job import compact_json

SIGNATURE = b'{"asset":{"generator":"Farfield"'
"""How the JSON of our files starts, after the 20 bytes of two headers."""

MAX_BYTES = 2**32 - 1
_METADATA, _FEATURES, _UNLIT = "EXT_structural_metadata", "EXT_mesh_features", "KHR_materials_unlit"
_VERTICES, _INDICES = 34962, 34963
_POINTS, _TRIANGLES = 0, 4
_COMPONENTS = {"uint16": 5123, "uint32": 5125, "float32": 5126}
_SAMPLER = {"magFilter": 9729, "minFilter": 9987, "wrapS": 33071, "wrapT": 33071}


class Glb:
    """Takes content whose z is up, and stores it with y up."""

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool, self._size = spool, 0
        self._lists: defaultdict[str, list[object]] = defaultdict(list)
        self._metadata: defaultdict[str, list[object]] = defaultdict(list)
        self._classes: dict[str, Json] = {}
        self._groups: defaultdict[str, list[int]] = defaultdict(list)
        self._extensions: set[str] = set()

    def add(self, layer: str, content: Content, schema_class: Json | None) -> None:
        """One mesh, about its own middle, so that 32-bit positions are precise anywhere."""
        siblings = self._groups[layer]
        name = f"layer_{list(self._groups).index(layer)}"
        low, high = bounds_of(content)
        middle = (low + high) / 2
        table = None
        if schema_class and content.features:
            table = self._table(name, schema_class, content.features)
        primitives = []
        for primitive in content.primitives:
            if table is None:
                primitive.attributes.pop("_FEATURE_ID_0", None)
            stored = self._primitive(primitive, middle)
            if table is not None:
                ids, count = primitive.attributes["_FEATURE_ID_0"], len(content.features or ())
                features = {"featureCount": len(np.unique(ids[ids < count])), "attribute": 0}
                features["propertyTable"] = table
                if (ids == count).any():
                    features["nullFeatureId"] = count
                if features["featureCount"]:
                    stored["extensions"] = self._using(_FEATURES, {"featureIds": [features]})
            elif schema_class and primitive.triangles is None:
                index = self._point_properties(name, schema_class)
                stored["extensions"] = self._using(_METADATA, {"propertyAttributes": [index]})
            primitives.append(stored)
        if schema_class and any("extensions" in stored for stored in primitives):
            self._classes[name] = {"name": layer, **schema_class}
        mesh = self._append("meshes", {"primitives": primitives})
        node = {"mesh": mesh, "translation": _y_up(middle).tolist()}
        siblings.append(self._append("nodes", node))

    def write(self, file: IO[bytes], extras: Json | None = None) -> None:
        asset = {"generator": "Farfield", "version": "2.0"} | ({"extras": extras} if extras else {})
        groups = [{"name": layer, "children": nodes} for layer, nodes in self._groups.items()]
        scene = {"nodes": [self._append("nodes", group) for group in groups]}
        self._pad()
        document = {"asset": asset, "scene": 0, "scenes": [scene], **self._lists}
        document["buffers"] = [{"byteLength": self._size}]
        if self._classes:
            schema = {"id": "farfield", "classes": self._classes}
            document["extensions"] = self._using(_METADATA, {"schema": schema, **self._metadata})
        if self._extensions:
            document["extensionsUsed"] = sorted(self._extensions)
        text = compact_json(document)
        text += b" " * (-(len(text) + 28) % 8)  # Property tables want the binary chunk aligned.
        total = _checked_size(28 + len(text) + self._size)
        file.write(struct.pack("<4sIII4s", b"glTF", 2, total, len(text), b"JSON") + text)
        file.write(struct.pack("<I4s", self._size, b"BIN\0"))
        self._spool.seek(0)
        shutil.copyfileobj(self._spool, file)

    def _primitive(self, primitive: Primitive, middle: Floats) -> Json:
        arrays = {"POSITION": _y_up(primitive.positions - middle), **primitive.attributes}
        if "NORMAL" in arrays:
            length = np.linalg.norm(arrays["NORMAL"], axis=1, keepdims=True)
            unit = np.where(length > 0, arrays["NORMAL"] / np.maximum(length, 1e-30), (0, 0, 1))
            arrays["NORMAL"] = _y_up(unit)
        attributes = {}
        for name, values in arrays.items():
            values = values if name == "COLOR_0" else values.astype(np.float32)
            more: Json = {"normalized": True} if name == "COLOR_0" else {}
            if name == "POSITION":
                more = {"min": values.min(axis=0).tolist(), "max": values.max(axis=0).tolist()}
            attributes[name] = self._accessor(values, _VERTICES, more)
        stored = {"attributes": attributes, "mode": _POINTS, "material": self._material(primitive)}
        if primitive.triangles is not None:
            width = np.uint16 if len(primitive.positions) < 65535 else np.uint32
            indices = self._accessor(primitive.triangles.astype(width).ravel(), _INDICES, {})
            stored |= {"mode": _TRIANGLES, "indices": indices}
        return stored

    def _material(self, primitive: Primitive) -> int:
        matte: Json = {"metallicFactor": 0, "roughnessFactor": 1}
        material = {"pbrMetallicRoughness": matte}
        if primitive.jpeg:
            image = {"bufferView": self._view(primitive.jpeg), "mimeType": "image/jpeg"}
            self._lists["samplers"] = [_SAMPLER]
            texture = {"sampler": 0, "source": self._append("images", image)}
            matte["baseColorTexture"] = {"index": self._append("textures", texture)}
            return self._append("materials", material)
        if primitive.triangles is None:
            material["extensions"] = self._using(_UNLIT, {})
        return _index_in(self._lists["materials"], material)

    def _table(self, name: str, schema_class: Json, rows: list[Json]) -> int:
        properties = {}
        for key, described in schema_class["properties"].items():
            buffers = encoded(described, [row.get(key) for row in rows])
            if buffers["values"]:  # A buffer view cannot be empty.
                properties[key] = {role: self._view(data) for role, data in buffers.items()}
        tables = self._metadata["propertyTables"]
        tables.append({"class": name, "count": len(rows), "properties": properties})
        return len(tables) - 1

    def _point_properties(self, name: str, schema_class: Json) -> int:
        properties = {key: {"attribute": f"_{key.upper()}"} for key in schema_class["properties"]}
        described = {"class": name, "properties": properties}
        return _index_in(self._metadata["propertyAttributes"], described)

    def _accessor(self, values: Array, target: int, more: Json) -> int:
        accessor = {
            "bufferView": self._view(values.tobytes(), target=target),
            "componentType": _COMPONENTS[values.dtype.name],
            "count": len(values),
            "type": "SCALAR" if values.ndim == 1 else f"VEC{values.shape[1]}",
        }
        return self._append("accessors", accessor | more)

    def _view(self, data: bytes, **more: int) -> int:
        self._pad()
        view = {"buffer": 0, "byteOffset": self._size, "byteLength": len(data), **more}
        self._size = _checked_size(self._size + len(data))
        self._spool.write(data)
        return self._append("bufferViews", view)

    def _pad(self) -> None:
        self._size += self._spool.write(bytes(-self._size % 8))

    def _append(self, key: str, item: object) -> int:
        self._lists[key].append(item)
        return len(self._lists[key]) - 1

    def _using(self, extension: str, value: Json) -> Json:
        self._extensions.add(extension)
        return {extension: value}


def bounds_of(content: Content) -> Floats:
    low = np.min([each.positions.min(axis=0) for each in content.primitives], axis=0)
    high = np.max([each.positions.max(axis=0) for each in content.primitives], axis=0)
    return np.stack([low, high])


def _y_up(vectors: Floats) -> Floats:
    return np.asarray(vectors[..., [0, 2, 1]] * (1, 1, -1))


def _index_in(items: list[object], item: object) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)


def _checked_size(size: int) -> int:
    if size > MAX_BYTES:
        raise FarfieldError("a GLB holds at most 4 GiB; choose a smaller region or a larger error")
    return size
