"""The one part of a `vectors` node: its primitives, and the features that they belong to."""

import json
from collections.abc import Collection, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import zstandard

from farfield.aliases import Array, Floats32, Ints, Row, Rows
from farfield.catalog.compression import decompress
from farfield.catalog.streams import StreamReader, pack_streams

POOL = "vectors"

FILL, LINE, OUTLINE, DOT, MARKER = range(5)
"""What a primitive is. A `DOT` is a point of unknown height, which can only be draped."""

ROLES = {"lines": {LINE}, "polygons": {FILL, OUTLINE}, "points": {DOT, MARKER}}

PRIMITIVE = np.dtype(
    [
        ("a", "<f4", 2),  # metres from the node's origin
        ("b", "<f4", 2),
        ("c", "<f4", 2),  # a triangle's third corner, or the heights of `a` and `b`
        ("along", "<f4"),  # metres from the start of its line to `a`
        ("style", "<u4"),  # its role; a colour's number << 8; a width as a half float << 16
    ]
)
UNIT_WIDTH = 0x3C00 << 16
HIDDEN = 255
"""The role of a primitive that the filter leaves out."""

FEATURE = np.dtype(
    [
        ("key", "<i8"),  # the same in every node
        ("anchor", "<f8", 3),  # where its label goes; z is NaN if no terrain lies there
        ("size", "<f8"),  # its length, or the root of its area
    ]
)
ID = "\0id"
"""The column of ids, under a name that no attribute has."""

FAN = 8
BOX_LEVELS = 4
"""Boxes are around 1, 8, 64 and 512 primitives. See spirv/vectors/walk.glsl."""
VECTOR_BYTES = 16
_BOX_BYTES, _BOX_RANGE, _EMPTY = 8, 32_000, -32_768
_LARGEST_COLUMN = 1 << 28


def box_counts(primitives: int) -> list[int]:
    """Of each level, from the finest, padded to whole families."""
    return [FAN * -(-primitives // FAN ** (level + 1)) for level in range(BOX_LEVELS)]


def decoded_size(primitives: int) -> int:
    boxes = _BOX_BYTES * sum(box_counts(primitives))
    return primitives * PRIMITIVE.itemsize + VECTOR_BYTES + boxes


def pack_tile(
    primitives: Rows, owners: Ints, features: Rows, columns: Mapping[str, Array]
) -> bytes:
    """`owners` are the primitives' rows of `features`. Store the result with `effort=0`."""
    numbers = primitives.view("<f4").reshape(len(primitives), -1)[:, :7]
    blocks = [
        pack_streams(numbers.T, primitives["style"].astype("u1"), owners.astype("<u4")),
        pack_streams(features.view("<u8").reshape(len(features), -1).T),
        *(zstandard.compress(json.dumps(each.tolist()).encode()) for each in columns.values()),
    ]
    head = json.dumps([list(columns), [len(block) for block in blocks]]).encode()
    return b"".join([len(head).to_bytes(4, "little"), head, *blocks])


class VectorTile:
    """Unpacks only what is asked for. Anything malformed raises `ValueError`.

    A part's `shape` counts its primitives, its features, its triangles and its markers. Triangles
    come first, and markers last.
    """

    def __init__(self, part: Row, data: bytes) -> None:
        self.count, self.feature_count, triangles, markers = part["shape"].tolist()
        if triangles + markers > self.count or decoded_size(self.count) != part["decoded_size"]:
            raise ValueError("the counts of a tile of vectors disagree")
        start = 4 + int.from_bytes(data[:4], "little")
        try:
            names, sizes = json.loads(data[4:start])
            ends = np.cumsum([start, *sizes]).tolist()
            self._blocks = [data[a:b] for a, b in pairwise(ends)]
            self._frames = dict(zip(names, self._blocks[2:], strict=True))
            self._geometry, self._features = self._blocks[:2]
        except TypeError as error:
            raise ValueError("a tile of vectors has no valid header") from error
        self._columns: dict[str, list[Any]] = {}

    @property
    def names(self) -> list[str]:
        return [name for name in self._frames if name != ID]

    @cached_property
    def geometry(self) -> tuple[Rows, Ints]:
        """The primitives, each with only its role for a style; and their features' rows."""
        streams, primitives = StreamReader(self._geometry), np.empty(self.count, PRIMITIVE)
        numbers = streams.take("<f4", 7, self.count)
        primitives.view("<f4").reshape(self.count, 8)[:, :7] = numbers.T
        primitives["style"] = streams.take("u1", self.count)
        owners = streams.take("<u4", self.count).astype(np.int64)
        if (owners >= self.feature_count).any() or (primitives["style"] > MARKER).any():
            raise ValueError("a primitive's feature or role is out of range")
        return primitives, owners

    @cached_property
    def features(self) -> Rows:
        words = StreamReader(self._features).take("<u8", FEATURE.itemsize // 8, self.feature_count)
        return np.ascontiguousarray(words.T).view(FEATURE).ravel()

    def column(self, name: str) -> list[Any]:
        """A JSON value for each feature; None throughout if none has the attribute."""
        if name not in self._frames:
            return [None] * self.feature_count
        if name not in self._columns:
            values = json.loads(decompress(self._frames[name], None, _LARGEST_COLUMN, "a column"))
            if not isinstance(values, list) or len(values) != self.feature_count:
                raise ValueError("a column is not as long as its table")
            self._columns[name] = values
        return self._columns[name]


def with_boxes(primitives: Rows, draped: Collection[int] = range(MARKER + 1)) -> Array:
    """What the pool holds: the primitives; the boxes' units in a metre; and each level's boxes.

    A box is its middle and half its sides, in 16 bits each. Only `draped` roles are in any.
    """
    roles, a, b = primitives["style"] & 255, primitives["a"], primitives["b"]
    corners = np.stack([a, b, np.where((roles == FILL)[:, None], primitives["c"], a)])
    scale = np.float32(_BOX_RANGE / np.abs(corners).max(initial=1.0))
    corners *= scale
    # Negated maxima let one reduction find all four sides.
    sides = np.hstack([corners.min(axis=0), -corners.max(axis=0)])
    sides[~np.isin(roles, list(draped))] = np.inf
    levels = []
    for count in box_counts(len(primitives)):
        sides = np.vstack([sides, np.full((count - len(sides), 4), np.inf, np.float32)])
        levels.append(_centred(sides))
        sides = np.minimum.reduce([sides[first::FAN] for first in range(FAN)])
    # The signs tell which diagonal of its box a segment is, and that a triangle is none.
    own, run = levels[0][: len(primitives)], np.sign(corners[1] - corners[0])
    own[:, 3] = np.where(run[:, 0] * run[:, 1] < 0, -own[:, 3], own[:, 3])
    own[:, 2] = np.where((roles == FILL) & (own[:, 2] >= 0), -1 - own[:, 2], own[:, 2])
    parts = primitives, np.full(4, scale, np.float32), *levels
    return np.concatenate([each.view(np.uint8).ravel() for each in parts])


def _centred(sides: Floats32) -> Array:
    empty = np.isinf(sides[:, :1])
    low, high = np.split(np.where(empty, np.float32(0), sides) / 2, 2, axis=1)
    return np.where(empty, _EMPTY, np.hstack([low - high, -high - low]).round()).astype("<i2")


def decode(part: Row, data: bytes) -> Array:
    """In one style. The pass gives each feature its own."""
    primitives = VectorTile(part, data).geometry[0]
    primitives["style"] |= UNIT_WIDTH
    return with_boxes(primitives)
