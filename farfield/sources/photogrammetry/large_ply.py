"""Reads the faces of a text or binary PLY file of any size, with their textures or colours."""

import struct
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile
from typing import IO

import numpy as np

from farfield.aliases import Array, Ints
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage
from farfield.sources.photogrammetry import scanning
from farfield.sources.photogrammetry.photographs import photograph_of
from farfield.sources.photogrammetry.scanning import CHUNK_BYTES, DiskRows
from farfield.sources.photogrammetry.triangles import Photograph, TexturedTriangles
from farfield.sources.points.base import CHANNELS, roles_by_name
from farfield.sources.points.ply import BYTE_ORDERS, TYPES, PlyElement, PlyHeader, read_header

Records = dict[str, Array]
"""Values by property. Those of lists follow each other, and `_LENGTH + name` has their lengths."""

_LENGTH = " "
_UV_NAMES = ("s", "t"), ("u", "v"), ("texture_u", "texture_v"), ("texture_s", "texture_t")


def read_ply(path: Path, finder: FileFinder) -> Iterator[TexturedTriangles]:
    """In the file's own coordinates."""
    header = read_header(path)
    if header.rows("vertex") and not header.rows("face"):
        raise ValueError("it has vertices but no faces")
    photographs = [photograph_of(ModelImage(name), finder, path) for name in header.textures]
    with path.open("rb") as file, TemporaryFile() as stored:
        file.seek(header.size)
        vertices = DiskRows(stored, np.float64, 8)
        reader = _text_records if header.encoding == "ascii" else _binary_records
        for element, records in reader(file, header):
            if element.name == "vertex":
                vertices.append(_vertices(element, records))
            elif element.name == "face":
                yield from _batches(element, records, vertices, photographs)


def _cut_short(element: PlyElement) -> ValueError:
    return ValueError(f"its header promises {element.rows:,} of `{element.name:.40}`")


def _text_records(file: IO[bytes], header: PlyHeader) -> Iterator[tuple[PlyElement, Records]]:
    chunks, values, counts = scanning.whole_lines(file), np.zeros(0), np.zeros(0, np.int64)
    for element in header.elements:
        left = element.rows if element.properties else 0
        while left:
            if not len(counts):
                if (chunk := next(chunks, None)) is None:
                    raise _cut_short(element)
                values, counts = scanning.numbers(np.frombuffer(chunk, np.uint8), np.float64)
                counts = counts[counts > 0]
                continue
            ends = np.cumsum(counts[:left])
            records, reached = _walk(element, values, ends - counts[:left], None)
            if (reached > ends).any():
                raise ValueError(f"a line of `{element.name:.40}` has too few numbers")
            yield element, records
            values, counts, left = values[ends[-1] :], counts[len(ends) :], left - len(ends)


def _binary_records(file: IO[bytes], header: PlyHeader) -> Iterator[tuple[PlyElement, Records]]:
    order = BYTE_ORDERS[header.encoding]
    for element in header.elements:
        left = element.rows if element.properties else 0
        while left:
            data = np.frombuffer(file.read(CHUNK_BYTES), np.uint8)
            if not len(first := _ends(element, data, order, 1)):
                raise _cut_short(element)
            # Records are mostly of one size, which spares going through them one by one.
            ends = first[0] * np.arange(1, min(left, len(data) // first[0]) + 1)
            try:
                records, reached = _walk(element, data, ends - first[0], order)
            except (ValueError, IndexError):
                reached = -ends
            if (reached != ends).any():
                ends = _ends(element, data, order, left)
                records, _ = _walk(element, data, np.append(0, ends[:-1]), order)
            yield element, records
            file.seek(int(ends[-1]) - len(data), 1)
            left -= len(ends)


def _type(name: str, order: str) -> np.dtype[np.generic]:
    if name not in TYPES:
        raise ValueError(f"a property has the type `{name:.40}`")
    return np.dtype(order + TYPES[name])


def _ends(element: PlyElement, data: Array, order: str, most: int) -> Ints:
    """Where each of the whole records ends."""
    steps: list[tuple[struct.Struct | None, int]] = []
    for kind, name in element.properties:
        length, item = element.lists[name] if kind == "list" else ("", kind)
        counter = (
            struct.Struct(order + _type(length, "=").char.replace("l", "q")) if length else None
        )
        steps.append((counter, _type(item, order).itemsize))
    ends, at = list[int](), 0
    while len(ends) < most:
        for counter, size in steps:
            if counter and at + counter.size <= len(data):
                at += counter.size + size * max(int(counter.unpack_from(data.data, at)[0]), 0)
            else:
                at += counter.size if counter else size
        if at > len(data):
            break
        ends.append(at)
    return np.array(ends, np.int64)


def _walk(element: PlyElement, data: Array, at: Ints, order: str | None) -> tuple[Records, Ints]:
    """The records that start at these bytes or, with no byte order, numbers; and their ends."""

    def values_of(kind: str) -> tuple[Array, int]:
        if order is None:
            return data, 1
        size = (stored := _type(kind, order)).itemsize
        return np.ndarray(max(len(data) - size + 1, 0), stored, data.data, strides=(1,)), size

    records: Records = {}
    for kind, name in element.properties:
        values, size = values_of(element.lists[name][0] if kind == "list" else kind)
        records[name], at = values[at], at + size
        if kind == "list":
            lengths = records[_LENGTH + name] = records[name].astype(np.int64)
            if not 0 <= lengths.min() <= lengths.max() <= len(data) >= lengths.sum():
                raise ValueError("a list is longer than the file")
            values, size = values_of(element.lists[name][1])
            starts = np.repeat(at - size * (np.cumsum(lengths) - lengths), lengths)
            records[name], at = values[starts + size * np.arange(len(starts))], at + size * lengths
    return records, at


def _scalars(element: PlyElement) -> dict[str, tuple[str, str]]:
    """The type and the name of each property that has a role, such as "red"."""
    plain = [each for each in element.properties if each[0] != "list"]
    return {role: plain[at] for role, at in roles_by_name(name for _, name in plain).items()}


def _colors(element: PlyElement, records: Records) -> Array | None:
    """From 0 to 255."""
    roles = _scalars(element)
    if not all(channel in roles for channel in CHANNELS):
        return None
    colors = np.column_stack([records[roles[channel][1]] for channel in CHANNELS]).astype(float)
    if _type(roles[CHANNELS[0]][0], "=").kind == "f" and colors.max() <= 1.5:
        return np.asarray(colors * 255)
    return np.asarray(colors / 257 if colors.max() > 255 else colors)


def _vertices(element: PlyElement, records: Records) -> Array:
    """x, y, z, u, v, red, green and blue, with NaN for what the file lacks."""
    roles = _scalars(element)
    if not {"x", "y", "z"} <= roles.keys():
        raise ValueError("its vertices have no x, y and z")
    uv = next((pair for pair in _UV_NAMES if set(pair) <= records.keys()), ())
    columns = [records[name] for name in (*(roles[axis][1] for axis in "xyz"), *uv)]
    rows = np.full((len(columns[0]), 8), np.nan)
    rows[:, : len(columns)] = np.column_stack(columns)
    if (colors := _colors(element, records)) is not None:
        rows[:, 5:] = colors
    return rows


def _batches(
    element: PlyElement, records: Records, vertices: DiskRows, photographs: list[Photograph]
) -> Iterator[TexturedTriangles]:
    name = next((name for name in element.lists if name.lower().startswith("vertex_ind")), None)
    if name is None:
        raise ValueError("its faces have no `vertex_indices`")
    sides = records[_LENGTH + name]
    corners, polygon = scanning.fans(sides)
    image = records.get("texnumber", np.zeros(len(sides))).astype(np.int64)
    face_colors, uv = _colors(element, records), None
    if (lengths := records.get(_LENGTH + "texcoord")) is not None and lengths.any():
        image[lengths != 2 * sides] = -1
        shift = (np.cumsum(lengths) - lengths - 2 * (np.cumsum(sides) - sides))[polygon]
        places = (2 * corners + shift[:, None])[..., None] + (0, 1)
        uv = records["texcoord"].take(places, mode="clip")
    image = image.clip(-1, len(photographs))[polygon]
    for number in np.unique(image).tolist():
        own = image == number
        used, triangles = scanning.used_vertices(records[name][corners[own]].astype(np.int64))
        rows = vertices.take(used)
        mapping = rows[:, 3:5][triangles] if uv is None else uv[own]
        positions, colors = rows[:, :3], rows[:, 5:]
        if 0 <= number < len(photographs) and not np.isnan(mapping).all():
            mapping = mapping.astype(np.float32)
            yield TexturedTriangles(positions, triangles, mapping, photographs[number])
            continue
        if face_colors is not None and np.isnan(colors).all():
            positions = positions[triangles.ravel()]
            colors = np.repeat(face_colors[polygon[own]], 3, axis=0)
            triangles = np.arange(triangles.size).reshape(-1, 3)
        rounded = np.rint(np.nan_to_num(colors).clip(0, 255)).astype(np.uint8)
        yield TexturedTriangles(
            positions, triangles, colors=None if np.isnan(colors).all() else rounded
        )
