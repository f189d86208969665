"""Overlay parts: rows of float32 values, with NaN for no data. Their shape is (width, height).

A leaf holds its raster's own cells. Any other node holds two grids over its square: the means of
the values below it, and the commonest of them.

A node's `origin` is the middle of its square, and `scale` half its side. Its `extra` has the
coefficients of `terms` that give a column, and then those that give a row. Its lowest z is above
its highest, which gives it the scene's heights.
"""

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Row

VALUES = "values"
MEANS, MODES = range(2)
"""A node's slots."""
LARGEST_SIDE = 512


def terms(x: Floats, y: Floats) -> Floats:
    """Of a quadratic, at places that run from -1 to 1 across a node."""
    return np.stack([np.ones_like(x), x, y, x * x, x * y, y * y], axis=-1)


def sampled(values: Floats32, mapping: Array, x: Floats, y: Floats) -> Floats32:
    """The cells under such places. `mapping` is a node's `extra`."""
    cells = terms(x, y) @ np.nan_to_num(mapping).reshape(2, 6).T
    cells = np.clip(cells, 0, np.subtract(values.shape[::-1], 1)).astype(np.intp)
    found: Floats32 = values[cells[..., 1], cells[..., 0]]
    return found


def encode(values: Floats32) -> bytes:
    """Each byte of the numbers in a plane of its own, which packs better."""
    return np.ascontiguousarray(values, "<f4").view(np.uint8).reshape(-1, 4).T.tobytes()


def decode(part: Row, data: bytes) -> Array:
    width, height = part["shape"][:2].tolist()
    fits = 2 <= width <= LARGEST_SIDE and 2 <= height <= LARGEST_SIDE
    if not (fits and len(data) == part["decoded_size"] == 4 * width * height):
        raise ValueError(f"an overlay's tile does not hold {width} x {height} values")
    return np.frombuffer(data, np.uint8).reshape(4, -1).T.ravel()
