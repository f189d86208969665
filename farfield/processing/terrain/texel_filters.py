"""Kernels for normal maps and imagery. A texel is four bytes, of which the last is coverage."""

import numpy as np

from farfield.aliases import Bytes, Floats32, Mask
from farfield.catalog.terrain.mesh_codec import WHOLE
from farfield.jit import kernel

FLAT = 1e-3
"""Heights within this many metres count as equal, since resampling rounds them."""


@kernel
def normals_of(heights: Floats32, cover: Bytes, step: tuple[float, float], sea: float) -> Bytes:
    """The x and y of each square's unit normal, and whether it lies flat at the height `sea`."""
    texels = np.zeros((cover.shape[0], cover.shape[1], 4), np.uint8)
    per_x, per_y = np.float32(0.5 / step[0]), np.float32(0.5 / step[1])
    for y in range(cover.shape[0]):
        for x in range(cover.shape[1]):
            if not cover[y, x] & WHOLE:
                continue
            south = heights[y, x + 1] - heights[y, x]
            north = heights[y + 1, x + 1] - heights[y + 1, x]
            west = heights[y + 1, x] - heights[y, x]
            east = heights[y + 1, x + 1] - heights[y, x + 1]
            if cover[y, x] & WHOLE != WHOLE:
                south = north = north if np.isnan(south) else south
                west = east = east if np.isnan(west) else west
            along_x, along_y = (south + north) * per_x, (west + east) * per_y
            scale = 127.5 / np.sqrt(1 + along_x * along_x + along_y * along_y)
            texels[y, x, 0] = min(int(128 - along_x * scale), 255)
            texels[y, x, 1] = min(int(128 - along_y * scale), 255)
            if abs(south) + abs(north) + abs(west) < FLAT:
                texels[y, x, 2] = 255 * (abs(heights[y, x] - sea) < FLAT)
            texels[y, x, 3] = 255
    return texels


@kernel
def downsample(texels: Bytes, to_linear: Floats32, from_linear: Bytes) -> Bytes:
    """Average four texels into one, in linear light and weighted by their coverage."""
    half = np.zeros((texels.shape[0] // 2, texels.shape[1] // 2, 4), np.uint8)
    top = len(from_linear) - 1
    for y in range(half.shape[0]):
        for x in range(half.shape[1]):
            red = green = blue = weight = 0.0
            for quarter in range(4):
                row, column = 2 * y + (quarter >> 1), 2 * x + (quarter & 1)
                share = float(texels[row, column, 3])
                red += share * to_linear[texels[row, column, 0]]
                green += share * to_linear[texels[row, column, 1]]
                blue += share * to_linear[texels[row, column, 2]]
                weight += share
            if weight:
                scale = top / weight
                half[y, x, 0] = from_linear[int(red * scale + 0.5)]
                half[y, x, 1] = from_linear[int(green * scale + 0.5)]
                half[y, x, 2] = from_linear[int(blue * scale + 0.5)]
                half[y, x, 3] = max(int(weight / 4 + 0.5), 1)
    return half


@kernel
def dilate(texels: Bytes, into: Mask) -> Bytes:
    """Give the uncovered texels among `into` the mean of their covered neighbours."""
    wider = texels.copy()
    rows, columns = into.shape
    for y in range(rows):
        for x in range(columns):
            if texels[y, x, 3] or not into[y, x]:
                continue
            red = green = blue = count = 0
            for row in range(max(y - 1, 0), min(y + 2, rows)):
                for column in range(max(x - 1, 0), min(x + 2, columns)):
                    if texels[row, column, 3]:
                        red, green = red + texels[row, column, 0], green + texels[row, column, 1]
                        blue, count = blue + texels[row, column, 2], count + 1
            if count:
                wider[y, x, 0], wider[y, x, 1] = red // count, green // count
                wider[y, x, 2], wider[y, x, 3] = blue // count, 255
    return wider
