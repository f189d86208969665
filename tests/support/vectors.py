"""Writes vector files, and builds a hill with every sort of feature on it."""

import numpy as np
import pyogrio.raw
import shapely

import farfield
from tests.support.rasters import NORTH, UTM, WEST, write_raster

SIDE, SPACING = 1024.0, 8.0
CORNER = np.array([WEST, NORTH - SIDE])
"""The south-west one. Places in this module count from it."""
ORIGIN = np.append(CORNER, 0)
TOWER = shapely.box(780, 180, 820, 220)
TOWER_HEIGHT = 60.0
LAKE = shapely.Point(250, 800).buffer(120, 48).difference(shapely.box(230, 780, 270, 820))
FIELD = shapely.box(500, 740, 700, 900)
WIRE = np.array([[100, 100, 260.0], [900, 500, 330.0]])
HUTS = {"Alm": (512, 512), "Mühle": (150, 300), "山小屋": (900, 800)}


def write_vectors(path, geometry, crs=UTM, **columns):
    values = [
        np.array(each, object if isinstance(each[0], str) else None) for each in columns.values()
    ]
    cells = shapely.to_wkb(np.array(geometry))
    pyogrio.raw.write(path, cells, values, list(columns), crs=crs, geometry_type="Unknown")
    return path


def placed(geometry):
    return shapely.transform(geometry, lambda xy: xy + CORNER)


def height(x, y):
    """A round hill, on a plain that starts 250 m from its top."""
    reach = np.minimum(np.hypot(x - 512, y - 512) / 250, 1)
    return 100 + 40 * (1 + np.cos(np.pi * reach))


def on_ground(xy):
    """In the scene."""
    xy = np.asarray(xy, float)
    return np.concatenate([xy + CORNER, height(xy[..., :1], xy[..., 1:])], axis=-1)


def road(shares):
    """It winds over the hill's southern side."""
    return np.stack([40 + 940 * shares, 400 + 60 * np.sin(9 * shares)], axis=-1)


def write_ground(folder):
    x, y = np.meshgrid(*[np.arange(SPACING / 2, SIDE, SPACING)] * 2)
    return write_raster(folder / "dtm.tif", height(x, y[::-1]).astype(np.float32), pixel=SPACING)


def build_hill(folder):
    ways = [shapely.LineString(road(np.linspace(0, 1, 9000)))]
    ways += [shapely.LineString([(-300, y), (1000, y)]) for y in (200, 60)]
    files = {
        "roads": write_vectors(
            folder / "roads.gpkg",
            placed(ways),
            name=["Pass", "Lane", "Track"],
            rank=["main", "minor", "minor"],
            lanes=[4, 2, 1],
        ),
        "areas": write_vectors(
            folder / "areas.gpkg", placed([LAKE, FIELD]), name=["Lake", "Field"], depth=[9.0, 0.0]
        ),
        "huts": write_vectors(
            folder / "huts.gpkg",
            placed(shapely.points(list(HUTS.values()))),
            name=list(HUTS),
            beds=[40, 10, 20],
        ),
        "wire": write_vectors(folder / "wire.gpkg", [shapely.LineString(WIRE + ORIGIN)]),
    }
    tower = write_vectors(folder / "tower.gpkg", placed([TOWER]), height=[TOWER_HEIGHT])
    datasets = {name: {"kind": "features", "path": str(path)} for name, path in files.items()}
    datasets["dtm"] = {"kind": "elevation", "path": str(write_ground(folder))}
    datasets["tower"] = {"kind": "buildings", "path": str(tower)}
    drawn = {name: {"kind": "vectors", "features": name, "color": "#ff00ff"} for name in files}
    drawn["wire"]["altitude"] = "absolute"
    drawn["low_roads"] = drawn["roads"] | {"on": "ground"}
    representations = {
        "ground": {"kind": "terrain", "elevation": "dtm", "tolerance": 0.02},
        "tower": {"kind": "mesh", "buildings": "tower", "terrain": "ground"},
        **drawn,
    }
    declaration = farfield.Declaration(datasets=datasets, representations=representations)
    return farfield.build(declaration, output=folder / "hill.h5", jobs=1)


def project(camera, size, points):
    """Pixels by a pinhole's equations, with nothing of the renderer's."""
    ahead = np.subtract(camera.target, camera.eye)
    ahead /= np.linalg.norm(ahead)
    right = np.cross(ahead, (0, 0, 1)) if abs(ahead[2]) < 1 else np.array([1.0, 0, 0])
    right /= np.linalg.norm(right)
    local = (points - np.array(camera.eye)) @ np.transpose([right, np.cross(ahead, right), ahead])
    span = camera.ortho or 2 * np.tan(np.radians(camera.fov) / 2) * local[..., 2:]
    return local[..., :2] * size[1] / span + np.divide(size, 2)
