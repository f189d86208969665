"""Packs a binary alpha channel for `coverage_at` in `spirv/include/sheets.glsl`.

An alpha test waits for memory, so it reads half a byte a texel, in tiles of 8 x 8.
"""

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes
from farfield.jit import kernel


@kernel
def pack_coverage(alpha: Bytes, words: NDArray[np.uint32]) -> None:
    """Gives each texel a bit for each of the 2 x 2 from it on. Alpha is 0 or 255."""
    rows, columns = alpha.shape
    for row in range(rows):
        below = min(row + 1, rows - 1)
        for tile in range(columns // 8):
            word = 0
            for i in range(8):
                left, right = 8 * tile + i, min(8 * tile + i + 1, columns - 1)
                upper = (alpha[row, left] & 1) | (alpha[row, right] & 2)
                word |= (upper | (alpha[below, left] & 4) | (alpha[below, right] & 8)) << 4 * i
            words[(row // 8 * (columns // 8) + tile) * 8 + row % 8] = word
