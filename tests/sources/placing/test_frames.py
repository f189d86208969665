"""Geocentric coordinates, and geocentric tags on others."""

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import CRS, Transformer

from farfield.sources.buildings.reader import read_batches
from farfield.sources.crs import LOCAL
from farfield.sources.points.reader import open_cloud
from tests.support.cities import box_corners, solid, write_cityjson, write_footprints
from tests.support.geo_keys import write_keyed_las
from tests.support.rasters import hills, located, whole_grid, write_raster

ON_THE_MAP = np.random.default_rng(0).uniform(
    (430_000, 4_550_000, 150), (430_060, 4_550_040, 150), (900, 3)
)
SCAN = {"kind": "points", "path": "a.las"}


def geocentric(xyz, zone=32633):
    return np.column_stack(
        Transformer.from_crs(CRS(zone).to_3d(), 4978).transform(*np.transpose(xyz))
    )


def placed_points(folder, dataset):
    declaration, found = located(folder, a=dataset)
    assert not found.problems
    (source,) = found.sources["a"]
    cloud = open_cloud(declaration.datasets["a"], source.path)
    return source.placement.apply(cloud.read(cloud.spans()[0]).xyz), found


@pytest.mark.parametrize(
    ("stated", "keys", "crs", "basis"),
    [
        ({"keys": {1024: 3, 2048: 4326}}, {}, 32633, "stated"),
        ({"keys": {1024: 3}}, {}, 32633, "stated"),
        ({"keys": {1024: 3, 2048: 4978}}, {}, 32633, "stated"),
        ({"keys": {1024: 1, 3072: 4978}}, {}, 32633, "stated"),
        ({"keys": {2048: 4936}}, {}, 25833, "stated"),
        ({"keys": {1024: 3, 2048: 32767, 2050: 6258}}, {}, 25833, "stated"),
        ({"wkt": CRS(4978).to_wkt("WKT1_GDAL")}, {}, 32633, "stated"),
        ({"wkt": CRS(4936).to_wkt()}, {}, 25833, "stated"),
        ({}, {"crs": 4978}, 32633, "declared"),
        ({}, {}, 32633, "assumed"),
        ({"keys": {1024: 2, 2048: 4258}}, {}, 25833, "assumed"),
        ({"keys": {1024: 1, 3072: 32633}}, {}, 32633, "assumed"),
    ],
)
def test_however_a_cloud_says_so(tmp_path, stated, keys, crs, basis):
    write_keyed_las(tmp_path / "a.las", geocentric(ON_THE_MAP), **stated)
    xyz, found = placed_points(tmp_path, SCAN | keys)
    assert (found.crs, found.provenance["a"]["crs_basis"]) == (f"EPSG:{crs}", basis)
    assert_allclose(xyz, ON_THE_MAP, rtol=0, atol=2e-3)
    assert_allclose(found.sources["a"][0].bounds, [430_000, 4_550_000, 430_060, 4_550_040], 0, 1)
    assert ["`crs" in each.message for each in found.warnings] == [True] * (basis == "assumed")


@pytest.mark.parametrize(("lon", "lat"), [(-70.6, -33.4), (151.2, -33.9), (180, -17), (32, 0.01)])
def test_anywhere_on_earth_and_as_text(tmp_path, lon, lat):
    places = (lon, lat, 2500) + np.random.default_rng(1).uniform(-1, 1, (20, 3)) * (1e-3, 1e-3, 9)
    xyz = np.column_stack(Transformer.from_crs(4979, 4978, always_xy=True).transform(*places.T))
    np.savetxt(tmp_path / "a.xyz", xyz, "%.4f")
    (tmp_path / "a.prj").write_text(CRS(4978).to_wkt("WKT1_GDAL"))
    placed, found = placed_points(tmp_path, {"kind": "points", "path": "a.xyz"})
    assert CRS(found.crs).utm_zone
    x, y = Transformer.from_crs(4326, found.crs, always_xy=True).transform(*places.T[:2])
    assert_allclose(placed, np.column_stack([x, y, places[:, 2]]), rtol=0, atol=1e-3)
    assert_allclose(found.sources["a"][0].placement.invert(placed), xyz, rtol=0, atol=1e-3)


def test_a_geocentric_cloud_is_gridded_level(tmp_path):
    write_keyed_las(tmp_path / "a.las", geocentric(ON_THE_MAP), {1024: 3}, classification=2)
    heights, x, y, _ = whole_grid(tmp_path, "a.las")
    assert_allclose(heights[np.isfinite(heights)], 150, atol=0.01)
    assert_allclose([x.mean(), y.mean()], [430_030, 4_550_020], rtol=0, atol=4)


def test_a_geocentric_city_model_stands_upright(tmp_path):
    corners = np.array(box_corners(430_000, 4_550_000, z=150))
    objects = {"a": {"type": "Building", "geometry": [solid()]}}
    metadata = {"referenceSystem": "https://www.opengis.net/def/crs/EPSG/0/4978"}
    write_cityjson(tmp_path / "a.json", objects, geocentric(corners).tolist(), metadata=metadata)
    declaration, found = located(tmp_path, a={"kind": "buildings", "path": "a.json"})
    (batch,) = read_batches(declaration.datasets["a"], found.sources["a"][0])
    assert_allclose(batch.bounds()[0], corners[[0, 6]], rtol=0, atol=1e-3)
    assert not found.warnings


def test_geocentric_footprints_are_refused_with_the_remedy(tmp_path):
    write_footprints(
        tmp_path / "a.gpkg", [shapely.Polygon(geocentric(ON_THE_MAP[:3]))], "EPSG:4978"
    )
    (problem,) = located(tmp_path, a={"kind": "buildings", "path": "a.gpkg"})[1].problems
    assert "a.gpkg" in problem.message
    assert "ogr2ogr" in problem.message


@pytest.mark.parametrize("name", ["a.las", "a.tif", "a.gpkg"])
def test_a_geocentric_tag_on_map_coordinates_is_set_aside(tmp_path, name):
    place = {"west": 430_000, "north": 4_550_040, "pixel": 10}
    write_keyed_las(tmp_path / "a.las", ON_THE_MAP, wkt=CRS(4978).to_wkt())
    write_raster(tmp_path / "a.tif", hills(4, 6), crs="EPSG:4978", **place)
    write_footprints(
        tmp_path / "a.gpkg", [shapely.box(430_000, 4_550_000, 430_060, 4_550_040)], "EPSG:4978"
    )
    kind = {"a.las": "points", "a.tif": "elevation", "a.gpkg": "buildings"}[name]
    dataset = {"kind": kind, "path": name}
    _, found = located(tmp_path, a=dataset)
    assert (found.crs, found.problems) == (LOCAL, [])
    assert "contradict" in found.warnings[0].message
    assert found.sources["a"][0].bounds[:2] == pytest.approx((430_000, 4_550_000), abs=1)
    write_raster(tmp_path / "b.tif", hills(4, 6), crs="EPSG:32633", **place)
    _, found = located(tmp_path, a=dataset, b={"kind": "elevation", "path": "b.tif"})
    assert found.provenance["a"]["crs"] == "EPSG:32633"
    assert "contradict" in located(tmp_path, a=dataset | {"crs": 4978})[1].problems[0].message


def test_a_northing_as_long_as_the_earths_radius_is_not_taken_for_geocentric(tmp_path):
    write_keyed_las(tmp_path / "a.las", ON_THE_MAP + np.array([0, 1_814_000, 0]), {3072: 32633})
    xyz, found = placed_points(tmp_path, SCAN)
    assert (xyz[0, 2], found.warnings) == (150, [])


def test_such_a_northing_is_kept_under_a_geocentric_tag_too(tmp_path):
    on_the_map = ON_THE_MAP + np.array([0, 1_814_000, 0])
    write_keyed_las(tmp_path / "a.las", on_the_map, wkt=CRS(4978).to_wkt())
    xyz, found = placed_points(tmp_path, SCAN)
    assert_allclose(xyz, on_the_map, rtol=0, atol=2e-3)
    assert "contradict" in found.warnings[0].message
