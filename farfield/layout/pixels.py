"""Kernels that outline a shape, and lay images and rectangles over a picture.

Images are premultiplied RGBA. A picture is RGB, or RGBA with straight alpha.
"""

import math

import numpy as np

from farfield.aliases import Array, Bytes
from farfield.jit import borrowing, inlined

_LANES = 0x00FF00FF00FF00FF


@borrowing
def grow(coverage: Bytes, radius: float, feather: float, grown: Bytes) -> None:
    """Cover all within `radius` of a shape, fading out over `feather`. Its border must be empty."""
    height, width = coverage.shape
    reach = int(radius + feather / 2 + 1)
    for y in range(1, height - 1):
        for x in range(1, width - 1):
            if not coverage[y, x]:
                continue
            grown[y, x] = 255
            across = min(coverage[y, x - 1], coverage[y, x + 1])
            if min(across, coverage[y - 1, x], coverage[y + 1, x]) == 255:
                continue
            edge = radius + coverage[y, x] / 255 - 0.5
            for row in range(max(y - reach, 0), min(y + reach + 1, height)):
                for column in range(max(x - reach, 0), min(x + reach + 1, width)):
                    if grown[row, column] < 255:
                        distance = math.sqrt((row - y) ** 2 + (column - x) ** 2)
                        share = min(max((edge - distance) / feather + 0.5, 0.0), 1.0)
                        smooth = int(255 * share * share * (3 - 2 * share))
                        grown[row, column] = max(grown[row, column], smooth)


@borrowing
def tint(image: Bytes, coverage: Bytes, color: tuple[int, int, int, int]) -> None:
    """Lay a colour over an image, where a shape covers it."""
    for y in range(image.shape[0]):
        for x in range(image.shape[1]):
            alpha = (coverage[y, x] * color[3] + 127) // 255
            if alpha:
                for channel in range(4):
                    own = 255 if channel == 3 else color[channel]
                    below = image[y, x, channel] * (255 - alpha)
                    image[y, x, channel] = (own * alpha + below + 127) // 255


@inlined
def _over(line: Bytes, column: int, red: int, green: int, blue: int, alpha: int) -> None:
    x, rest = np.uint64(column), 255 - alpha  # an unsigned index needs no test for wrapping
    if line.shape[1] == 3:
        line[x, 0] = red + ((line[x, 0] * rest + 127) * 0x8081 >> 23)
        line[x, 1] = green + ((line[x, 1] * rest + 127) * 0x8081 >> 23)
        line[x, 2] = blue + ((line[x, 2] * rest + 127) * 0x8081 >> 23)
        return
    below = line[x, 3] * rest
    total = 255 * alpha + below
    line[x, 0] = (65025 * red + line[x, 0] * below + total // 2) // total
    line[x, 1] = (65025 * green + line[x, 1] * below + total // 2) // total
    line[x, 2] = (65025 * blue + line[x, 2] * below + total // 2) // total
    line[x, 3] = (total + 127) // 255


@inlined
def _spread(texel: int) -> int:
    """Its four bytes 16 bits apart, as red, blue, green and alpha, to be scaled all at once."""
    return int(np.int64(texel) | np.int64(texel) << 24) & _LANES


@borrowing
def lay_image(picture: Bytes, texels: Array, left: float, top: float, opacity: float) -> None:
    """`texels` has a word for each pixel, and an empty border. It is shifted bilinearly."""
    column, row = math.floor(left), math.floor(top)
    across, down, whole = left - column, top - row, int(256 * opacity)
    diagonal = int(whole * across * down)
    beside, above = int(whole * across) - diagonal, int(whole * down) - diagonal
    own = whole - diagonal - beside - above
    for v in range(max(1, -row), min(texels.shape[0], picture.shape[0] - row)):
        upper, lower, line = texels[v - 1], texels[v], picture[row + v]
        for index in range(max(1, -column), min(texels.shape[1], picture.shape[1] - column)):
            u, before = np.uint64(index), np.uint64(index - 1)
            mixed = _spread(lower[u]) * own
            if own < whole:
                mixed += _spread(lower[before]) * beside
                mixed += _spread(upper[u]) * above + _spread(upper[before]) * diagonal
            alpha = mixed >> 56 & 255
            if alpha:
                red, blue, green = mixed >> 8 & 255, mixed >> 24 & 255, mixed >> 40 & 255
                _over(line, column + index, red, green, blue, alpha)


@borrowing
def lay_rectangle(
    picture: Bytes, box: tuple[float, float, float, float], color: tuple[int, int, int, int]
) -> None:
    """Each pixel is covered by its share inside the box: left, top, right and bottom."""
    left, top, right, bottom = box
    for y in range(max(math.floor(top), 0), min(math.ceil(bottom), picture.shape[0])):
        down = min(y + 1, bottom) - max(y, top)
        for x in range(max(math.floor(left), 0), min(math.ceil(right), picture.shape[1])):
            alpha = int(color[3] * down * (min(x + 1, right) - max(x, left)) + 0.5)
            if alpha:
                red, green = (color[0] * alpha + 127) // 255, (color[1] * alpha + 127) // 255
                _over(picture[y], x, red, green, (color[2] * alpha + 127) // 255, alpha)
