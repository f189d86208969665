"""A small scene of each exported kind, whose true shape and attributes are known."""

import json

import numpy as np
import shapely

import farfield
from tests.support.clouds import write_las
from tests.support.rasters import write_raster

# Far from the zone's middle, where the grid is turned against north.
CRS, WEST, SOUTH, SIDE, SPACING = "EPSG:32632", 700_000.0, 5_600_000.0, 600, 2.0
RED, BLUE = (200, 40, 40), (40, 60, 200)
TEXTS = ["007", "1e3", '<b>[red]"Ω"[/red]</b>', "=1+1", "true"]


def ground(x, y):
    x, y = x - WEST, y - SOUTH
    return 300 + 0.05 * x + 12 * np.sin(x / 70) * np.cos(y / 45)


def houses():
    """Outlines and attributes. The last is a tower in the very middle of the one before."""
    found = {}
    for n in range(401):
        place = min(n, 399)
        x, y, half = WEST + 60 + place % 20 * 24, SOUTH + 60 + place // 20 * 24, 3 if n > 399 else 8
        attributes = {"height": 40.5 if n > 399 else 6.5 + n % 7, "code": TEXTS[n % 5]}
        attributes |= {"number": n, "listed": n % 3 == 0} | ({"größe m²": n / 4} if n % 2 else {})
        found[f"h{n}"] = shapely.box(x - half, y - half, x + half, y + half), attributes
    return found


def scan():
    x, y = np.random.default_rng(3).uniform(0, 40, (2, 12_000)) + np.array([[WEST], [SOUTH]]) + 5
    return np.column_stack([x, y, ground(x, y) + 1])


def declare_town(folder, crs=CRS):
    along = np.arange(SPACING / 2, SIDE, SPACING)
    x, y = np.meshgrid(WEST + along, SOUTH + along[::-1])
    place = {"west": WEST, "north": SOUTH + SIDE, "pixel": SPACING, "crs": crs}
    write_raster(folder / "dem.tif", ground(x, y).astype("f4"), **place)
    north_west = (x < WEST + 200) & (y > SOUTH + 330)
    write_raster(
        folder / "photo.tif", np.where(north_west[..., None], RED, BLUE).astype("u1"), **place
    )
    features = [
        {"type": "Feature", "geometry": shape.__geo_interface__, "properties": {"id": name, **more}}
        for name, (shape, more) in houses().items()
    ]
    named = {"type": "name", "properties": {"name": crs}}
    collection = {"type": "FeatureCollection", "crs": named, "features": features}
    (folder / "houses.geojson").write_text(json.dumps(collection))
    points = scan()
    colours = RED + np.random.default_rng(4).integers(-20, 21, (len(points), 3))
    classes = np.where(points[:, 0] < WEST + 25, 2, 6)
    write_las(folder / "scan.las", points, crs=crs, color=colours * 257, classification=classes)
    (folder / "scene.toml").write_text(
        '[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
        '[datasets.photo]\nkind = "imagery"\npath = "photo.tif"\n'
        '[datasets.houses]\nkind = "buildings"\npath = "houses.geojson"\nheight = "height"\n'
        '[datasets.scan]\nkind = "points"\npath = "scan.las"\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\nimagery = "photo"\n'
        '[representations."old town"]\nkind = "mesh"\nbuildings = "houses"\nterrain = "ground"\n'
        '[representations.cloud]\nkind = "points"\npoints = "scan"\n'
    )
    return folder / "scene.toml"


def build_terrain(folder, heights, **place):
    write_raster(folder / "dem.tif", heights.astype("f4"), **place)
    (folder / "scene.toml").write_text(
        '[datasets.dem]\nkind = "elevation"\npath = "dem.tif"\n'
        '[representations.ground]\nkind = "terrain"\nelevation = "dem"\n'
    )
    return farfield.build(folder / "scene.toml", jobs=1).path
