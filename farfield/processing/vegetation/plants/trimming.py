"""Trims billboards to polygons around their opaque texels, so that little empty area is drawn."""

import numpy as np

from farfield.aliases import Floats, Mask

_SLOPES = np.tan(np.radians(np.arange(8, 83, 5)))
_CORNERS = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])


def outlines(opaque: Mask) -> Floats:
    """In texels, anticlockwise: a rectangle's 4 corners, then 8 with its corners cut off."""
    rows, columns = np.nonzero(opaque)
    if not len(rows):
        return np.zeros((12, 2))
    centres = np.column_stack([columns, rows]) + 0.5
    size = np.array(opaque.shape[::-1])
    # Filtering and coarser levels spread a texel beyond its own square.
    low, high = np.maximum(centres.min(axis=0) - 1, 0), np.minimum(centres.max(axis=0) + 1, size)
    rectangle = np.where(_CORNERS > 0, high, low)
    polygon = rectangle
    for signs, corner in zip(_CORNERS, rectangle, strict=True):
        normals = np.column_stack([_SLOPES, np.ones(len(_SLOPES))]) * signs / (high - low)
        reaches = (centres @ normals.T).max(axis=0) + np.abs(normals).sum(axis=1) * 0.75
        depths = np.maximum(normals @ corner - reaches, 0)
        best = int(np.argmax(depths**2 / _SLOPES))
        polygon = _clipped(polygon, normals[best], reaches[best])
    return np.concatenate([rectangle, polygon[np.minimum(np.arange(8), len(polygon) - 1)]])


def _clipped(polygon: Floats, normal: Floats, reach: float) -> Floats:
    beyond = polygon @ normal - reach
    kept = []
    for index, (start, end) in enumerate(zip(polygon, np.roll(polygon, -1, axis=0), strict=True)):
        here, there = beyond[index], beyond[(index + 1) % len(polygon)]
        if here <= 0:
            kept.append(start)
        if here * there < 0:
            kept.append(start + (end - start) * here / (here - there))
    return np.array(kept)
