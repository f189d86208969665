"""Packs a tile's slices as the shaders read them: one word a texel, its heights, its coverage."""

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes
from farfield.catalog.vegetation.slices import SET_SIDE
from farfield.jit import kernel
from farfield.render.coverage import pack_coverage

_ROWS = 3 * SET_SIDE
_HEIGHT_ROWS = 4
PACKED_SIZE = SET_SIDE, _ROWS + _HEIGHT_ROWS + _ROWS // 8


def packed_slices(sheet: Bytes) -> Bytes:
    words = np.empty(PACKED_SIZE[::-1], np.uint32)
    _pack_texels(sheet, words[:_ROWS])
    words[_ROWS : _ROWS + _HEIGHT_ROWS] = sheet[_ROWS:].view(np.uint32).reshape(_HEIGHT_ROWS, -1)
    pack_coverage(sheet[:_ROWS, :SET_SIDE, 3], words[_ROWS + _HEIGHT_ROWS :].reshape(-1))
    return words.view(np.uint8)


@kernel
def _pack_texels(sheet: Bytes, words: NDArray[np.uint32]) -> None:
    """From the lowest bit: 6, 7 and 6 of colour; 4, 4 and 3 of the normal; 2 of leaf."""
    for row in range(_ROWS):
        for column in range(SET_SIDE):
            colour, second = sheet[row, column], sheet[row, column + SET_SIDE]
            words[row, column] = (
                (colour[0] * 63 + 127) // 255
                | (colour[1] * 127 + 127) // 255 << 6
                | (colour[2] * 63 + 127) // 255 << 13
                | (second[0] * 15 + 127) // 255 << 19
                | (second[1] * 15 + 127) // 255 << 23
                | (second[2] * 7 + 127) // 255 << 27
                | (second[3] * 3 + 127) // 255 << 30
            )
