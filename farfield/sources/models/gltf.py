"""Reads the meshes and materials of a glTF 2.0 file.

trimesh will not do: it ignores sparse and normalised accessors, fans, instances, texture transforms
and second texture coordinates without a word, and allocates whatever a count asks for.
"""

import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Floats, Ints, Json
from farfield.errors import FarfieldError
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.gltf_data import DRACO, MESHOPT, GltfData, data_uri, file_content
from farfield.sources.models.mesh import ModelImage, ModelMaterial, ModelMesh

MAX_TRIANGLES = 100_000_000
"""Counted for each use of a mesh."""

POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6
INSTANCING = "EXT_mesh_gpu_instancing"
RTC = "CESIUM_RTC"
_TECHNIQUES = "KHR_techniques_webgl"
_SUPPORTED = re.compile(
    r"KHR_(materials|texture|lights|mesh_quant|blend$)|EXT_texture|CESIUM_primitive_outline$|"
    r"EXT_(mesh_features|instance_features|structural_metadata)$|"
    + "$|".join([INSTANCING, RTC, DRACO, *MESHOPT, _TECHNIQUES])
)
_IDENTITY = {"translation": (0, 0, 0), "rotation": (0, 0, 0, 1), "scale": (1, 1, 1)}


class PrimitiveUse(NamedTuple):
    """A primitive as one node shows it."""

    primitive: Json
    node: Json
    name: str
    node_path: tuple[int, ...]
    matrices: Floats
    """One for each instance."""

    @property
    def mode(self) -> int:
        return int(self.primitive.get("mode", _TRIANGLES))

    @property
    def has_triangles(self) -> bool:
        return self.mode >= _TRIANGLES


class GltfFile:
    def __init__(self, data: GltfData) -> None:
        self.data, self._json, self._item = data, data.json, data.item
        self._materials: dict[int, ModelMaterial] = {}
        for name in self._json.get("extensionsRequired", []):
            if not _SUPPORTED.match(name):
                raise FarfieldError(f"{data.name}: it needs {name:.80}; export it without")

    @classmethod
    def open(cls, path: Path, finder: FileFinder) -> "GltfFile":
        def linked(uri: str) -> memoryview | None:
            return file_content(found) if (found := finder.find(uri)) else None

        return cls(GltfData(path, file_content(path), linked))

    @cached_property
    def uses(self) -> list[PrimitiveUse]:
        """Each primitive of each node, depth first. No vertex is read."""
        return [
            PrimitiveUse(primitive, node, name, node_path, matrices)
            for node, name, node_path, matrices in self._mesh_nodes()
            for primitive in self._item("meshes", node["mesh"])["primitives"]
            if "POSITION" in primitive["attributes"]
        ]

    def meshes(self) -> Iterator[ModelMesh]:
        """One for each of the `uses` that has triangles."""
        uses = [use for use in self.uses if use.has_triangles]
        if sum(map(self.count, uses)) > MAX_TRIANGLES:
            raise FarfieldError(f"{self.data.name}: it has more than {MAX_TRIANGLES:,} triangles")
        last = {id(use.primitive): use for use in uses}
        shared: dict[int, ModelMesh] = {}
        for use in uses:
            key = id(use.primitive)
            mesh = shared.pop(key, None) or self.mesh(use.primitive)
            if last[key] is not use:
                shared[key] = mesh
            yield mesh._replace(name=use.name, node_path=use.node_path, matrices=use.matrices)

    def count(self, use: PrimitiveUse) -> int:
        """The triangles or points of all instances, as the file states them."""
        counted = use.primitive.get("indices", use.primitive["attributes"]["POSITION"])
        count = max(int(self._item("accessors", counted)["count"]), 0)
        return len(use.matrices) * (count // 3 if use.mode == _TRIANGLES else count)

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

    def _mesh_nodes(self) -> Iterator[tuple[Json, str, tuple[int, ...], Floats]]:
        """Each node that has a mesh, a unique name, its path, and a matrix for each instance."""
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
                listed = node.get("extensions", {}).get(INSTANCING, {}).get("attributes", {})
                keys = [key for key in _IDENTITY if key.upper() in listed]
                instances = _matrices(
                    {key: self.data.accessor(listed[key.upper()]) for key in keys}
                )
                yield node, name, path, matrix @ instances

    def _faces(self, primitive: Json, count: int) -> Ints:
        order = np.arange(count)
        if (indices := self.data.indices(primitive)) is not None:
            order = indices.astype(np.int64)
            if len(order) and not 0 <= order.min() <= order.max() < count:
                raise ValueError("a triangle's corner is out of range")
        mode, at = primitive.get("mode", _TRIANGLES), np.arange(len(order) - 2)
        if mode == _STRIP:
            return order[np.column_stack([at, at + 1 + at % 2, at + 2 - at % 2])]
        if mode == _FAN:
            return order[np.column_stack([at + 1, at + 2, 0 * at])]
        return order[: len(order) // 3 * 3].reshape(-1, 3)

    def material(self, primitive: Json) -> ModelMaterial | None:
        if (index := primitive.get("material")) is None:
            return None
        stated = self._item("materials", index)
        if index not in self._materials:
            color, mapping = base_color(stated)
            self._materials[index] = ModelMaterial(
                str(stated.get("name", "")),
                color,
                self.image(mapping["index"]) if mapping else None,
                uses_alpha=stated.get("alphaMode") in ("MASK", "BLEND"),
                alpha_cutoff=stated.get("alphaCutoff"),
            )
        return self._materials[index]

    def texture_coordinates(self, primitive: Json, mapping: Json) -> Floats | None:
        """For a `textureInfo`, with v upwards."""
        transform = mapping.get("extensions", {}).get("KHR_texture_transform", {})
        channel = f"TEXCOORD_{int(transform.get('texCoord', mapping.get('texCoord', 0)))}"
        if channel not in primitive["attributes"]:
            return None
        return _transformed(self.data.attribute(primitive, channel), transform)

    def mesh(self, primitive: Json) -> ModelMesh:
        """A primitive's triangles, in its own coordinates."""
        attributes, positions = primitive["attributes"], self.data.attribute(primitive, "POSITION")
        faces, uv = self._faces(primitive, len(positions)), None
        if material := self.material(primitive):
            mapping = base_color(self._item("materials", primitive["material"]))[1]
            uv = self.texture_coordinates(primitive, mapping)
        normals, colors = (
            self.data.attribute(primitive, key, normalized=True) if key in attributes else None
            for key in ("NORMAL", "COLOR_0")
        )
        corners = np.broadcast_to(faces.reshape(-1, 1), (faces.size, 3))
        sides, is_strip = np.full(len(faces), 3), primitive.get("mode") == _STRIP
        return ModelMesh(positions, uv, normals, colors, corners, sides, material, is_strip)

    def image(self, index: object) -> ModelImage:
        texture = self._item("textures", index)
        sources = [texture, *texture.get("extensions", {}).values()]
        number = next((each["source"] for each in sources if "source" in each), None)
        if number is None:
            return ModelImage(f"texture {index}", memoryview(b""))
        image = self._item("images", number)
        if "bufferView" in image:
            return ModelImage(f"image {number}", self.data.view(image["bufferView"]))
        if image["uri"].startswith("data:"):
            return ModelImage(f"image {number}", data_uri(image["uri"]))
        return ModelImage(image["uri"])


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


def base_color(material: Json) -> tuple[Floats | None, Json]:
    """A material's linear colour, and how its texture is mapped."""
    usual = material.get("pbrMetallicRoughness", {})
    older = material.get("extensions", {}).get("KHR_materials_pbrSpecularGlossiness", {})
    factor = usual.get("baseColorFactor", older.get("diffuseFactor"))
    mapping = usual.get("baseColorTexture", older.get("diffuseTexture", {}))
    uniforms = material.get("extensions", {}).get(_TECHNIQUES, {}).get("values", {})
    mapping = mapping or next((each for each in uniforms.values() if isinstance(each, dict)), {})
    return None if factor is None else np.array([*factor, 1][:4], np.float64).clip(0, 1), mapping


def _transformed(uv: Array, transform: Json) -> Floats:
    """Applies KHR_texture_transform. In glTF v counts downwards, and in the result upwards."""
    u, v = (uv * np.array(transform.get("scale", 1.0), np.float64)).T
    cos, sin = np.cos(transform.get("rotation", 0.0)), np.sin(transform.get("rotation", 0.0))
    right, down = map(float, transform.get("offset", (0.0, 0.0)))
    return np.column_stack([right + cos * u + sin * v, 1 - (down + cos * v - sin * u)])
