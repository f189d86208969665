"""Parses the WKB that GDAL gives, including the surfaces that GEOS lacks."""

import struct

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Array

_POLYGON, _MULTIPOLYGON, _COLLECTION = 3, 6, 7
_SAME_LAYOUT = {15: _MULTIPOLYGON, 16: _MULTIPOLYGON, 17: _POLYGON}
"""A polyhedral surface, a TIN and a triangle differ from these only in their type code."""
_HAS_Z = 0x80000000


def parse(cells: Array) -> NDArray[np.object_]:
    shapes: NDArray[np.object_] = shapely.from_wkb(cells, on_invalid="fix")
    for row in np.flatnonzero(shapely.is_missing(shapes)).tolist():
        if cells[row]:
            shapes[row] = shapely.from_wkb(_as_polygons(cells[row]), on_invalid="fix")
    return shapes


def _as_polygons(cell: bytes) -> bytes:
    """Rewrite type codes, up to the first part that is not made of polygons."""
    data, at = bytearray(cell), 0
    while at + 9 <= len(data):
        order = "<" if data[at] else ">"
        code, count = struct.unpack_from(f"{order}II", data, at + 1)
        axes, stated = divmod(code & ~_HAS_Z, 1000)  # ISO: 1 is z, 2 is m, and 3 is both.
        kind = _SAME_LAYOUT.get(stated, stated)
        if kind not in (_POLYGON, _MULTIPOLYGON, _COLLECTION):
            break
        struct.pack_into(f"{order}I", data, at + 1, code - stated + kind)
        point_bytes = 8 * (2 + axes.bit_count() + bool(code & _HAS_Z))
        at += 9
        for _ in range(count if kind == _POLYGON else 0):
            at += 4 + point_bytes * struct.unpack_from(f"{order}I", data, at)[0]
    return bytes(data)
