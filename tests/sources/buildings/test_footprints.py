from itertools import pairwise

import numpy as np
import pyproj
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from farfield.sources.buildings import reader
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.extrusion import triangles_of
from farfield.sources.buildings.polygons import polygons_of
from tests.support.cities import CRS, Refused, X, Y, random_town, read, volume, write_footprints

SQUARES = [shapely.box(X + 20 * i, Y, X + 20 * i + 10, Y + 10) for i in range(5)]


@pytest.mark.parametrize("suffix", ["gpkg", "shp", "geojson", "fgb", "csv"])
def test_holes_and_multipolygons_in_any_format(tmp_path, suffix):
    court = SQUARES[0] - SQUARES[0].buffer(-3)
    shapes = [shapely.reverse(court), shapely.MultiPolygon(SQUARES[1:3])]
    path = tmp_path / f"Gebäude 1.{suffix}"
    if suffix == "csv":
        path.write_text(f"WKT;Height\n{shapes[0].wkt};12,5\n{shapes[1].wkt};4 m\n")
    else:
        write_footprints(path, shapes, Height=["12,5", "4 m"])
    batch, warnings = read(path, crs=CRS)
    assert (len(batch.objects.ids), len(batch.prisms.top), warnings) == (2, 3, "")
    assert volume(triangles_of(batch).corners) == pytest.approx(84 * 12.5 + 200 * 4)


def test_a_missing_height_comes_from_storeys_and_then_the_default(tmp_path):
    columns = {"h": ["7", "", "-9999", "0", "unknown"], "floors": ["9", "2", "3", "", ""]}
    path = write_footprints(tmp_path / "a.gpkg", SQUARES, **columns)
    batch, warnings = read(path, height="H", storey_height=3.5, default_height=5)
    assert batch.prisms.top.tolist() == [7, 7, 10.5, 5, 5]
    assert "`default_height` (5 m): 2 (4, 5)" in warnings


def test_a_solid_can_start_above_the_ground(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", SQUARES[:2], height=[9, 9], min_height=[4, 12])
    assert read(path)[0].prisms.bottom.tolist() == [4, 0]


def test_a_misspelt_attribute_is_named(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", SQUARES[:1], height=[3.0])
    with pytest.raises(Refused, match=r"a.gpkg.*'hieght' for `height`; did you mean 'height'"):
        read(path, height="hieght")


def test_invalid_and_empty_rows_are_counted_and_the_rest_is_read(tmp_path):
    bow = shapely.Polygon([(X, Y + 20), (X + 10, Y + 30), (X + 10, Y + 20), (X, Y + 30)])
    shapes = [SQUARES[0], bow, None, shapely.Point(X, Y), SQUARES[1]]
    path = write_footprints(tmp_path / "a.gpkg", shapes, id=list("abcde"), height=[2.0] * 5)
    batch, warnings = read(path)
    assert batch.objects.ids.tolist() == ["a", "b", "e"]
    assert volume(triangles_of(batch).corners) == pytest.approx(2 * 250)
    assert "repaired: 1 (b)" in warnings
    assert "left out: 2 (c, d)" in warnings


def test_degrees_and_feet_become_metres(tmp_path):
    to_degrees = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True).transform
    shape = shapely.transform(SQUARES[0], to_degrees, interleaved=False)
    batch, _ = read(write_footprints(tmp_path / "a.gpkg", [shape], "EPSG:4326"), CRS)
    assert shapely.hausdorff_distance(polygons_of(batch.prisms)[0], SQUARES[0]) < 1e-3
    shapes = [shapely.box(636_000 + x, 850_000, 636_100 + x, 850_100) for x in (0, 200)]
    path = write_footprints(tmp_path / "b.gpkg", shapes, "EPSG:2994", height=["100", "10 m"])
    batch, _ = read(path)
    assert batch.prisms.top == pytest.approx([30.48, 10])
    assert shapely.area(polygons_of(batch.prisms)) == pytest.approx(30.48**2, rel=2e-3)


def test_ids_stay_apart_over_pieces_and_files(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "_ROWS", 2)
    for name in "ab":
        write_footprints(tmp_path / f"{name}.gpkg", SQUARES)
    ids = read(tmp_path / "*.gpkg")[0].objects.ids.tolist()
    assert ids == [f"{name}:{row}" for name in "ab" for row in range(1, 6)]


@pytest.mark.parametrize("suffix", ["gpkg", "geojson"])
def test_a_truncated_file_is_named(tmp_path, suffix):
    path = write_footprints(tmp_path / f"cut.{suffix}", SQUARES)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(Refused, match=f"cut.{suffix}"):
        read(path)


def test_a_shapefile_that_is_cut_short_is_refused(tmp_path):
    path = write_footprints(tmp_path / "cut.shp", SQUARES)
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(Refused, match=r"cut.shp: cannot be read"):
        read(path)


def test_points_are_no_footprints(tmp_path):
    path = write_footprints(tmp_path / "trees.gpkg", [shapely.Point(X, Y)])
    assert reader.recognise(path) is None
    with pytest.raises(Refused, match="holds points"):
        read(path)


def test_init_is_told_the_layer_and_the_height(tmp_path):
    path = write_footprints(tmp_path / "map.gpkg", SQUARES, layer="ponds")
    write_footprints(path, SQUARES[:2], layer="houses", HOEHE=[3.0, 4.0])
    assert reader.recognise(path).keys == {"height": "HOEHE", "layer": "houses"}


@given(st.integers(0, 10_000))
@settings(derandomize=True, max_examples=12, deadline=None)
def test_extruded_solids_have_the_volume_of_their_footprints(tmp_path_factory, seed):
    shapes, heights = random_town(30, 100, seed)
    path = write_footprints(tmp_path_factory.mktemp("town") / "a.fgb", shapes, height=heights)
    batch = BuildingBatch.from_bytes(read(path)[0].to_bytes())
    odd = np.arange(30) % 2 == 1
    joined = BuildingBatch.join([batch.take(odd), batch.take(~odd)])
    assert volume(triangles_of(joined).corners) == pytest.approx(shapely.area(shapes) @ heights)


def test_a_solid_has_its_height_and_outlines_on_a_slope_have_none(tmp_path):
    ring = shapely.get_coordinates(SQUARES[0]).tolist()
    walls = [[(*a, 100), (*b, 100), (*b, 125), (*a, 125)] for a, b in pairwise(ring)]
    solid = shapely.multipolygons([*map(shapely.Polygon, walls), shapely.force_3d(SQUARES[0], 125)])
    draped = shapely.multipolygons(shapely.force_3d(SQUARES[1:], [100, 110, 120, 130]))
    (path := tmp_path / "a.csv").write_text(f"id;WKT\na;{solid.wkt}\nb;{draped.wkt}\n")
    batch, warnings = read(path, crs=CRS, default_height=5)
    assert batch.prisms.top.tolist() == [25, 5, 5, 5, 5]
    assert "3D shapes, drawn as blocks: 1 (a)" in warnings
