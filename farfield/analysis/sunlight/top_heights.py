"""Rasterises triangles from above, for the starts of rays that must lie exactly on them."""

import math

import numpy as np

from farfield.aliases import Floats, Floats32
from farfield.jit import borrowing


def top_heights(corners: Floats32, x: Floats, y: Floats, resolution: float) -> Floats32:
    """Of the highest triangle at each cell's centre, or NaN. x rises, and y falls."""
    heights = np.full((len(y), len(x)), -np.inf, np.float32)
    _draw_from_above(corners, float(x[0]), float(y[0]), float(resolution), heights)
    heights[np.isinf(heights)] = np.nan
    return heights


@borrowing
def _draw_from_above(
    corners: Floats32, west: float, north: float, cell: float, heights: Floats32
) -> None:
    rim = 2e-3  # cells: the outermost centres lie on a terrain's very edge
    for triangle in corners:
        x0, x1, x2 = (
            (triangle[0, 0] - west) / cell,
            (triangle[1, 0] - west) / cell,
            (triangle[2, 0] - west) / cell,
        )
        y0, y1, y2 = (
            (north - triangle[0, 1]) / cell,
            (north - triangle[1, 1]) / cell,
            (north - triangle[2, 1]) / cell,
        )
        left, top = (
            max(math.ceil(min(x0, x1, x2) - rim), 0),
            max(math.ceil(min(y0, y1, y2) - rim), 0),
        )
        right = min(math.floor(max(x0, x1, x2) + rim) + 1, heights.shape[1])
        bottom = min(math.floor(max(y0, y1, y2) + rim) + 1, len(heights))
        area = (x1 - x0) * (y2 - y0) - (x2 - x0) * (y1 - y0)
        if left >= right or top >= bottom or abs(area) < 1e-9:
            continue
        z0, z1, z2 = triangle[0, 2], triangle[1, 2], triangle[2, 2]
        slack = -rim / abs(area)
        least_a, least_b = (
            slack * math.hypot(x2 - x1, y2 - y1),
            slack * math.hypot(x2 - x0, y2 - y0),
        )
        least_c = slack * math.hypot(x1 - x0, y1 - y0)
        for row in range(top, bottom):
            for column in range(left, right):
                b = ((column - x0) * (y2 - y0) - (row - y0) * (x2 - x0)) / area
                c = ((row - y0) * (x1 - x0) - (column - x0) * (y1 - y0)) / area
                if 1 - b - c >= least_a and b >= least_b and c >= least_c:
                    z = min(z0 + b * (z1 - z0) + c * (z2 - z0), max(z0, z1, z2))
                    heights[row, column] = max(heights[row, column], z)
