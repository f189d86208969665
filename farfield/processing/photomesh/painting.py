"""Colours an atlas from photographs or from finer atlases.

A texel is a word of red, green, blue and alpha. Alpha is 0 where it shows no point of the mesh.
Colours are mixed as their squares, which is nearly as light.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Floats, Floats32, Ints, Ints32
from farfield.catalog.photomesh.payload import ATLAS_SIDE, BLOCK
from farfield.jit import borrowing, kernel
from farfield.processing.photomesh.texel_maps import UNUSED, TexelMap

Texels = NDArray[np.uint32]

_WIDEST_FILTER = 4.0


@borrowing
def _word(red: float, green: float, blue: float) -> int:
    return int(red + 0.5) | int(green + 0.5) << 8 | int(blue + 0.5) << 16 | 255 << 24


@kernel
def by_group(owners: Ints32, group_of: Ints, count: int) -> tuple[Ints32, Ints]:
    """The texels in use, sorted by their triangles' groups, and where each group starts."""
    starts = np.zeros(count + 2, np.int64)
    for owner in owners:
        if owner != UNUSED:
            starts[group_of[owner] + 2] += 1
    for group in range(count):
        starts[group + 2] += starts[group + 1]
    listed = np.empty(starts[-1], np.int32)
    for texel in range(len(owners)):
        if owners[texel] != UNUSED:
            group = group_of[owners[texel]] + 1
            listed[starts[group]] = texel
            starts[group] += 1
    return listed, starts


@borrowing
def _around(place: float, size: int) -> tuple[int, int, float]:
    """The two texels beside a place from 0 to 1, and the second's share. Further out it repeats."""
    if not -1e-4 <= place <= 1.0001:
        place -= math.floor(place)
    at = min(max(place * size - 0.5, 0.0), size - 1.0)
    first = int(at)
    return first, min(first + 1, size - 1), at - first


@kernel
def paint_photograph(
    listed: Ints32, texels: TexelMap, looks: Floats32, image: Bytes, atlas: Texels
) -> None:
    """`looks` has u, v and a colour for each triangle's corners. v counts from the image's top."""
    height, width = image.shape[:2]
    for texel in listed:
        y, x = np.uint32(texel) // ATLAS_SIDE, np.uint32(texel) % ATLAS_SIDE
        row, s, t = (
            np.uint32(texels.triangles[y, x]),
            texels.weights[y, x, 0],
            texels.weights[y, x, 1],
        )
        r, word = np.float32(1) - s - t, 255 << 24
        u = r * looks[row, 0, 0] + s * looks[row, 1, 0] + t * looks[row, 2, 0]
        v = r * looks[row, 0, 1] + s * looks[row, 1, 1] + t * looks[row, 2, 1]
        first, second, across = _around(u, width)
        left, right = np.uint32(first), np.uint32(second)
        first, second, down = _around(v, height)
        top, bottom = np.uint32(first), np.uint32(second)
        for channel in range(3):
            a, b = float(image[top, left, channel]), float(image[top, right, channel])
            c, d = float(image[bottom, left, channel]), float(image[bottom, right, channel])
            upper, lower = a + across * (b - a), c + across * (d - c)
            k = 2 + channel
            tint = r * looks[row, 0, k] + s * looks[row, 1, k] + t * looks[row, 2, k]
            word |= int((upper + down * (lower - upper)) * tint + 0.5) << 8 * channel
        atlas[y, x] = word


@kernel
def paint_coarser(texels: TexelMap, places: Floats32, finer: Texels, atlas: Texels) -> None:
    """Each texel is the mean of a square in a chart of `finer`.

    A row of `places` is a finer triangle's three texels, its chart's rectangle, and that square's
    side.
    """
    for y in range(len(atlas)):
        for x in range(ATLAS_SIDE):
            if texels.triangles[y, x] == UNUSED:
                continue
            p, s, t = (
                places[texels.triangles[y, x]],
                texels.weights[y, x, 0],
                texels.weights[y, x, 1],
            )
            u = p[0] + s * (p[2] - p[0]) + t * (p[4] - p[0])
            v = p[1] + s * (p[3] - p[1]) + t * (p[5] - p[1])
            half = min(max(p[10], 1.0), _WIDEST_FILTER) / 2
            left, right = max(u - half, p[6]), min(u + half, p[8])
            top, bottom = max(v - half, p[7]), min(v + half, p[9])
            red = green = blue = total = 0.0
            for i in range(int(top), math.ceil(bottom)):
                tall = min(i + 1.0, bottom) - max(float(i), top)
                for j in range(int(left), math.ceil(right)):
                    word = np.int64(finer[np.uint32(i), np.uint32(j)])
                    share = (
                        tall * (min(j + 1.0, right) - max(float(j), left)) * ((word >> 24) + 1e-3)
                    )
                    red += share * (word & 255) ** 2
                    green += share * (word >> 8 & 255) ** 2
                    blue += share * (word >> 16 & 255) ** 2
                    total += share
            per = 1 / (total + 1e-30)
            atlas[y, x] = _word(math.sqrt(red * per), math.sqrt(green * per), math.sqrt(blue * per))


@kernel
def fill_gaps(rectangles: Ints, atlas: Texels) -> None:
    """Unused texels take their block's mean, or else their chart's, so that BC1 loses nothing."""
    sums: Floats = np.empty(4)
    for left, top, right, bottom in rectangles:
        for channel in range(4):
            sums[channel] = 1e-9
        for y in range(top, bottom, BLOCK):
            for x in range(left, right, BLOCK):
                red = green = blue = count = 0
                for i in range(BLOCK):
                    for j in range(BLOCK):
                        word: Any = np.int64(atlas[np.uint32(y + i), np.uint32(x + j)])
                        red, green = red + (word & 255), green + (word >> 8 & 255)
                        blue, count = blue + (word >> 16 & 255), count + (word >> 31)
                if 0 < count < BLOCK * BLOCK:
                    _fill(atlas, y, x, _word(red / count, green / count, blue / count))
                sums[0], sums[1] = sums[0] + red, sums[1] + green
                sums[2], sums[3] = sums[2] + blue, sums[3] + count
        mean = _word(sums[0] / sums[3], sums[1] / sums[3], sums[2] / sums[3])
        for y in range(top, bottom, BLOCK):
            for x in range(left, right, BLOCK):
                if atlas[y, x] == 0:
                    _fill(atlas, y, x, mean)


@borrowing
def _fill(atlas: Texels, y: int, x: int, word: int) -> None:
    for i in range(BLOCK):
        for j in range(BLOCK):
            at = np.uint32(y + i), np.uint32(x + j)
            atlas[at] = atlas[at] if atlas[at] else word & 0xFFFFFF
