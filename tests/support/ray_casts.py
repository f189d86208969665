"""Ray casts at footprints and rasters that share no code with Farfield."""

import numpy as np
import shapely
from scipy import ndimage

AROUND = np.array([(0, 0), (-1.5, 0), (1.5, 0), (0, -1.5), (0, 1.5)])
"""Pixels from a sample. It is away from edges if the same thing is seen at all of them."""


def pixel_rays(camera, size, pixels):
    forward = np.subtract(camera.target, camera.eye)
    forward /= np.linalg.norm(forward)
    right = np.cross(forward, (0, 0, 1))
    right /= np.linalg.norm(right)
    offsets = (np.asarray(pixels) + 0.5 - np.divide(size, 2)) / (size[1] / 2)
    offsets = offsets * np.tan(np.radians(camera.fov / 2))
    rays = forward + offsets[..., :1] * right - offsets[..., 1:] * np.cross(right, forward)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


class Blocks:
    """Footprints that stand at height 0."""

    def __init__(self, shapes, heights):
        self.shapes, self.heights = np.asarray(shapes), np.asarray(heights)
        shapely.prepare(self.shapes)
        parts, owner = shapely.get_parts(self.shapes, return_index=True)
        rings, part = shapely.get_rings(parts, return_index=True)
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        joined = ring[1:] == ring[:-1]
        self.start, self.step = xy[:-1][joined], np.diff(xy, axis=0)[joined]
        self.owner = owner[part[ring[:-1][joined]]]

    def cast(self, eye, ray):
        """The index of the first block that is hit and whether on its roof, or (-1, False)."""
        (ax, ay), (sx, sy) = (self.start - eye[:2]).T, self.step.T
        with np.errstate(all="ignore"):
            turn = ray[0] * sy - ray[1] * sx
            far, along = (ax * sy - ay * sx) / turn, (ax * ray[1] - ay * ray[0]) / turn
            z, above = eye[2] + far * ray[2], (self.heights - eye[2]) / ray[2]
        wall = (far > 0) & (along >= 0) & (along <= 1) & (z >= 0) & (z <= self.heights[self.owner])
        roof = shapely.contains_xy(self.shapes, eye[0] + above * ray[0], eye[1] + above * ray[1])
        hits = [(far[each], self.owner[each], False) for each in np.flatnonzero(wall)]
        hits += [(above[each], each, True) for each in np.flatnonzero(roof & (above > 0))]
        return min(hits, default=(0, -1, False))[1:]


def march(raster, eye, ray, reach=330.0):
    """Where a ray first goes under a raster's bilinear surface; NaN in the sky or near a void."""
    heights, transform = raster
    points = np.asarray(eye) + np.arange(0, reach, 0.05)[:, None] * ray
    points = points[points[:, 2] < np.nanmax(heights)]
    column, row = (
        (points[:, 0] - transform.c) / transform.a,
        (points[:, 1] - transform.f) / transform.e,
    )
    surface = ndimage.map_coordinates(heights, [row - 0.5, column - 0.5], order=1, cval=np.nan)
    under = np.flatnonzero(points[:, 2] <= surface)
    if not len(under) or np.isnan(surface[max(under[0] - 20, 0) : under[0]]).any():
        return np.full(3, np.nan)
    return points[under[0]]
