"""The JSON, buffers and accessors of a glTF 2.0 file, with Draco and meshopt undone."""

import base64
import json
import mmap
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from farfield import text
from farfield.aliases import Array, Json
from farfield.errors import FarfieldError
from farfield.sources.models import geometry_codecs

DRACO = "KHR_draco_mesh_compression"
MESHOPT = ("EXT_meshopt_compression", "KHR_meshopt_compression")

Linked = Callable[[str], memoryview | None]
"""The content of a file that a URI names, or None if it is not there."""

_MAX_UNSTORED = 1 << 24
"""Values of an accessor that has no buffer, and so no size that the file bears out."""
_MAPPED_FROM = 4 << 20
_COMPONENT_TYPES = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}


class BufferViews:
    """A document's `buffers` and `bufferViews`. The subtrees of 3D Tiles have them too."""

    def __init__(self, name: object, document: Json, binary: memoryview, linked: Linked) -> None:
        self.name, self.json, self.linked = name, document, linked
        self._binary = binary
        self._buffers: dict[int, memoryview] = {}
        self._unpacked: dict[int, memoryview] = {}

    def item(self, table: str, index: object) -> Json:
        item: Json = entry(self.json.get(table, []), index, table)
        return item

    def view(self, index: Any) -> memoryview:
        view = self.item("bufferViews", index)
        extensions = view.get("extensions", {})
        packed = next((extensions[name] for name in MESHOPT if name in extensions), None)
        if packed is None:
            return self._range(view)
        if index not in self._unpacked:
            self._unpacked[index] = geometry_codecs.meshopt(self._range(packed), packed, self.name)
        return self._unpacked[index]

    def _range(self, view: Json) -> memoryview:
        uri = self.item("buffers", view["buffer"]).get("uri")
        if view["buffer"] not in self._buffers:
            self._buffers[view["buffer"]] = self._binary if uri is None else self.required(uri)
        data, start = self._buffers[view["buffer"]], view.get("byteOffset", 0)
        if not 0 <= start <= start + view["byteLength"] <= len(data):
            raise ValueError("a buffer is shorter than its views")
        return data[start : start + view["byteLength"]]

    def required(self, uri: str) -> memoryview:
        """The content of a file that the document cannot be read without."""
        found = data_uri(uri) if uri.startswith("data:") else self.linked(uri)
        if found is None:
            raise FarfieldError(f"{self.name}: its buffer '{uri:.200}' is not beside it")
        return found


class GltfData(BufferViews):
    def __init__(self, name: object, content: memoryview, linked: Linked) -> None:
        super().__init__(name, *_chunks(content, name), linked)
        self._decoded: tuple[object, geometry_codecs.DracoGeometry] | None = None
        if not str(self.json["asset"]["version"]).startswith("2."):
            raise _too_old(name)

    def attribute(self, primitive: Json, name: str, normalized: bool = False) -> Array:
        """A row for each vertex."""
        index = primitive["attributes"][name]
        packed = primitive.get("extensions", {}).get(DRACO)
        if packed is None or name not in packed["attributes"]:
            return self.accessor(index, normalized)
        values = self._draco(packed).attributes[packed["attributes"][name]]
        return _scaled(values, normalized or self.item("accessors", index).get("normalized", False))

    def indices(self, primitive: Json) -> Array | None:
        if (packed := primitive.get("extensions", {}).get(DRACO)) is not None:
            return self._draco(packed).indices
        return self.accessor(primitive["indices"]).ravel() if "indices" in primitive else None

    def accessor(self, index: object, normalized: bool = False) -> Array:
        accessor = self.item("accessors", index)
        count, width = accessor["count"], _WIDTHS[accessor["type"]]
        kind = np.dtype(_COMPONENT_TYPES[accessor["componentType"]])
        if "bufferView" in accessor:
            values = self._stored(accessor, kind, count, width)
        elif count <= _MAX_UNSTORED:
            values = np.zeros((count, width), kind)
        else:
            raise ValueError(f"accessor {index} counts more values than the file holds")
        if sparse := accessor.get("sparse"):
            places = np.dtype(_COMPONENT_TYPES[sparse["indices"]["componentType"]])
            rows = self._stored(sparse["indices"], places, sparse["count"], 1)[:, 0]
            values = values.copy()
            values[rows] = self._stored(sparse["values"], kind, sparse["count"], width)
        return _scaled(values, normalized or accessor.get("normalized", False))

    def _stored(self, place: Json, kind: np.dtype[np.generic], count: int, width: int) -> Array:
        data, row = self.view(place["bufferView"]), width * kind.itemsize
        stride = self.item("bufferViews", place["bufferView"]).get("byteStride") or row
        start = place.get("byteOffset", 0)
        if min(start, count, stride - row) < 0 or start + (count - 1) * stride + row > len(data):
            raise ValueError("an accessor reaches past its buffer")
        return np.ndarray((count, width), kind, data, start, (stride, kind.itemsize))

    def _draco(self, packed: Json) -> geometry_codecs.DracoGeometry:
        index = packed["bufferView"]
        if self._decoded is None or self._decoded[0] != index:
            self._decoded = index, geometry_codecs.draco(self.view(index), self.name)
        return self._decoded[1]


def entry(items: Any, index: object, table: str) -> Any:
    """An item of a list, by an index that a file gives."""
    if type(index) is not int or not 0 <= index < len(items):
        raise ValueError(f"`{table}` has no entry {index!r:.20}")
    return items[index]


def file_content(path: Path) -> memoryview:
    """A large file is mapped, so that only what is used of it takes memory."""
    if path.stat().st_size < _MAPPED_FROM:
        return memoryview(path.read_bytes())
    with path.open("rb") as file:
        return memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))


def json_object(content: memoryview, encoding: str | None = None) -> Json:
    """A JSON object, which may be padded with zeros."""
    data = bytes(content)
    try:
        document = json.loads(data.rstrip(b"\0"))
    except UnicodeDecodeError:
        document = json.loads(text.decode(data, encoding).rstrip("\0"))
    if not isinstance(document, dict):
        raise ValueError("its JSON is not an object")
    return document


def data_uri(uri: str) -> memoryview:
    return memoryview(base64.b64decode(uri.partition(",")[2]))


def _chunks(content: memoryview, name: object) -> tuple[Json, memoryview]:
    """The document, and the buffer that a GLB file holds after it."""
    if bytes(content[:4]) != b"glTF":
        return json_object(content), memoryview(b"")
    version, length, described = struct.unpack_from("<3I", content, 4)
    if version == 1:
        raise _too_old(name)
    if length > len(content):
        raise ValueError("it is shorter than its header says")
    return json_object(content[20 : 20 + described]), content[28 + described :]


def _too_old(name: object) -> FarfieldError:
    return FarfieldError(f"{name}: it is not of glTF version 2; export it again")


def _scaled(values: Array, normalized: bool) -> Array:
    if normalized and values.dtype.kind != "f":
        return np.asarray(np.maximum(values / np.iinfo(values.dtype).max, -1.0))
    return values
