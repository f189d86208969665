"""Box filtering of an image onto another grid.

A target pixel averages the source pixels under its footprint, each by the area they share. A box
one source pixel wide is bilinear interpolation, so one filter both enlarges and reduces.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes, Floats
from farfield.jit import inlined, kernel


class WarpControls(NamedTuple):
    """Source pixel coordinates of every `step`-th target pixel; between them they are linear."""

    u: Floats
    v: Floats
    step: int
    col: int
    """Of the first target pixel, counted from the first control point."""
    row: int
    cover: float
    """The part of a target pixel's width over which its coverage is measured."""
    nearest: bool
    """Whether to take the pixel under the centre and average nothing, as classes need."""


@inlined
def _shared(pixel: int, centre: float, half: float) -> float:
    return max(min(pixel + 1.0, centre + half) - max(float(pixel), centre - half), 0.0)


@kernel
def accumulate(image: Array, left: int, top: int, warp: WarpControls, sums: Floats) -> None:
    """Add a piece of the source, whose first pixel is (left, top), to the target's sums.

    `image` has one value or three, then opacity. `sums` has three weighted values, their weight,
    and the mean opacity under the footprint, all of which add up over the pieces.
    """
    height, width, channels = image.shape
    us, vs, step = warp.u, warp.v, warp.step
    for j in range(us.shape[0] - 1):
        for i in range(us.shape[1] - 1):
            u0, v0 = us[j, i], vs[j, i]
            ux, vx = (us[j, i + 1] - u0) / step, (vs[j, i + 1] - v0) / step
            uy, vy = (us[j + 1, i] - u0) / step, (vs[j + 1, i] - v0) / step
            uxy = ((us[j + 1, i + 1] - us[j + 1, i]) / step - ux) / step
            vxy = ((vs[j + 1, i + 1] - vs[j + 1, i]) / step - vx) / step
            if not math.isfinite(uxy + vxy):
                continue
            half_u, half_v = math.hypot(ux, uy) / 2, math.hypot(vx, vy) / 2
            wide_u, wide_v = max(half_u, 0.5), max(half_v, 0.5)
            half_u, half_v = max(half_u * warp.cover, 1e-6), max(half_v * warp.cover, 1e-6)
            per_area = 1 / (4 * half_u * half_v)
            col0, row0 = i * step - warp.col, j * step - warp.row
            for y in range(max(-row0, 0), min(step, sums.shape[0] - row0)):
                for x in range(max(-col0, 0), min(step, sums.shape[1] - col0)):
                    u = u0 + uy * y + (ux + uxy * y) * x
                    v = v0 + vy * y + (vx + vxy * y) * x
                    if warp.nearest:
                        u, v, wide_u, wide_v = math.floor(u) + 0.5, math.floor(v) + 0.5, 0.5, 0.5
                    first_u, end_u = max(u - wide_u, left), min(u + wide_u, left + width)
                    first_v, end_v = max(v - wide_v, top), min(v + wide_v, top + height)
                    if not (first_u < end_u and first_v < end_v):
                        continue
                    red = green = blue = weight = covered = 0.0
                    for row in range(math.floor(first_v), math.ceil(end_v)):
                        tall, inner = _shared(row, v, wide_v), _shared(row, v, half_v)
                        r = np.uint64(row - top)
                        for col in range(math.floor(first_u), math.ceil(end_u)):
                            c = np.uint64(col - left)
                            opacity = image[r, c, channels - 1]
                            if opacity > 0:
                                share = tall * _shared(col, u, wide_u) * opacity
                                covered += inner * _shared(col, u, half_u) * opacity
                                weight += share
                                red += share * image[r, c, 0]
                                if channels == 4:
                                    green += share * image[r, c, 1]
                                    blue += share * image[r, c, 2]
                    r, c = np.uint64(row0 + y), np.uint64(col0 + x)
                    sums[r, c, 0] += red
                    sums[r, c, 1] += green
                    sums[r, c, 2] += blue
                    sums[r, c, 3] += weight
                    sums[r, c, 4] += covered * per_area


@kernel
def lay_under(sums: Floats, colours: Bytes) -> None:
    """Fill what is still clear in straight-alpha colours from the sums of an RGBA8 source.

    Coverages add, so two sources that each cover half of a pixel leave no seam.
    """
    for row in range(sums.shape[0]):
        for col in range(sums.shape[1]):
            above = float(colours[row, col, 3])
            taken = min(sums[row, col, 4], 255 - above)
            if taken >= 0.5:
                per_alpha, share = 1 / (above + taken), taken / sums[row, col, 3]
                for channel in range(3):
                    mixed = above * colours[row, col, channel] + share * sums[row, col, channel]
                    colours[row, col, channel] = np.uint8(mixed * per_alpha + 0.5)
                colours[row, col, 3] = np.uint8(above + taken + 0.5)
