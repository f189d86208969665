"""Reads the vertices of a text or binary PLY file, a span at a time.

trimesh loads all vertices at once. Its header parser is private, and fails on blank lines,
comments that are not UTF-8 or stand before `format`, and properties that share a name.
"""

from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from farfield.errors import FarfieldError
from farfield.sources.points import base
from farfield.sources.points.base import CHANNELS, CloudFile, FileSpan, PointBatch
from farfield.sources.points.text import TextLines
from farfield.text import decode

BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPES = {"char": "i1", "uchar": "u1", "short": "i2", "ushort": "u2", "int": "i4", "uint": "u4"}
TYPES |= {"float": "f4", "double": "f8"}
TYPES |= {np.dtype(code).name: code for code in (*TYPES.values(), "i8", "u8")}


class PlyElement(NamedTuple):
    name: str
    rows: int
    properties: list[tuple[str, str]]
    """Each one's type and name."""
    lists: dict[str, tuple[str, str]]
    """For those of the type `list`, the types of its length and of its items."""


class PlyHeader(NamedTuple):
    encoding: str
    elements: list[PlyElement]
    size: int
    textures: list[str]
    """The image files of a mesh, as MeshLab and photogrammetry programs name them."""

    def rows(self, name: str) -> int:
        return sum(element.rows for element in self.elements if element.name == name)

    @property
    def mesh_warning(self) -> str | None:
        if not any(map(self.rows, ("face", "tristrips", "polygon"))):
            return None
        lost = "faces and its texture" if self.textures else "faces"
        remedy = "declare it" if self.rows("face") else "export it as OBJ and declare that"
        return (
            f"it is a mesh, but only its vertices are read, as points; to keep its {lost}, "
            f"{remedy} as `photogrammetry`"
        )


def read_header(path: Path) -> PlyHeader:
    encoding, elements, textures = "", list[PlyElement](), list[str]()
    with path.open("rb") as file:
        while (line := file.readline(4096)) and file.tell() < 1 << 20:
            match decode(line).split():
                case ["format", name, *_]:
                    encoding = name
                case ["comment", key, *words] if words and key.lower() == "texturefile":
                    textures.append(" ".join(words))
                case ["element", name, rows] if rows.isdecimal():
                    elements.append(PlyElement(name, int(rows), [], {}))
                case ["property", kind, *types, name] if elements:
                    elements[-1].properties.append((kind, name))
                    if kind == "list" and len(types) == 2:
                        elements[-1].lists[name] = types[0], types[1]
                case ["end_header"] if encoding in BYTE_ORDERS:
                    return PlyHeader(encoding, elements, file.tell(), textures)
                case ["element" | "property" | "end_header", *_]:
                    break
    raise FarfieldError(f"{path}: its PLY header is damaged or cut short")


def open_ply(path: Path, ignored_classes: Collection[int]) -> CloudFile:
    header = read_header(path)
    names = [element.name for element in header.elements]
    if "vertex" not in names:
        raise FarfieldError(f"{path}: it has no `vertex` element")
    *before, vertices = header.elements[: names.index("vertex") + 1]
    roles = base.roles_by_name(name for _, name in vertices.properties)
    if not {"x", "y", "z"} <= roles.keys():
        raise FarfieldError(f"{path}: its vertices have no x, y and z")
    layout = _VertexLayout(header, before, vertices, roles)
    reader = _TextPly if header.encoding == "ascii" else _BinaryPly
    cloud = reader(path, ignored_classes, layout)
    if header.mesh_warning:
        cloud.warnings += (header.mesh_warning,)
    return cloud


class _VertexLayout(NamedTuple):
    header: PlyHeader
    before: list[PlyElement]
    vertices: PlyElement
    roles: dict[str, int]


class _BinaryPly(CloudFile):
    def __init__(self, path: Path, ignored_classes: Collection[int], layout: _VertexLayout) -> None:
        super().__init__(path, ignored_classes)
        order = BYTE_ORDERS[layout.header.encoding]
        self.count, self._roles = layout.vertices.rows, layout.roles
        self._record = _record_type(path, layout.vertices, order)
        self._start = layout.header.size + sum(
            element.rows * _record_type(path, element, order).itemsize for element in layout.before
        )
        if self._start + self.count * self._record.itemsize > path.stat().st_size:
            raise self.problem(f"it is cut short: the header promises {self.count:,} points")
        self._color_scale = 1.0
        channels = [f"f{self._roles[name]}" for name in CHANNELS if name in self._roles]
        if self.count and channels and self._record[channels[0]].kind == "f":
            rows = np.concatenate([self._rows(span) for span in self.probes()])
            self._color_scale = base.color_scale(np.array([rows[c] for c in channels]))

    def spans(self) -> list[FileSpan]:
        return base.split_range(0, self.count, base.RUN_POINTS)

    def probes(self) -> list[FileSpan]:
        return base.sample_range(0, self.count, 2000)

    def _rows(self, span: FileSpan) -> np.typing.NDArray[np.void]:
        offset = self._start + span[0] * self._record.itemsize
        return np.fromfile(self.path, self._record, span[1] - span[0], offset=offset)

    def _decode(self, span: FileSpan) -> PointBatch:
        rows = self._rows(span)
        columns = {role: rows[f"f{index}"] for role, index in self._roles.items()}
        return base.batch_from_columns(columns, self._color_scale)


class _TextPly(TextLines):
    def __init__(self, path: Path, ignored_classes: Collection[int], layout: _VertexLayout) -> None:
        super().__init__(path, ignored_classes)
        self.count, self.roles = layout.vertices.rows, layout.roles
        used = layout.vertices.properties[: max(self.roles.values()) + 1]
        _record_type(path, layout.vertices._replace(properties=used), "=")
        skipped = sum(element.rows for element in layout.before)
        self.start = self._after_lines(layout.header.size, skipped)
        self.stop = self._after_lines(self.start, self.count)
        self.detect_color_scale()

    def _after_lines(self, offset: int, lines: int) -> int:
        last = b"\n"
        with self.path.open("rb") as file:
            file.seek(offset)
            while lines and (block := file.read(1 << 22)):
                if (found := block.count(b"\n")) >= lines:
                    ends = np.flatnonzero(np.frombuffer(block, np.uint8) == ord("\n"))
                    return offset + int(ends[lines - 1]) + 1
                offset, lines, last = offset + len(block), lines - found, block[-1:]
        if lines > (last != b"\n"):
            raise self.problem(f"it is cut short: the header promises {self.count:,} points")
        return offset


def _record_type(path: Path, element: PlyElement, order: str) -> np.dtype[np.void]:
    for kind, name in element.properties:
        if kind not in TYPES:
            raise FarfieldError(
                f"{path}: the {element.name} property `{name}` has the type `{kind}`, "
                "which cannot be read"
            )
    return np.dtype(
        [(f"f{index}", order + TYPES[kind]) for index, (kind, _) in enumerate(element.properties)]
    )
