"""An orthographic rasteriser for alpha-masked triangles, which bakes billboards without a GPU."""

from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32, Ints32
from farfield.jit import kernel

CHANNELS = 8
"""Linear colour, coverage, shading normal, and the share of leaf; all multiplied by coverage."""


class MaskedTriangles(NamedTuple):
    corners: Floats32
    """(triangles, 3, 3): x and y in samples, and z towards the viewer."""
    attributes: Floats32
    """(triangles, 3, 7): u, v, ambient visibility, the shading normal, and 1 for a leaf."""
    materials: Ints32
    textures: Floats32
    """(materials, side, side, 4), linear; the side is a power of two."""


@kernel
def rasterise(cards: MaskedTriangles, samples: int, image: Floats32) -> None:
    """Add to `image` the nearest opaque surface at `samples` x `samples` places in each texel."""
    corners, attributes, materials, textures = cards
    height, width = image.shape[0] * samples, image.shape[1] * samples
    side = textures.shape[1]
    nearest = np.full((height, width), -1e30, np.float32)
    seen = np.zeros((height, width, CHANNELS), np.float32)
    for t in range(len(corners)):
        x0, y0 = corners[t, 0, 0], corners[t, 0, 1]
        x1, y1 = corners[t, 1, 0] - x0, corners[t, 1, 1] - y0
        x2, y2 = corners[t, 2, 0] - x0, corners[t, 2, 1] - y0
        area = x1 * y2 - x2 * y1
        if not abs(area) > 1e-9:
            continue
        left, right = int(x0 + min(0, x1, x2)), int(x0 + max(0, x1, x2)) + 1
        top, bottom = int(y0 + min(0, y1, y2)), int(y0 + max(0, y1, y2)) + 1
        for y in range(max(top, 0), min(bottom, height)):
            for x in range(max(left, 0), min(right, width)):
                b = ((x + 0.5 - x0) * y2 - (y + 0.5 - y0) * x2) / area
                c = ((y + 0.5 - y0) * x1 - (x + 0.5 - x0) * y1) / area
                a = 1 - b - c
                if a < 0 or b < 0 or c < 0:
                    continue
                z = a * corners[t, 0, 2] + b * corners[t, 1, 2] + c * corners[t, 2, 2]
                if z <= nearest[y, x]:
                    continue
                u = a * attributes[t, 0, 0] + b * attributes[t, 1, 0] + c * attributes[t, 2, 0]
                v = a * attributes[t, 0, 1] + b * attributes[t, 1, 1] + c * attributes[t, 2, 1]
                column = int(np.floor(u * side)) & (side - 1)
                row = int(np.floor(v * side)) & (side - 1)
                if textures[materials[t], row, column, 3] < 0.5:
                    continue
                nearest[y, x] = z
                for k in range(2, 7):
                    mixed = a * attributes[t, 0, k] + b * attributes[t, 1, k]
                    seen[y, x, k + 1] = mixed + c * attributes[t, 2, k]
                for k in range(3):
                    seen[y, x, k] = textures[materials[t], row, column, k] * seen[y, x, 3]
                seen[y, x, 3] = 1
    share = np.float32(1 / samples**2)
    for y in range(height):
        for x in range(width):
            if seen[y, x, 3] > 0:
                for k in range(CHANNELS):
                    image[y // samples, x // samples, k] += seen[y, x, k] * share
