"""Kernels for texture atlases: shelf packing of charts, rasterising and bilinear sampling."""

import math

import numpy as np

from farfield.aliases import Bytes, Floats, Ints
from farfield.jit import kernel
from farfield.processing.mesh.hausdorff import closest

_GUTTER = 3.5


@kernel
def pack_shelves(sizes: Ints, side: int) -> Ints:
    """The x, y and layer of rectangles sorted tallest first, each on the first free shelf."""
    places, shelves = np.empty((len(sizes), 3), np.int64), np.empty((len(sizes), 3), np.int64)
    count = oldest = layer = top = 0
    for chart in range(len(sizes)):
        while oldest < count and shelves[oldest, 0] == side:
            oldest += 1
        shelf = oldest
        while shelf < count and shelves[shelf, 0] + sizes[chart, 0] > side:
            shelf += 1
        if shelf == count:
            if top + sizes[chart, 1] > side:
                layer, top = layer + 1, 0
            shelves[count, 0], shelves[count, 1], shelves[count, 2] = 0, top, layer
            count, top = count + 1, top + sizes[chart, 1]
        for column in range(3):
            places[chart, column] = shelves[shelf, column]
        shelves[shelf, 0] += sizes[chart, 0]
    return places


@kernel
def rasterise(texels: Floats, rectangles: Ints, side: int) -> tuple[Ints, Floats, Floats]:
    """For each texel of a layer the nearest triangle, or -1; barycentric weights in it; and the
    squared distance to it.

    `texels` has the triangles' corners, and `rectangles` the bounds of each one's chart.
    """
    owner, weights = np.full(side * side, -1), np.zeros((side * side, 2))
    gaps = np.full(side * side, _GUTTER**2)
    for at in range(len(texels)):
        a = (texels[at, 0, 0], texels[at, 0, 1], 0.0)
        b = (texels[at, 1, 0], texels[at, 1, 1], 0.0)
        c = (texels[at, 2, 0], texels[at, 2, 1], 0.0)
        left = max(int(min(a[0], b[0], c[0]) - _GUTTER), rectangles[at, 0])
        right = min(int(max(a[0], b[0], c[0]) + _GUTTER) + 1, rectangles[at, 2])
        low = max(int(min(a[1], b[1], c[1]) - _GUTTER), rectangles[at, 1])
        high = min(int(max(a[1], b[1], c[1]) + _GUTTER) + 1, rectangles[at, 3])
        for y in range(low, high):
            for x in range(left, right):
                texel = y * side + x
                if gaps[texel] > 1e-9:
                    gap, s, t = closest((x + 0.5, y + 0.5, 0.0), a, b, c)
                    if gap < gaps[texel]:
                        gaps[texel], owner[texel] = gap, at
                        weights[texel, 0], weights[texel, 1] = s, t
    return owner, weights, gaps


@kernel
def mirror_gutters(texels: Floats, owner: Ints, weights: Floats, gaps: Floats, side: int) -> None:
    """Let the texels around each chart show its inside, mirrored at its edge.

    If they repeated the edge, filtering would give a chart of a few texels the edge's colour.
    """
    for texel in range(side * side):
        at, s, t = owner[texel], weights[texel, 0], weights[texel, 1]
        if at < 0 or gaps[texel] <= 1e-9:
            continue
        x = (1 - s - t) * texels[at, 0, 0] + s * texels[at, 1, 0] + t * texels[at, 2, 0]
        y = (1 - s - t) * texels[at, 0, 1] + s * texels[at, 1, 1] + t * texels[at, 2, 1]
        distance = math.sqrt(gaps[texel])
        inward = (x - texel % side - 0.5) / distance, (y - texel // side - 0.5) / distance
        depth = 0.5
        while depth < distance + 1:
            column, row = int(x + inward[0] * depth), int(y + inward[1] * depth)
            other = min(max(row, 0), side - 1) * side + min(max(column, 0), side - 1)
            if gaps[other] <= 1e-9:
                owner[texel] = owner[other]
                weights[texel, 0], weights[texel, 1] = weights[other, 0], weights[other, 1]
            elif depth > 1:
                break
            depth += 1


@kernel
def interpolate(values: Floats, triangle: Ints, weights: Floats) -> Floats:
    """Barycentric interpolation. `weights` are those of the second and third corners."""
    result = np.empty((len(triangle), values.shape[2]))
    for i in range(len(triangle)):
        at, s, t = triangle[i], weights[i, 0], weights[i, 1]
        for k in range(values.shape[2]):
            result[i, k] = (
                (1 - s - t) * values[at, 0, k] + s * values[at, 1, k] + t * values[at, 2, k]
            )
    return result


@kernel
def sample_bilinear(image: Bytes, uv: Floats, source: bool) -> Bytes:
    """Bilinear colours, from an image whose row 0 is at v = 0.

    A `source` image repeats. An atlas is averaged in light, for which the square of sRGB is close
    enough: that keeps its brightness, but would thicken a source's light lines.
    """
    height, width, _ = image.shape
    colors = np.empty((len(uv), 3), np.uint8)
    for i in range(len(uv)):
        if source:
            x, y = uv[i, 0] % 1 * width - 0.5, uv[i, 1] % 1 * height - 0.5
        else:
            x = min(max(uv[i, 0] * width - 0.5, 0.0), width - 1.0)
            y = min(max(uv[i, 1] * height - 0.5, 0.0), height - 1.0)
        column, row = math.floor(x), math.floor(y)
        s, t = x - column, y - row
        left, right = column % width, (column + 1) % width
        low, high = row % height, (row + 1) % height
        for k in range(3):
            a, b = float(image[low, left, k]), float(image[low, right, k])
            c, d = float(image[high, left, k]), float(image[high, right, k])
            if not source:
                a, b, c, d = a * a, b * b, c * c, d * d
            mixed = (1 - t) * ((1 - s) * a + s * b) + t * ((1 - s) * c + s * d)
            colors[i, k] = int((mixed if source else math.sqrt(mixed)) + 0.5)
    return colors
