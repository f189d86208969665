"""Parses the WKB that GDAL gives, including the shapes that GEOS lacks or refuses."""

import struct
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array

_POLYGON, _MULTILINE, _MULTIPOLYGON, _COLLECTION = 3, 5, 6, 7
_SAME_LAYOUT = {15: _MULTIPOLYGON, 16: _MULTIPOLYGON, 17: _POLYGON}
"""A polyhedral surface, a TIN and a triangle differ from these only in their type code."""
_HAS_Z = 0x80000000
_HEADER_BYTES = 9


class _Header(NamedTuple):
    order: str
    code: int
    kind: int
    size: int
    """How many points, rings or parts follow."""
    point_bytes: int


def parse(cells: Array) -> NDArray[np.object_]:
    shapes: NDArray[np.object_] = shapely.from_wkb(cells, on_invalid="fix")
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if cells[row]:
            is_lines = _header(cells[row], 0).kind == _MULTILINE
            shapes[row] = (_lines if is_lines else _polygons)(cells[row])
    return shapes


def _header(data: bytes | bytearray, at: int) -> _Header:
    order = "<" if data[at] else ">"
    code, count = struct.unpack_from(f"{order}II", data, at + 1)
    axes, kind = divmod(code & ~_HAS_Z, 1000)  # ISO: 1 is z, 2 is m, and 3 is both.
    return _Header(order, code, kind, count, 8 * (2 + axes.bit_count() + bool(code & _HAS_Z)))


def _lines(cell: bytes) -> shapely.Geometry:
    """Without the parts of one point, which a GPS logger leaves when it is paused."""
    parts, at = [], _HEADER_BYTES
    while at < len(cell):
        line = _header(cell, at)
        start, at = at, at + _HEADER_BYTES + line.size * line.point_bytes
        if line.size > 1:
            parts.append(shapely.from_wkb(cell[start:at]))
    return shapely.MultiLineString(parts)


def _polygons(cell: bytes) -> shapely.Geometry | None:
    """Rewrite type codes, up to the first part that is not made of polygons."""
    data, at = bytearray(cell), 0
    while at + _HEADER_BYTES <= len(data):
        order, code, stated, count, point_bytes = _header(data, at)
        kind = _SAME_LAYOUT.get(stated, stated)
        if kind not in (_POLYGON, _MULTIPOLYGON, _COLLECTION):
            break
        struct.pack_into(f"{order}I", data, at + 1, code - stated + kind)
        at += _HEADER_BYTES
        for _ in range(count if kind == _POLYGON else 0):
            at += 4 + point_bytes * struct.unpack_from(f"{order}I", data, at)[0]
    return shapely.from_wkb(bytes(data), on_invalid="fix")
