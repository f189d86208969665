"""Reads an OBJ file of any size, a few megabytes at a time. Polygons are cut into fans."""

import re
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from farfield import text
from farfield.aliases import Array, Bytes, Ints, Mask
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage, ModelMaterial
from farfield.sources.models.obj import read_materials
from farfield.sources.photogrammetry import scanning
from farfield.sources.photogrammetry.photographs import photograph_of
from farfield.sources.photogrammetry.scanning import NEWLINE, SPACE, DiskRows
from farfield.sources.photogrammetry.triangles import TexturedTriangles

_NAMING = re.compile(rb"(usemtl|mtllib)(?:[ \t]+(.*?))?(?: #.*)?\s*")
_MOST_UNUSED = 0.02
"""Of the vertices of a whole file. Faces come last, so one that is cut short leaves more."""


def read_obj(path: Path, finder: FileFinder, encoding: str | None) -> Iterator[TexturedTriangles]:
    """In the file's own coordinates."""
    with path.open("rb") as file, TemporaryFile() as vertices, TemporaryFile() as uv:
        tables = DiskRows(vertices, np.float64, 6), DiskRows(uv, np.float32, 2)
        reader, found = _ObjReader(path, finder, encoding, *tables), False
        for chunk in scanning.whole_lines(file):
            for batch in reader.read(_Lines(chunk)):
                found = True
                yield batch
        if not tables[0].count:
            return
        if not found:
            raise ValueError("it has vertices but no faces")
        file.seek(-1, 2)
        if file.read(1) in b"0123456789 " and reader.unused_share > _MOST_UNUSED:
            raise ValueError(
                f"its last line has no end, and {reader.unused_share:.0%} of its vertices no face"
            )


class _Lines:
    def __init__(self, chunk: bytes) -> None:
        chunk = chunk.removeprefix(b"\xef\xbb\xbf")
        if chunk.startswith((b" ", b"\t")) or b"\n " in chunk or b"\n\t" in chunk:
            chunk = re.sub(rb"(?m)^[ \t]+", b"", chunk)
        self.text = np.frombuffer(chunk, np.uint8)
        self.ends = np.flatnonzero(self.text == NEWLINE) + 1
        self.lengths = np.diff(self.ends, prepend=0)
        self.starts = self.ends - self.lengths

    def starting(self, word: bytes) -> Mask:
        found = self.text.take(self.starts + len(word), mode="clip") <= SPACE
        for at, letter in enumerate(word):
            found &= self.text.take(self.starts + at, mode="clip") == letter
        return np.asarray(found)

    def rests(self, lines: Mask, skipped: int) -> Bytes:
        """These lines without their first letters and their comments."""
        chosen, lengths = self.text[np.repeat(lines, self.lengths)], self.lengths[lines]
        for at in range(skipped):
            chosen[np.cumsum(lengths) - lengths + at] = SPACE
        if (chosen == ord("#")).any():
            return np.frombuffer(re.sub(rb"#.*", b"", chosen.tobytes()), np.uint8).copy()
        return np.asarray(chosen)


class _ObjReader:
    def __init__(
        self, path: Path, finder: FileFinder, encoding: str | None, vertices: DiskRows, uv: DiskRows
    ) -> None:
        self._path, self._finder, self._encoding = path, finder, encoding
        self._vertices, self._uv = vertices, uv
        self._materials: dict[str, ModelMaterial] = {}
        self._lost_library: str | None = None
        self._material = b""
        self._used = np.zeros(0, np.bool_)

    @property
    def unused_share(self) -> float:
        return 1 - float(self._used.mean())

    def read(self, lines: _Lines) -> Iterator[TexturedTriangles]:
        is_vertex, is_uv, is_face = map(lines.starting, (b"v", b"vt", b"f"))
        vertices_before = (self._vertices.count + np.cumsum(is_vertex))[is_face]
        uv_before = (self._uv.count + np.cumsum(is_uv))[is_face]
        self._vertices.append(_vertices(lines.rests(is_vertex, 1)))
        self._uv.append(_columns(*scanning.numbers(lines.rests(is_uv, 2), np.float64), 2, 1))
        self._used = np.pad(self._used, (0, self._vertices.count - len(self._used)))
        names, material_of = self._materials_of(lines)
        if not is_face.any():
            return
        vertex, uv, sides = _faces(lines.rests(is_face, 1))
        if sides[-1] < 3:
            raise ValueError("a face has fewer than three corners")
        vertex = np.where(vertex < 0, vertex + np.repeat(vertices_before, sides), vertex - 1)
        is_mapped = uv != 0
        uv = np.where(uv < 0, uv + np.repeat(uv_before, sides), uv - 1)
        corners, polygon = scanning.fans(sides)
        groups = 2 * material_of[is_face][polygon] + is_mapped[corners].all(axis=1)
        order = np.argsort(groups, kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
            number, mapped = divmod(int(groups[rows[0]]), 2)
            own = corners[rows]
            yield self._batch(names[number], vertex[own], uv[own] if mapped else None)

    def _materials_of(self, lines: _Lines) -> tuple[list[bytes], Ints]:
        """The materials' names, and each line's number among them."""
        naming = lines.starting(b"usemtl") | lines.starting(b"mtllib")
        numbers = {self._material: 0}
        current = [0]
        for start, end in zip(lines.starts[naming], lines.ends[naming], strict=True):
            if found := _NAMING.fullmatch(lines.text[start:end].tobytes()):
                if found[1] == b"usemtl":
                    self._material = found[2] or b""
                else:
                    self._add_library(text.decode(found[2] or b"", self._encoding))
            current.append(numbers.setdefault(self._material, len(numbers)))
        return list(numbers), np.array(current)[np.cumsum(naming)]

    def _add_library(self, name: str) -> None:
        whole = self._finder.find(name, ".mtl")
        found = [whole] if whole else [self._finder.find(each, ".mtl") for each in name.split()]
        for path in filter(None, found):
            self._materials |= read_materials(path.read_bytes(), self._encoding)
        if not any(found):
            self._lost_library = name

    def _batch(self, name: bytes, triangles: Ints, uv: Ints | None) -> TexturedTriangles:
        used, triangles = scanning.used_vertices(triangles)
        vertices = self._vertices.take(used)
        self._used[used] = True
        lost = ModelImage(self._lost_library) if self._lost_library else None
        material = self._materials.get(text.decode(name, self._encoding), ModelMaterial(image=lost))
        if material.image and uv is not None:
            photograph = photograph_of(material.image, self._finder, self._path)
            return TexturedTriangles(vertices[:, :3], triangles, self._uv.take(uv), photograph)
        colors: Array | None = vertices[:, 3:]
        if np.isnan(vertices[:, 3:]).all():
            colors = None if material.color is None else material.color[:3]
        if colors is not None:
            colors = np.rint(255 * np.nan_to_num(colors, nan=0.75).clip(0, 1)).astype(np.uint8)
        return TexturedTriangles(vertices[:, :3], triangles, colors=colors)


def _columns(values: Array, counts: Ints, width: int, required: int) -> Array:
    """The first numbers of each line, with 0 for those that it lacks."""
    if (counts < required).any():
        raise ValueError("a vertex has too few numbers")
    places = (np.cumsum(counts) - counts)[:, None] + np.arange(width)
    return np.where(np.arange(width) < counts[:, None], values.take(places, mode="clip"), 0)


def _vertices(lines: Bytes) -> Array:
    """x, y, z, and a colour from 0 to 1 or else NaN."""
    values, counts = scanning.numbers(lines, np.float64)
    rows = _columns(values, counts, 6, 3)
    if rows[:, 3:].max(initial=0) > 1.5:
        rows[:, 3:] /= 255
    rows[counts < 6, 3:] = np.nan
    return rows


def _faces(lines: Bytes) -> tuple[Ints, Ints, Ints]:
    """Each corner's vertex and texture coordinate as written, or 0; each face's corners."""
    lines = np.frombuffer(lines.tobytes().replace(b"//", b"/0/"), np.uint8).copy()
    starts = scanning.word_starts(lines)
    sides = scanning.count_by_line(lines, starts)
    lines[lines == ord("/")] = SPACE
    values, counts = scanning.numbers(lines, np.int64)
    each = counts // np.maximum(sides, 1)
    if (each * sides != counts).any() or ((each == 0) & (sides > 0)).any():
        raise ValueError("a face's corners are not alike")
    widths = np.repeat(each, sides)
    first = np.cumsum(widths) - widths
    return values[first], np.where(widths > 1, values.take(first + 1, mode="clip"), 0), sides
