"""The demo's forests, as a land-cover raster, and its street trees, as a register."""

import csv
from pathlib import Path

import numpy as np
import shapely
from scipy import ndimage

from farfield.aliases import Bytes, Floats
from farfield.demo.landscape import Landscape
from farfield.demo.terrain import write_geotiff

_DECLARATION = """
[datasets.woodland]
kind = "plants"
path = "woodland.tif"

[datasets.woodland.zones]  # by the raster's values; densities are plants a hectare
1 = {{ density = 380, mix = {{ broadleaf = 4, birch = 1, conifer = 1, shrub = 5 }} }}
2 = {{ density = 340, mix = {{ conifer = 5, pine = 1, broadleaf = 1 }} }}
3 = {{ density = 330, mix = {{ conifer = 1 }} }}
4 = {{ density = 140, mix = {{ birch = 1, conifer = 1, shrub = 3 }} }}

[datasets.street_trees]
kind = "plants"
path = "street_trees.csv"
crs = "{crs}"
models = {{ Tilia = "broadleaf", Quercus = "broadleaf", Syringa = "shrub" }}

[representations.forest]
kind = "vegetation"
plants = "woodland"
terrain = "ground"

[representations.avenues]
kind = "vegetation"
plants = "street_trees"
terrain = "ground"
"""

_LIME, _BIRCH = ("Tilia cordata", 12.0, 7.5), ("Betula pendula", 14.0, 6.5)
_OAK, _LILAC = ("Quercus robur", 17.0, 13.0), ("Syringa vulgaris", 2.2, 2.6)


def write(folder: Path, landscape: Landscape) -> str:
    classes = _classes(landscape)[None]
    write_geotiff(folder / "woodland.tif", classes, landscape.extent, landscape.crs)
    random = np.random.default_rng(7)
    with (folder / "street_trees.csv").open("w", newline="", encoding="utf-8") as file:
        table = csv.writer(file)
        table.writerow(["id", "x", "y", "species", "height", "crown"])
        for number, (xy, (species, *size)) in enumerate(_street_trees(landscape, random), 1):
            measures = np.array(size) * random.uniform(0.8, 1.2)
            table.writerow([f"T{number}", *xy.round(2), species, *measures.round(1)])
    return _DECLARATION.format(crs=landscape.crs)


def _classes(landscape: Landscape) -> Bytes:
    """Broadleaves in the valley, conifers higher up, and scrub at the edges."""
    noise = np.random.default_rng(8).standard_normal(landscape.heights.shape, np.float32)
    noise = ndimage.uniform_filter(noise, max(1, round(150 / landscape.spacing)))
    level = landscape.heights - landscape.heights.min() + 70 * noise / noise.std()
    classes = np.where(landscape.woodland > 0.6, np.digitize(level, (190, 430)) + 1, 4)
    road = shapely.segmentize(shapely.LineString(landscape.road), landscape.spacing / 2)
    x, y = shapely.get_coordinates(road).T
    cells = np.array([landscape.extent.north - y, x - landscape.extent.west]) // landscape.spacing
    on_road = np.zeros(classes.shape, bool)
    on_road[tuple(cells.astype(int).clip(0, len(classes) - 1))] = True
    wooded = (landscape.woodland > 0.25) & ~ndimage.binary_dilation(on_road)
    return np.asarray(classes * wooded, np.uint8)


def _street_trees(
    landscape: Landscape, random: np.random.Generator
) -> list[tuple[Floats, tuple[str, float, float]]]:
    def along(line: shapely.LineString, spacing: float) -> Floats:
        points = shapely.line_interpolate_point(line, np.arange(4, line.length, spacing))
        return np.asarray(shapely.get_coordinates(points))

    avenue, road = shapely.LineString(landscape.street), shapely.LineString(landscape.road)
    pavements = shapely.buffer(shapely.multipolygons(shapely.polygons(landscape.blocks)), 4)
    trees = []
    for side in (-1, 1):
        places = along(avenue.offset_curve(8.5 * side), 13)
        trees += [(xy, _LIME) for xy in places[shapely.contains_xy(pavements, places)]]
        trees += [(xy, _BIRCH) for xy in along(road.offset_curve(7 * side), 17)[:70]]
    for corners in landscape.parks:
        park = shapely.Polygon(corners)
        trees += [(xy, _LIME) for xy in along(park.buffer(-3).exterior, 14)]
        paths = shapely.MultiLineString([corners[[0, 2]], corners[[1, 3]]])
        lawns = park.buffer(-10).difference(paths.buffer(3))
        places = random.uniform(corners.min(axis=0), corners.max(axis=0), (50, 2))
        kinds = (_OAK, _LILAC, _LILAC, _BIRCH, _LILAC)
        for index, xy in enumerate(places[shapely.contains_xy(lawns, places)]):
            trees.append((xy, kinds[index % len(kinds)]))
    return trees
