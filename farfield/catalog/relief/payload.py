"""Relief maps. Slot 0 is a node's zenithal map, and the others have their direction.

A node's `origin` and `scale` give its space: x and y in zenithal texels, z in height steps. Every
map is a height field in it: an oblique one after shearing along its direction.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from farfield.aliases import Array, Floats, Floats32, Ints, Row

POOL = "relief"
ZENITHAL, OBLIQUE = range(2)
"""A part's form."""

SIDE = 160
"""A cell is 128 texels wide; the rest is for the buildings that overhang it."""
LEVELS = 6
LAYER = SIDE + SIDE // 2, SIDE
"""A zenithal map has its pyramid of maxima to its right."""
TOP_STEP = 1023

# A node's `extra`.
BOX = slice(0, 4)
"""West, south, east and north of what the zenithal map holds, in texels."""
TOP = 4
WALL_COLOUR = slice(5, 8)
OUTLINE = 8
"""Metres around the buildings, in the finest maps under the node."""
RAISED = 9
"""Metres by which its maps are too high, to make up for the walls that they have lost."""

# A normal's code is its bearing + BEARINGS * its tilt from the zenith.
BEARINGS, TILTS = 24, 5
# Bits of a texel on the GPU. Height leads, so the greatest texel is the highest.
_FIELDS = {"height": (22, 10), "red": (17, 5), "green": (12, 5), "blue": (7, 5), "normal": (0, 7)}


class ReliefMap(NamedTuple):
    """Rows run north."""

    height: Ints
    """In steps; 0 where there is nothing."""
    colour: Floats32
    """Linear albedo."""
    normal: Ints


def encode(relief: ReliefMap) -> bytes:
    """Planes of bytes, each row as differences, which is what zstd does best on."""
    height = np.diff(relief.height, axis=1, prepend=0).astype("<u2")
    roots = np.sqrt(relief.colour.clip(0, 1)).transpose(2, 0, 1) * 31
    # Rounded as differences from green, so that greys stay grey.
    colour = (np.rint(roots - roots[1]) + np.rint(roots[1])).clip(0, 31)
    filled = relief.height > 0
    planes = [height & 255, height >> 8, *(colour * filled), relief.normal * filled]
    return np.array(planes, np.uint8).tobytes()


def read_map(data: bytes) -> ReliefMap:
    fields = _fields(data)
    colour = np.stack([fields[name] for name in ("red", "green", "blue")], axis=2) / np.float32(31)
    height, normal = (fields[name].astype(np.int64) for name in ("height", "normal"))
    return ReliefMap(height, (colour**2).astype(np.float32), normal)


def decode(part: Row, data: bytes) -> NDArray[np.uint32]:
    fields = _fields(data)
    texels = np.zeros((SIDE, SIDE), np.uint32)
    for name, (shift, _) in _FIELDS.items():
        texels |= fields[name] << shift
    if part["form"] != ZENITHAL:
        return texels
    layer = np.zeros(LAYER[::-1], np.uint32)
    layer[:, :SIDE] = texels
    for _ in range(1, LEVELS):
        top = SIDE - len(texels)
        rows = np.maximum(texels[::2], texels[1::2])
        texels = np.maximum(rows[:, ::2], rows[:, 1::2])
        layer[top : top + len(texels), SIDE : SIDE + len(texels)] = texels
    return layer


def shear(direction: Array, scale: Array, top: ArrayLike) -> Floats:
    """For each axis the a, b, c of a map's texel a * x + b * z + c, as (..., 2, 3).

    It shrinks the map just enough to hold all of the node's space up to `top`.
    """
    lean = direction[..., :2] / direction[..., 2:] * scale[..., 2:] / scale[..., :2]
    reach = lean * np.asarray(top)[..., None]
    fit = SIDE / (SIDE + np.abs(reach))
    return np.stack([fit, -fit * lean, fit * np.maximum(reach, 0)], axis=-1).astype(np.float64)


def normal_codes(normals: Array) -> Ints:
    bearing = np.rint(np.arctan2(normals[..., 1], normals[..., 0]) / (2 * np.pi) * BEARINGS)
    tilt = np.rint(np.arccos(normals[..., 2].clip(0, 1)) / (np.pi / 2) * (TILTS - 1))
    codes: Ints = (bearing % BEARINGS * (tilt > 0) + BEARINGS * tilt).astype(np.int64)
    return codes


def _fields(data: bytes) -> dict[str, NDArray[np.uint32]]:
    if len(data) != 6 * SIDE * SIDE:
        raise ValueError("a relief map is of the wrong size")
    low, high, *rest = np.frombuffer(data, np.uint8).reshape(6, SIDE, SIDE).astype(np.uint32)
    planes = [np.cumsum(low | high << 8, axis=1, dtype=np.uint32), *rest]
    return {
        name: plane & np.uint32(2**bits - 1)
        for (name, (_, bits)), plane in zip(_FIELDS.items(), planes, strict=True)
    }
