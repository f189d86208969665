"""Three houses and a planned one on a slope, all known exactly."""

import numpy as np
import shapely

import farfield
from tests.support.cities import write_footprints
from tests.support.rasters import write_raster

WEST, SOUTH, SIDE, SPACING = 500_000.0, 5_600_000.0, 128, 4.0
SIZE = (640, 480)


def ground(x):
    """It rises to the east."""
    return 100 + 0.05 * (x - WEST)


def at(east, north, above=0.0):
    return np.array([WEST + east, SOUTH + north, ground(WEST + east) + above])


CAMERA = farfield.Camera(at(230, 110, 110), at(230, 250))

# The middle, the name and the height. Each is 20 m square.
HOUSES = {
    "mill": ((270, 240), "Mühle ## 100%s", 30.0),
    "barn": ((320, 250), "Амбар", 8.0),
    "inn": ((290, 290), "東京 Inn", 12.0),
}

DECLARATION = """
[datasets.dem]
kind = "elevation"
path = "dem.tif"
[datasets.houses]
kind = "buildings"
path = "houses.gpkg"
height = "height"
[datasets.planned]
kind = "buildings"
path = "planned.gpkg"
height = "height"
[datasets.plots]
kind = "features"
path = "plots.gpkg"
[representations.ground]
kind = "terrain"
elevation = "dem"
[representations.town]
kind = "mesh"
buildings = "houses"
terrain = "ground"
color_by = "height"
[representations.plan]
kind = "mesh"
buildings = "planned"
terrain = "ground"
[representations.info]
kind = "semantics"
features = "houses"
replace = { plan = ["barn"] }
plan = "before"
[representations.land]
kind = "semantics"
features = "plots"
"""


def square(east, north, half=10):
    x, y, _ = at(east, north)
    return shapely.box(x - half, y - half, x + half, y + half)


def write_ground(folder, lift=0.0):
    heights = ground(WEST + (np.arange(SIDE) + 0.5) * SPACING) + np.zeros((SIDE, 1)) + lift
    place = {"west": WEST, "north": SOUTH + SIDE * SPACING, "pixel": SPACING, "crs": "EPSG:32632"}
    write_raster(folder / "dem.tif", heights.astype(np.float32), **place)


def write_hamlet(folder):
    write_ground(folder)
    middles, names, heights = zip(*HOUSES.values(), strict=True)
    shapes = [square(*middle) for middle in middles]
    write_footprints(folder / "houses.gpkg", shapes, id=list(HOUSES), name=names, height=heights)
    write_footprints(folder / "planned.gpkg", [square(320, 250)], id=["tower"], height=[50.0])
    write_footprints(folder / "plots.gpkg", [square(270, 240, 18)], id=["yard"], owner=["miller"])
    (folder / "scene.toml").write_text(DECLARATION)
    return folder / "scene.toml"


def pixel_of(point, camera=CAMERA, size=SIZE):
    """By a pinhole that shares no code with Farfield's."""
    eye = np.array(camera.eye)
    ahead = (camera.target - eye) / np.linalg.norm(camera.target - eye)
    right = np.cross(ahead, (0, 0, 1))
    right /= np.linalg.norm(right)
    offset = point - eye
    focal = size[1] / 2 / np.tan(np.radians(camera.fov) / 2) / (offset @ ahead)
    return np.divide(size, 2) + focal * np.array([offset @ right, offset @ np.cross(ahead, right)])


def roof(name):
    middle, _, height = HOUSES[name]
    return at(*middle, height)
