"""Sun hours and sky view by Embree's rays and pvlib's sun. It shares no code with Farfield."""

import numpy as np
import pandas
import pvlib
import pyproj
import shapely
from embreex import mesh_construction, rtcore_scene

LIFT = 0.02


class Rays:
    def __init__(self, triangles, origin):
        self.origin, self.scene = np.array([*origin[:2], 0.0]), rtcore_scene.EmbreeScene()
        self.mesh = mesh_construction.TriangleMesh(self.scene, self.local(triangles))

    def local(self, points):
        return np.ascontiguousarray(points - self.origin, np.float32)

    def tops(self, x, y):
        """The points just above the topmost surface."""
        above = np.column_stack([np.ravel(x), np.ravel(y), np.full(np.size(x), 4000.0)])
        down = np.tile(np.float32([0, 0, -1]), (len(above), 1))
        above[:, 2] += LIFT - self.scene.run(self.local(above), down, output=1)["tfar"]
        return above

    def clear(self, points, directions):
        """For each point, how many of the directions are free."""
        starts, count = self.local(points), np.zeros(len(points), int)
        for direction in np.float32(directions):
            same = np.tile(direction, (len(starts), 1))
            count += self.scene.run(starts, same, query="OCCLUDED") == -1
        return count

    def hours(self, points, crs, date, minutes=2):
        suns = sun_directions(crs, *points[:, :2].mean(axis=0), date, minutes)
        return self.clear(points, suns) * minutes / 60

    def sky_view(self, points, rings=30, sectors=72):
        """By equal steps of elevation, each ring with its weight."""
        edges = np.linspace(0, np.pi / 2, rings + 1)
        turns = (np.arange(sectors) + 0.5) * 2 * np.pi / sectors
        return sum(
            weight * self.clear(points, towards(turns, np.full(sectors, up))) / sectors
            for up, weight in zip(
                edges[:-1] + edges[1] / 2, np.diff(np.sin(edges) ** 2), strict=True
            )
        )


def towards(around, up):
    return np.column_stack([np.sin(around) * np.cos(up), np.cos(around) * np.cos(up), np.sin(up)])


def sun_directions(crs, x, y, date, minutes):
    projection = pyproj.Proj(crs)
    longitude, latitude = projection(x, y, inverse=True)
    start = pandas.Timestamp(date, tz="UTC") + pandas.Timedelta(hours=-longitude / 15)
    times = start + pandas.to_timedelta(np.arange(minutes / 2, 1440, minutes), "min")
    sun = pvlib.solarposition.get_solarposition(times, latitude, longitude)
    sun = sun[sun.apparent_elevation > 0]
    around = sun.azimuth - projection.get_factors(longitude, latitude).meridian_convergence
    return towards(np.radians(around), np.radians(sun.apparent_elevation))


def grid_triangles(x, y, heights):
    """Between the samples at these columns and rows."""
    points = np.dstack([*np.meshgrid(x, y), heights])
    a, b, c, d = points[:-1, :-1], points[:-1, 1:], points[1:, 1:], points[1:, :-1]
    return np.stack([a, b, c, a, c, d], axis=2).reshape(-1, 3, 3)


def prism(shape, bottom, top):
    roof = shapely.get_coordinates(shapely.constrained_delaunay_triangles(shape)).reshape(-1, 4, 2)
    faces = [np.dstack([roof[:, :3], np.full((len(roof), 3), top)])]
    for ring in shapely.get_rings(shape):
        xy = shapely.get_coordinates(ring)
        low, high = (np.column_stack([xy, np.full(len(xy), z)]) for z in (bottom, top))
        corners = low[:-1], low[1:], high[1:], low[:-1], high[1:], high[:-1]
        faces.append(np.stack(corners, axis=1).reshape(-1, 3, 3))
    return np.concatenate(faces)


def centres(raster):
    """x and y of each cell of a result."""
    rows, columns = np.indices(raster.array.shape) + 0.5
    place = raster.transform
    return place.c + place.a * columns, place.f + place.e * rows
