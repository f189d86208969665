"""Codes normal maps as the residuals of a prediction from their neighbours.

Small residuals are exact. Large ones, which come where the ground is rough, are rounded by up to a
third, and the next prediction makes up for it.
"""

import numpy as np

from farfield.aliases import Bytes
from farfield.jit import inlined, kernel

_SIZES = [0, 1, 3, 5, 8, 11, 15, 19, 24, 30, 37, 45, 54, 64, 76, 90, 106, 124, 146, 172, 202, 238]
_RESIDUALS = np.zeros(256, np.int64)
_RESIDUALS[: 2 * len(_SIZES)] = [sign * size for size in _SIZES for sign in (1, -1)]
_CODES = np.abs(np.arange(-512, 512)[:, None] - _RESIDUALS).argmin(axis=1).astype(np.uint8)


@kernel
def transcode(codes: Bytes, texels: Bytes, encode: bool) -> None:
    """Fill in `texels` (row, column, 2) from `codes`; to encode, first choose codes to match."""
    for y in range(texels.shape[0]):
        west = south_west = (128, 128) if y == 0 else _pair(texels, y - 1, 0)
        for x in range(texels.shape[1]):
            south = _pair(texels, y - 1, x) if y else west
            # A slope along x changes least along y, and the other way round.
            guess_x = (2 * west[0] + 4 * south[0] - 2 * south_west[0] + 2) >> 2
            guess_y = (4 * west[1] + 2 * south[1] - 2 * south_west[1] + 2) >> 2
            if encode:
                codes[y, x, 0] = _CODES[texels[y, x, 0] - guess_x + 512]
                codes[y, x, 1] = _CODES[texels[y, x, 1] - guess_y + 512]
            west = (
                min(max(guess_x + _RESIDUALS[codes[y, x, 0]], 0), 255),
                min(max(guess_y + _RESIDUALS[codes[y, x, 1]], 0), 255),
            )
            texels[y, x, 0], texels[y, x, 1] = west
            south_west = south


@inlined
def _pair(texels: Bytes, y: int, x: int) -> tuple[int, int]:
    return np.int64(texels[y, x, 0]), np.int64(texels[y, x, 1])  # type: ignore[return-value]
