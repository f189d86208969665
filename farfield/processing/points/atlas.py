"""Packs the quads' textures into an atlas (Wahl, thesis, figure 3.2), and fills the gaps."""

import numpy as np

from farfield.aliases import Bytes, Ints32, Rows
from farfield.jit import inlined, kernel

_BLOCK = 8
"""Texels across a JPEG block."""
_CLEAR, _OPAQUE, _FRINGE = 0, 1, 2


@inlined
def _padded(length: int) -> int:
    return (length + _BLOCK - 1) // _BLOCK * _BLOCK


@kernel
def place_tiles(quads: Rows, skyline: Ints32) -> bool:
    """Skyline packing: give each quad the highest place that its tile fits, the tallest first.

    `skyline` has the rows in use of each column of a square atlas. It changes only if all fit.
    Tiles share no JPEG block, in which each would bleed into the other's edge.
    """
    side, used = len(skyline), skyline.copy()
    for height in range(side, 0, -_BLOCK):
        for index in range(len(quads)):
            quad = quads[index]
            if _padded(quad.size[1]) != height:
                continue
            width, left, top = _padded(quad.size[0]), 0, side
            for x in range(0, side - width + 1, _BLOCK):
                if used[x] < top and (x == 0 or used[x] != used[x - 1]):
                    y = 0
                    for column in range(x, x + width, _BLOCK):
                        y = max(y, used[column])
                    if y < top:
                        left, top = x, y
            if top + height > side:
                return False
            quad.place[0], quad.place[1] = left, top
            for column in range(left, left + width):
                used[column] = top + height
    for column in range(side):
        skyline[column] = used[column]
    return True


@kernel
def fill_atlas(quads: Rows, color: Bytes, light: Bytes, image: Bytes) -> None:
    """Fill `image` with red, green, blue and `light`.

    Filtering reads the texels next to opaque ones, so those get their neighbours' colour. All
    others get their block's mean, which costs next to nothing to store.
    """
    rows, columns = image.shape[:2]
    state, texel = np.zeros((rows, columns), np.uint8), 0
    for index in range(len(quads)):
        quad = quads[index]
        left, top = int(quad.place[0] + 0), int(quad.place[1] + 0)  # As signed numbers.
        right, bottom = left + quad.size[0], top + quad.size[1]
        for y in range(top, bottom):
            for x in range(left, right):
                if color[texel, 3]:
                    for channel in range(3):
                        image[y, x, channel] = color[texel, channel]
                    image[y, x, 3], state[y, x] = light[texel], _OPAQUE
                texel += 1
        for y in range(top, bottom):
            for x in range(left, right):
                if state[y, x] != _CLEAR:
                    continue
                for b in range(max(y - 1, top), min(y + 2, bottom)):
                    for a in range(max(x - 1, left), min(x + 2, right)):
                        if state[b, a] == _OPAQUE and (state[y, x] == _CLEAR or a == x or b == y):
                            state[y, x] = _FRINGE
                            for channel in range(4):
                                image[y, x, channel] = image[b, a, channel]
    mean = np.zeros(4, np.int64)
    for top in range(0, rows, _BLOCK):
        for left in range(0, columns, _BLOCK):
            count = red = green = blue = level = 0
            for y in range(top, min(top + _BLOCK, rows)):
                for x in range(left, min(left + _BLOCK, columns)):
                    if state[y, x] != _CLEAR:
                        count, red, green = count + 1, red + image[y, x, 0], green + image[y, x, 1]
                        blue, level = blue + image[y, x, 2], level + image[y, x, 3]
            if count:
                mean[0], mean[1] = red // count, green // count
                mean[2], mean[3] = blue // count, level // count
            for y in range(top, min(top + _BLOCK, rows) if count < _BLOCK**2 else 0):
                for x in range(left, min(left + _BLOCK, columns)):
                    if state[y, x] == _CLEAR:
                        for channel in range(4):
                            image[y, x, channel] = mean[channel]
