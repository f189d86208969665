"""Reads the meshes and materials of a glTF 2.0 file.

trimesh will not do: it ignores sparse and normalised accessors, fans, instances, texture transforms
and second texture coordinates without a word, and allocates whatever a count asks for.
"""

import base64
import json
import re
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from farfield import text
from farfield.aliases import Array, Floats, Ints, Json
from farfield.errors import FarfieldError
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage, ModelMaterial, ModelMesh

MAX_TRIANGLES = 100_000_000
"""Counted for each use of a mesh."""

_MAX_UNSTORED = 1 << 24
"""Values of an accessor that has no buffer, and so no size that the file bears out."""
_COMPONENT_TYPES = {5120: "<i1", 5121: "<u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC2": 2, "VEC3": 3, "VEC4": 4}
_TRIANGLES, _STRIP, _FAN = 4, 5, 6
_INSTANCING = "EXT_mesh_gpu_instancing"
RTC = "CESIUM_RTC"
_SUPPORTED = re.compile(
    rf"KHR_(materials|texture|lights|mesh_quant)|EXT_texture|{_INSTANCING}|{RTC}"
)
_IDENTITY = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}


class GltfFile:
    def __init__(self, path: Path, finder: FileFinder) -> None:
        self._path, self._finder = path, finder
        self._materials: dict[int, ModelMaterial] = {}
        self._json, self._binary = _chunks(path.read_bytes())
        self._buffers: dict[int, memoryview] = {}
        if not str(self._json["asset"]["version"]).startswith("2."):
            raise FarfieldError(f"{path}: it is not of glTF version 2; export it again")
        for name in self._json.get("extensionsRequired", []):
            if not _SUPPORTED.match(name):
                raise FarfieldError(f"{path}: it needs {name}; export it without, uncompressed")

    def meshes(self) -> Iterator[ModelMesh]:
        """One for each primitive of each node, depth first."""
        uses = [
            (name, matrices, primitive, node_path)
            for name, node_path, matrices, mesh in self._mesh_nodes()
            for primitive in mesh["primitives"]
            if primitive.get("mode", _TRIANGLES) >= _TRIANGLES
            and "POSITION" in primitive["attributes"]
        ]
        if sum(len(use[1]) * self._triangle_count(use[2]) for use in uses) > MAX_TRIANGLES:
            raise FarfieldError(f"{self._path}: it has more than {MAX_TRIANGLES:,} triangles")
        shared = {id(primitive): primitive for _, _, primitive, _ in uses}
        meshes = {key: self._mesh(primitive) for key, primitive in shared.items()}
        for name, matrices, primitive, node_path in uses:
            yield meshes[id(primitive)]._replace(name=name, node_path=node_path, matrices=matrices)

    def centre(self) -> tuple[float, float, float] | None:
        """What the coordinates are relative to, once z is up."""
        if (stated := self._json.get("extensions", {}).get(RTC)) is None:
            return None
        x, y, z = map(float, stated["center"])
        if not np.isfinite([x, y, z]).all():
            raise ValueError(f"its {RTC} centre is not finite")
        return (x, y, z) if x or y or z else None

    def transparent_materials(self) -> Iterator[str]:
        for index, material in enumerate(self._json.get("materials", [])):
            if material.get("alphaMode", "OPAQUE") != "OPAQUE":
                yield str(material.get("name", index))

    def _item(self, table: str, index: object) -> Json:
        items = self._json.get(table, [])
        if type(index) is not int or not 0 <= index < len(items):
            raise ValueError(f"`{table}` has no entry {index!r:.20}")
        item: Json = items[index]
        return item

    def _mesh_nodes(self) -> Iterator[tuple[str, tuple[int, ...], Floats, Json]]:
        """Each node that has a mesh: a unique name, its path, and a matrix for each instance."""
        if self._json.get("scenes"):
            roots = self._item("scenes", self._json.get("scene", 0)).get("nodes", [])
        else:
            nodes = self._json.get("nodes", [])
            children = {child for node in nodes for child in node.get("children", [])}
            roots = [index for index in range(len(nodes)) if index not in children]
        waiting: list[tuple[int, tuple[int, ...], Floats]] = []
        waiting += [(root, (n,), np.eye(4)) for n, root in reversed([*enumerate(roots)])]
        seen, names = set(), set()
        while waiting:
            index, path, above = waiting.pop()
            node = self._item("nodes", index)
            if index in seen:
                raise ValueError(f"node {index} has two parents, or is its own ancestor")
            seen.add(index)
            if "matrix" in node:
                matrix = above @ np.array(node["matrix"], np.float64).reshape(4, 4).T
            else:
                matrix = (
                    above @ _matrices({key: [node[key]] for key in _IDENTITY if key in node})[0]
                )
            below = enumerate(node.get("children", []))
            waiting += [(child, (*path, n), matrix) for n, child in below][::-1]
            if "mesh" in node:
                name = str(node.get("name") or index)
                names.add(name := f"{name}_{index}" if name in names else name)
                listed = node.get("extensions", {}).get(_INSTANCING, {}).get("attributes", {})
                keys = [key for key in _IDENTITY if key.upper() in listed]
                instances = _matrices({key: self._accessor(listed[key.upper()]) for key in keys})
                yield name, path, matrix @ instances, self._item("meshes", node["mesh"])

    def _triangle_count(self, primitive: Json) -> int:
        counted = primitive.get("indices", primitive["attributes"]["POSITION"])
        count = max(int(self._item("accessors", counted)["count"]), 0)
        return count // 3 if primitive.get("mode", _TRIANGLES) == _TRIANGLES else count

    def _faces(self, primitive: Json) -> Ints:
        count = len(self._accessor(primitive["attributes"]["POSITION"]))
        order = np.arange(count)
        if "indices" in primitive:
            order = self._accessor(primitive["indices"]).ravel().astype(np.int64)
            if len(order) and not 0 <= order.min() <= order.max() < count:
                raise ValueError("a triangle's corner is out of range")
        mode, at = primitive.get("mode", _TRIANGLES), np.arange(len(order) - 2)
        if mode == _STRIP:
            return order[np.column_stack([at, at + 1 + at % 2, at + 2 - at % 2])]
        if mode == _FAN:
            return order[np.column_stack([at + 1, at + 2, 0 * at])]
        return order[: len(order) // 3 * 3].reshape(-1, 3)

    def _mesh(self, primitive: Json) -> ModelMesh:
        attributes, faces = primitive["attributes"], self._faces(primitive)
        material, uv = None, None
        if (index := primitive.get("material")) is not None:
            stated = self._item("materials", index)
            color, mapping = _base_color(stated)
            material = self._materials[index] = self._materials.get(index) or ModelMaterial(
                str(stated.get("name", "")),
                color,
                self._image(mapping["index"]) if mapping else None,
                uses_alpha=stated.get("alphaMode") in ("MASK", "BLEND"),
                alpha_cutoff=stated.get("alphaCutoff"),
            )
            transform = mapping.get("extensions", {}).get("KHR_texture_transform", {})
            channel = f"TEXCOORD_{transform.get('texCoord', mapping.get('texCoord', 0))}"
            if channel in attributes:
                uv = _transformed(self._accessor(attributes[channel]), transform)
        normals, colors = (
            self._accessor(attributes[key], normalized=True) if key in attributes else None
            for key in ("NORMAL", "COLOR_0")
        )
        positions = self._accessor(attributes["POSITION"])
        corners = np.broadcast_to(faces.reshape(-1, 1), (faces.size, 3))
        sides, is_strip = np.full(len(faces), 3), primitive.get("mode") == _STRIP
        return ModelMesh(positions, uv, normals, colors, corners, sides, material, is_strip)

    def _image(self, index: object) -> ModelImage:
        texture = self._item("textures", index)
        sources = [texture, *texture.get("extensions", {}).values()]
        number = next((each["source"] for each in sources if "source" in each), None)
        if number is None:
            return ModelImage(f"texture {index}", memoryview(b""))
        image = self._item("images", number)
        if "bufferView" in image:
            return ModelImage(f"image {number}", self._view(image["bufferView"]))
        if image["uri"].startswith("data:"):
            return ModelImage(f"image {number}", _data_uri(image["uri"]))
        return ModelImage(image["uri"])

    def _accessor(self, index: object, normalized: bool = False) -> Array:
        accessor = self._item("accessors", index)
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
        if (normalized or accessor.get("normalized")) and kind.kind != "f":
            return np.asarray(np.maximum(values / np.iinfo(kind).max, -1.0))
        return values

    def _stored(self, place: Json, kind: np.dtype[np.generic], count: int, width: int) -> Array:
        data, row = self._view(place["bufferView"]), width * kind.itemsize
        stride = self._item("bufferViews", place["bufferView"]).get("byteStride") or row
        start = place.get("byteOffset", 0)
        if min(start, count, stride - row) < 0 or start + (count - 1) * stride + row > len(data):
            raise ValueError("an accessor reaches past its buffer")
        return np.ndarray((count, width), kind, data, start, (stride, kind.itemsize))

    def _view(self, index: object) -> memoryview:
        view = self._item("bufferViews", index)
        uri = self._item("buffers", view["buffer"]).get("uri")
        if view["buffer"] not in self._buffers:
            self._buffers[view["buffer"]] = self._binary if uri is None else self._buffer(uri)
        data, start = self._buffers[view["buffer"]], view.get("byteOffset", 0)
        if not 0 <= start <= start + view["byteLength"] <= len(data):
            raise ValueError("a buffer is shorter than its views")
        return data[start : start + view["byteLength"]]

    def _buffer(self, uri: str) -> memoryview:
        if uri.startswith("data:"):
            return _data_uri(uri)
        if found := self._finder.find(uri):
            return memoryview(found.read_bytes())
        raise FarfieldError(f"{self._path}: its buffer '{uri:.200}' is not beside it")


def _chunks(content: bytes) -> tuple[Json, memoryview]:
    """The document, and the buffer that a GLB file holds after it."""
    if not content.startswith(b"glTF"):
        return json.loads(text.decode(content)), memoryview(b"")
    if struct.unpack_from("<I", content, 8)[0] > len(content):
        raise ValueError("it is shorter than its header says")
    end = 20 + struct.unpack_from("<I", content, 12)[0]
    return json.loads(text.decode(content[20:end].rstrip(b"\0"))), memoryview(content)[end + 8 :]


def _data_uri(uri: str) -> memoryview:
    return memoryview(base64.b64decode(uri.partition(",")[2]))


def _matrices(stated: Json) -> Floats:
    """From rows of translations, rotations (x, y, z, w) and scales, any of which may be missing."""
    shift, turn, scale = (np.array(stated.get(k, [v]), np.float64) for k, v in _IDENTITY.items())
    x, y, z, w = (turn / np.linalg.norm(turn, axis=1, keepdims=True)).T
    halves = [
        [0.5 - y * y - z * z, x * y - z * w, x * z + y * w],
        [x * y + z * w, 0.5 - x * x - z * z, y * z - x * w],
        [x * z - y * w, y * z + x * w, 0.5 - x * x - y * y],
    ]
    matrices = np.tile(np.eye(4), (max(len(shift), len(turn), len(scale)), 1, 1))
    matrices[:, :3, :3] = 2 * np.moveaxis(np.array(halves), 2, 0) * scale[:, None, :]
    matrices[:, :3, 3] = shift
    return matrices


def _base_color(material: Json) -> tuple[Floats | None, Json]:
    """A material's linear colour, and how its texture is mapped."""
    usual = material.get("pbrMetallicRoughness", {})
    older = material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness", {})
    factor = usual.get("baseColorFactor", older.get("diffuseFactor"))
    mapping = usual.get("baseColorTexture", older.get("diffuseTexture", {}))
    return None if factor is None else np.array([*factor, 1][:4], np.float64).clip(0, 1), mapping


def _transformed(uv: Array, transform: Json) -> Floats:
    """Applies KHR_texture_transform. In glTF v counts downwards, and in the result upwards."""
    u, v = (uv * np.array(transform.get("scale", 1.0), np.float64)).T
    cos, sin = np.cos(transform.get("rotation", 0.0)), np.sin(transform.get("rotation", 0.0))
    right, down = map(float, transform.get("offset", (0.0, 0.0)))
    return np.column_stack([right + cos * u + sin * v, 1 - (down + cos * v - sin * u)])
