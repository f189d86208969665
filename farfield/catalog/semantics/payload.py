"""The parts of a semantics node, which is a tile of features. None of them goes to the GPU.

x and y count from the node's origin, and heights are the scene's. Every table is sorted by `owner`,
a row of the tile's features.
"""

import zlib
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Row, Rows

TILE_LEVEL = 8
UNBOUNDED = 12_000.0
"""The height of a proxy that has no top; the negative of that of one with no bottom."""

ABOVE_GROUND = 0.3
"""A proxy's margin starts so far up, so that the ground beside a building is not part of it."""

DRAWN = 1
"""Feature flag: a mesh draws this very solid."""
AREA = 2
"""Feature flag: it is a piece of the ground, with all that stands there."""
OPENS = 4
"""Feature flag: it is part of a surface model, which has no ground under it."""

FEATURE = np.dtype(
    [
        ("low", "<f4", 3),  # of its own solid and its parts', not inflated
        ("high", "<f4", 3),
        ("ground", "<f4"),  # NaN if unknown
        ("top", "<f4"),  # where what is drawn ends, even if the proxy does not
        ("margin", "<f4"),
        ("parent", "<i4"),  # an earlier row, or -1
        ("flags", "<u4"),
    ]
)

PIECE = np.dtype(
    [
        ("corners", "<f4", (3, 3)),
        ("base", "<f4"),  # the solid reaches down to here under the triangle; infinite if not
        ("owner", "<i4"),
        ("face", "<i4"),  # counted within the owner
        ("surface", "u1"),  # an index of SURFACES
        ("walls", "u1"),  # bit i: a wall hangs from the edge that starts at corner i
    ]
)
"""A triangle. A footprint is stored as its roof alone, and extruded when it is needed."""

RIM = np.dtype(
    [
        ("ends", "<f4", (2, 3)),  # at the ground's height, with the opening to the left
        ("tops", "<f4", 2),  # the surface model's heights there
        ("owner", "<i4"),
    ]
)

WALL, ROOF, GROUND = range(3)
SURFACES: tuple[str, ...] = (
    *("WallSurface", "RoofSurface", "GroundSurface", "Window", "Door", "ClosureSurface"),
    *("OuterCeilingSurface", "OuterFloorSurface", "Surface"),
)

FEATURES, PIECES, FLOORS, RIMS, RECORDS = range(5)
"""Slots. `FLOORS` and `RIMS` close openings. `RECORDS` has a JSON line of id, type, attributes."""
POOLS = ("features", "pieces", "floors", "rims", "records")
DTYPES = (FEATURE, PIECE, PIECE, RIM, np.dtype(np.uint8))

ID_INDEX = np.dtype([("hash", "<u4"), ("node", "<i4"), ("row", "<i4")])
"""A shard's array `ids`, which finds a feature without reading the tiles."""


def id_hashes(ids: Iterable[str]) -> NDArray[np.uint32]:
    return np.array([zlib.crc32(each.encode("utf-8", "replace")) for each in ids], np.uint32)


def decode(part: Row, data: bytes) -> Rows:
    """A part's shape is its own count of rows, and the tile's count of features."""
    slot, features = int(part["form"]), int(part["shape"][1])
    if slot >= len(DTYPES):
        raise ValueError("a part is of an unknown form")
    if len(data) != part["decoded_size"]:
        raise ValueError("a part is not of its stated size")
    rows: Rows = np.frombuffer(data, DTYPES[slot])
    valid: bool | np.bool_
    if slot == FEATURES:
        parent = rows["parent"]
        valid = len(rows) == features and ((parent >= -1) & (parent < np.arange(features))).all()
        valid = valid and all(np.isfinite(rows[key]).all() for key in ("low", "high", "margin"))
    elif slot == RECORDS:
        valid = data.count(b"\n") + 1 == features
    else:
        steps = np.diff(rows["owner"].astype(np.int64), prepend=0, append=features - 1)
        positions = rows["ends" if slot == RIMS else "corners"]
        valid = (steps >= 0).all() and np.isfinite(positions).all()
    if not valid:
        raise ValueError(f"a tile's {POOLS[slot]} are malformed")
    return rows
