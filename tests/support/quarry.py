"""A drone survey of a quarry with a shed, turned against the grid, over an older terrain."""

from functools import cache

import numpy as np
import shapely

import farfield
from tests.support.cities import write_footprints
from tests.support.photomeshes import landscape, write_obj
from tests.support.rasters import write_raster

CRS, CORNER = "EPSG:32632", np.array([500_000.0, 5_500_000.0, 0.0])
SIDE, TURN = 96.0, np.radians(20)
PIT, PIT_RADIUS, PIT_DEPTH = (32.0, 48.0), 24.0, 12.0
SHED, SHED_HEIGHT = (68.0, 20.0, 80.0, 34.0), 9.0
ROAD = (-30.0, 48.0), (126.0, 48.0)
_AXES = np.array([[np.cos(TURN), np.sin(TURN)], [-np.sin(TURN), np.cos(TURN)]])


def in_scene(uv):
    return np.asarray(uv, float) @ _AXES + CORNER[:2]


def in_survey(xy):
    return (np.asarray(xy)[..., :2] - CORNER[:2]) @ _AXES.T


def old_ground(u, v):
    return 100 + 0.03 * u + 0 * v


def change(u, v):
    """The survey's southern edge is 2 m under the old ground, and its northern one 2 m over it."""
    pit = np.maximum(1 - ((u - PIT[0]) ** 2 + (v - PIT[1]) ** 2) / PIT_RADIUS**2, 0) ** 2
    return (v / SIDE - 0.5) * 4 - PIT_DEPTH * pit


def surveyed(u, v):
    shed = (u > SHED[0]) & (u < SHED[2]) & (v > SHED[1]) & (v < SHED[3])
    return old_ground(u, v) + change(u, v) + SHED_HEIGHT * shed


def inside(xy):
    """Metres within the survey's edge; negative outside it."""
    uv = in_survey(xy)
    return np.minimum(uv, SIDE - uv).min(axis=-1)


def top(xy):
    u, v = np.moveaxis(in_survey(xy), -1, 0)
    return np.where(inside(xy) > 0, surveyed(u, v), old_ground(u, v))


def is_plain(xy):
    """Away from the survey's edge and the shed's walls."""
    walls = shapely.distance(shapely.box(*SHED).boundary, shapely.points(in_survey(xy)))
    return (np.abs(inside(xy)) > 1) & (walls > 2)


def at(u, v, lift=0.0):
    return np.array([*in_scene((u, v)), top(in_scene((u, v))) + lift])


def first_hit(starts, ends, steps=600):
    """The share of each segment at which it first goes under the top; NaN if it never does."""
    shares = np.linspace(0, 1, steps)
    points = starts[..., None, :] + (ends - starts)[..., None, :] * shares[:, None]
    under = points[..., 2] < top(points)
    return np.where(under.any(axis=-1), shares[under.argmax(axis=-1)], np.nan)


def write_files(folder):
    model = landscape(96, SIDE, 192, noise=0, height=surveyed)
    model.points[:, :2] = model.points[:, :2] @ _AXES
    write_obj(folder / "survey.obj", model, CORNER)
    along = np.arange(-256, 256, 4.0) + 2
    xy = np.stack(np.meshgrid(along, along[::-1]), axis=-1) + CORNER[:2]
    heights = old_ground(*np.moveaxis(in_survey(xy), -1, 0)).astype(np.float32)
    place = {"west": CORNER[0] - 256, "north": CORNER[1] + 256, "crs": CRS}
    write_raster(folder / "dtm.tif", heights, pixel=4, **place)
    shed = shapely.transform(shapely.box(*SHED), in_scene)
    write_footprints(folder / "buildings.gpkg", [shed], CRS, id=["shed"], height=[4.0])
    road = shapely.LineString(in_scene(ROAD))
    write_footprints(folder / "roads.gpkg", [road], CRS, highway=["track"])


DECLARATION = f"""
[datasets]
dtm = {{ kind = "elevation", path = "dtm.tif" }}
survey = {{ kind = "photogrammetry", path = "survey.obj", crs = "{CRS}", up = "z" }}
sheds = {{ kind = "buildings", path = "buildings.gpkg", id = "id" }}
roads = {{ kind = "features", path = "roads.gpkg" }}
depth = {{ kind = "raster", path = "dtm.tif" }}

[representations]
ground = {{ kind = "terrain", elevation = "dtm", tolerance = 0.02 }}
model = {{ kind = "photomesh", surface = "survey" }}
info = {{ kind = "semantics", features = "sheds", margin = 2 }}
road = {{ kind = "vectors", features = "roads", color = "#ff00ff", width = "3 m", legend = false }}
wash = {{ kind = "overlay", raster = "depth", colormap = ["blue", "blue"], legend = false }}
"""


@cache
def built(root):
    (folder := root / "quarry").mkdir()
    write_files(folder)
    (folder / "scene.toml").write_text(DECLARATION)
    return farfield.build(folder / "scene.toml", jobs=1)
