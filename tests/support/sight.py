"""Viewsheds by Embree's exact ray cast, and by GDAL. They share no code with Farfield's."""

import ctypes
from pathlib import Path

import numpy as np
import rasterio
import shapely
from embreex import mesh_construction, rtcore_scene

DROP = (1 - 0.13) / 2 / 6_371_000
"""Metres for each square metre of distance, by curvature with refraction."""


def centres(raster):
    """The x and the y of each cell of a result or of an open file."""
    rows, columns = np.indices(np.shape(raster) if hasattr(raster, "array") else raster.shape)
    width, _, west, _, height, north = raster.transform[:6]
    return west + width * (columns + 0.5), north + height * (rows + 0.5)


def terrain_triangles(path):
    """Each square of a raster's samples as two triangles, cut along its more level diagonal."""
    with rasterio.open(path) as file:
        points = np.dstack([*centres(file), file.read(1, masked=True).astype(float).filled(np.nan)])
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    falling = (abs(a - c) < abs(b - d))[..., 2, None, None]
    halves = [
        np.where(falling, np.stack(one, axis=2), np.stack(other, axis=2))
        for one, other in (((a, b, c), (a, b, d)), ((a, c, d), (b, c, d)))
    ]
    triangles = np.reshape(halves, (-1, 3, 3))
    return triangles[np.isfinite(triangles).all(axis=(1, 2))]


def prism_triangles(outline, bottom, top):
    caps = shapely.get_coordinates(shapely.constrained_delaunay_triangles(outline))
    caps = caps.reshape(-1, 4, 2)[:, :3]
    found = [np.dstack([caps, np.full((len(caps), 3), z)]) for z in (bottom, top)]
    for ring in shapely.get_rings(shapely.get_parts(outline)):
        xy = shapely.get_coordinates(ring)
        low, high = (np.column_stack([xy, np.full(len(xy), z)]) for z in (bottom, top))
        found += [
            np.stack([low[:-1], low[1:], high[1:]], 1),
            np.stack([low[:-1], high[1:], high[:-1]], 1),
        ]
    return np.concatenate(found)


class RayCast:
    """Triangles on an earth that falls away around `origin`, in float32 from there."""

    def __init__(self, triangles, origin, drop=0.0):
        self.origin, self.drop = np.array(origin, float), drop
        self.scene = rtcore_scene.EmbreeScene(robust=True)
        mesh_construction.TriangleMesh(self.scene, self.local(triangles))

    def local(self, points):
        points = points - self.origin
        points[..., 2] -= self.drop * (points[..., :2] ** 2).sum(axis=-1)
        return points.astype(np.float32)

    def distances(self, starts, directions):
        starts, directions = (
            np.ascontiguousarray(each, np.float32)
            for each in np.broadcast_arrays(starts, directions)
        )
        hits = self.scene.run(starts, directions, output=1)
        return np.where(hits["geomID"] < 0, np.inf, hits["tfar"])

    def top(self, x, y, above=4000.0):
        """NaN beside the triangles."""
        places = np.column_stack([np.ravel(x), np.ravel(y), np.full(np.size(x), above)])
        heights = above - self.distances(self.local(places), np.array([0, 0, -1.0]))
        return np.where(np.isfinite(heights), heights, np.nan).reshape(np.shape(x))

    def sees(self, x, y, z):
        """From the origin. A target is a centimetre above its surface."""
        known = np.isfinite(z)
        rays = self.local(np.column_stack([x[known], y[known], z[known] + 0.01])).astype(float)
        lengths = np.linalg.norm(rays, axis=1)
        seen = np.zeros(z.shape, bool)
        seen[known] = self.distances(np.zeros(3), rays / lengths[:, None]) >= lengths - 0.02
        return seen


def cast_viewshed(triangles, eye, x, y, lift=0.0, drop=DROP, on=None):
    """Which cells an eye sees, with targets on the topmost of the triangles `on`."""
    tops = RayCast(triangles if on is None else on, eye).top(x, y)
    return RayCast(triangles, eye, drop).sees(x, y, tops + lift)


def gdal_viewshed(path, x, y, height, output):
    """What `gdal_viewshed` writes, by the library that rasterio has loaded."""
    gdal = ctypes.CDLL(next(Path(rasterio.__file__).parent.glob("_base.*.so")))
    pointer, number = ctypes.c_void_p, ctypes.c_double
    for function in gdal.GDALOpen, gdal.GDALGetRasterBand, gdal.GDALViewshedGenerate:
        function.restype = pointer
    gdal.GDALAllRegister()
    source = pointer(gdal.GDALOpen(bytes(path), 0))
    band, edge_mode, normal_output = pointer(gdal.GDALGetRasterBand(source, 1)), 2, 1
    # Its place and height, the targets' height, the values for seen, hidden, out of range and no
    # data, and the share of the curvature.
    numbers = map(number, (x, y, height, 0, 1, 0, 0, -1, 1 - 0.13))
    names = b"GTiff", bytes(output), None
    rest = edge_mode, number(0), None, None, normal_output, None
    gdal.GDALClose(pointer(gdal.GDALViewshedGenerate(band, *names, *numbers, *rest)))
    gdal.GDALClose(source)
    with rasterio.open(output) as file:
        return file.read(1) == 1
