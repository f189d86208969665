"""Reads OBJ and MTL. trimesh cuts polygons into fans, which is wrong for a concave roof."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from farfield import text
from farfield.aliases import Floats
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage, ModelMaterial, ModelMesh

_Corner = tuple[int, int, int]


class ObjFile:
    def __init__(self, path: Path, finder: FileFinder, encoding: str | None) -> None:
        self._encoding = encoding
        self.warnings: tuple[str, ...] = ()
        # Indices start at 1. Row 0 stands for one that is absent or out of range.
        self._rows = {"v": [["nan"] * 6], "vt": [["0"] * 2], "vn": [["0"] * 3]}
        self._faces: list[tuple[str, str, list[_Corner]]] = []
        self._materials: dict[str, ModelMaterial] = {}
        name, material, has_objects = "", "", False
        for word, rest in _statements(self._content(path), encoding):
            if word in self._rows:
                self._rows[word].append(rest.split())
            elif word == "f":
                self._faces.append((name, material, [*map(self._corner, rest.split())]))
            elif word == "o" or (word == "g" and not has_objects):
                name, has_objects = rest, word == "o"
            elif word == "usemtl":
                material = rest
            elif word == "mtllib" and (found := finder.find(rest, ".mtl")):
                self._materials |= read_materials(self._content(found), encoding)
        if not self._faces:
            raise ValueError("it has no faces")

    def meshes(self, by_object: bool = True) -> Iterator[ModelMesh]:
        """One for each material and, with `by_object`, each object."""
        groups: dict[tuple[str, str], list[list[_Corner]]] = {}
        for name, material, face in self._faces:
            groups.setdefault((name if by_object else "", material), []).append(face)
        positions = np.array([row[:3] for row in self._rows["v"]], np.float64)
        uv = np.array([[*row, "0"][:2] for row in self._rows["vt"]], np.float64)
        normals, colors = self._optional("vn", slice(3)), self._optional("v", slice(3, 6))
        for number, ((name, material), faces) in enumerate(groups.items()):
            corners = np.array([c for face in faces for c in face], np.int64).reshape(-1, 3)
            corners[(corners < 0) | (corners >= [*map(len, self._rows.values())])] = 0
            mapped, sides = corners[:, 1].any(), np.array([len(face) for face in faces])
            yield ModelMesh(
                positions,
                uv if mapped else None,
                normals if corners[:, 2].all() else None,
                colors,
                corners,
                sides,
                self._materials.get(material, ModelMaterial() if mapped else None),
                name=name,
                node_path=(number,),
            )

    def _optional(self, word: str, columns: slice) -> Floats | None:
        """None unless every row has numbers there. Some exporters write normals as `1.#IND`."""
        try:
            return np.array([row[columns] for row in self._rows[word]], np.float64)
        except ValueError:
            return None

    def _corner(self, indices: str) -> _Corner:
        v, vt, vn = (
            index if (index := int(number or 0)) >= 0 else len(rows) + index
            for number, rows in zip(f"{indices}//".split("/"), self._rows.values(), strict=False)
        )
        return v, vt, vn

    def _content(self, path: Path) -> bytes:
        content = path.read_bytes()
        if not (content.isascii() or self.warnings):
            names = re.sub(rb"(?m)^#.*", b"", content)
            self.warnings = text.encoding_warnings(names, self._encoding)
        return content


def read_materials(content: bytes, encoding: str | None) -> dict[str, ModelMaterial]:
    material, materials = ModelMaterial(), dict[str, ModelMaterial]()
    for word, rest in _statements(content, encoding):
        key = word.lower()
        if key == "newmtl":
            material = materials.setdefault(rest, ModelMaterial(rest))
        elif key == "kd":
            material.color = np.array([*(rest.split() * 3)[:3], 1], np.float64).reshape(4)
        elif key in ("map_kd", "map_d") and rest:
            image = ModelImage(rest.split()[-1] if rest.startswith("-") else rest)
            if key == "map_kd":
                material.image = image
            else:
                material.opacity_map = image
    return materials


def _statements(content: bytes, encoding: str | None) -> Iterator[tuple[str, str]]:
    for line in re.sub(r"\\\r?\n", " ", text.decode(content, encoding)).splitlines():
        if words := line.partition(" #")[0].split(None, 1):
            yield words[0], words[1].strip() if len(words) > 1 else ""
