"""Data frames, xarray rasters and arrays of points as datasets, and features as tables."""

import csv
import pickle
import subprocess
import sys

import geopandas
import laspy
import numpy as np
import pandas
import pytest
import rasterio
import rioxarray
import shapely
import xarray
from pydantic import ValidationError

import farfield
from tests.support.rasters import write_raster

WEST, SOUTH = 500_000, 5_600_000
HEIGHTS = (100 + np.add.outer(np.arange(40), 0.5 * np.arange(50))).astype(np.float32)


def raster(**attributes):
    centres = {"y": SOUTH + 158 - 4.0 * np.arange(40), "x": WEST + 2 + 4.0 * np.arange(50)}
    return xarray.DataArray(HEIGHTS, centres, ("y", "x"), "dem", {"crs": 32632, **attributes})


def houses():
    corners = [(20, 20), (60, 20), (60, 90)]
    shapes = [shapely.box(WEST + x, SOUTH + y, WEST + x + 10, SOUTH + y + 20) for x, y in corners]
    columns = {"height": [6.0, 9.5, 30.0], "name": ["007", "=Mühle", None], "fid": [1, 1, 2]}
    return geopandas.GeoDataFrame(columns, geometry=shapes, crs=32632, index=[4, 17, 23])


def path_of(data, kind):
    return farfield.Declaration(datasets={"a": {"kind": kind, "path": data}}).datasets["a"].path


def samples(path):
    """The values at the centres of the original cells."""
    x, y = np.meshgrid(raster().x, raster().y)
    with rasterio.open(path) as file:
        assert file.crs.to_epsg() == 32632
        return file.read(1)[rasterio.transform.rowcol(file.transform, x.ravel(), y.ravel())]


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    declaration = farfield.Declaration(
        datasets={
            "dem": {"kind": "elevation", "path": raster()},
            "houses": {"kind": "buildings", "path": houses().to_crs(4326)},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "dem"},
            "town": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "houses"},
        },
    )
    return farfield.build(declaration, output=tmp_path_factory.mktemp("town") / "town.h5", jobs=1)


@pytest.mark.parametrize(
    "arranged",
    [
        lambda a: a,
        lambda a: a.T,
        lambda a: a.sortby("y"),
        lambda a: a.expand_dims(band=[1], time=[0]),
        lambda a: a.to_dataset(),
        lambda a: a.rename(x="easting", y="northing"),
        lambda a: a.drop_attrs().rio.write_crs(32632),
        lambda a: (
            ((a - 100) * 2)
            .astype("i2")
            .assign_attrs(crs="+init=epsg:32632", scale_factor=0.5, add_offset=100)
        ),
    ],
)
def test_an_xarray_raster_lies_where_its_coordinates_say(arranged):
    assert np.array_equal(samples(path_of(arranged(raster()), "elevation")), HEIGHTS.ravel())


def test_a_slice_of_a_file_keeps_its_place_and_its_voids(tmp_path):
    holed = np.where(HEIGHTS == 110, -9999, HEIGHTS)
    place = {"west": WEST, "north": SOUTH + 160, "pixel": 4, "crs": "EPSG:32632"}
    write_raster(tmp_path / "a.tif", holed, nodata=-9999, **place)
    with rioxarray.open_rasterio(tmp_path / "a.tif") as opened:
        path = path_of(opened[:, 3:, 4:], "raster")
    with rasterio.open(path) as file:
        assert file.transform[:6] == (4, 0, WEST + 16, 0, -4, SOUTH + 148)
        np.testing.assert_array_equal(file.read(1), np.where(holed < 0, np.nan, holed)[3:, 4:])


def test_longitudes_need_no_crs():
    degrees = {"lat": np.float32(40 + 0.01 * np.arange(40)), "lon": 250 + 0.01 * np.arange(50)}
    with rasterio.open(path_of(xarray.DataArray(HEIGHTS, degrees), "raster")) as file:
        assert file.crs.to_epsg() == 4326
        assert file.xy(0, 0) == pytest.approx((-110, 40))


@pytest.mark.parametrize(
    ("data", "kind", "message"),
    [
        (raster().expand_dims(time=3), "raster", r"isel\(time=0\)"),
        (raster().isel(x=[0, 1, 5]), "elevation", "not evenly spaced"),
        (raster().rename(x="a"), "elevation", "which are x and y"),
        (xarray.Dataset({"a": raster(), "b": raster()}), "elevation", "has 2 rasters"),
        (raster(), "buildings", "xarray a raster"),
        (houses()[:0], "buildings", "no rows"),
        (np.zeros((5, 2)), "points", "rows of x, y, z"),
        (np.full((5, 3), np.nan), "points", "no point"),
        (pandas.DataFrame({"x": [1], "y": [2]}), "points", "no x, y and z"),
    ],
)
def test_what_cannot_be_a_dataset_is_told_why(data, kind, message):
    with pytest.raises(ValidationError, match=message) as caught:
        path_of(data, kind)
    assert caught.value.error_count() == 1


@pytest.mark.parametrize("scale", [lambda c: c / 255, np.uint8, lambda c: c * 257])
def test_points_keep_their_places_and_colours(scale):
    random = np.random.default_rng(0)
    xyz = np.array([WEST, SOUTH, 0]) + random.uniform(0, 900, (200, 3))
    colors = random.integers(256, size=(200, 3))
    cloud = laspy.read(farfield.from_points(xyz, scale(colors), 32632, classes=[2] * 200).path)
    assert np.abs(cloud.xyz - xyz).max() < 1e-5
    assert np.array_equal(np.c_[cloud.red, cloud.green, cloud.blue], 257 * colors)
    assert (cloud.header.parse_crs().to_epsg(), set(cloud.classification)) == (32632, {2})


def test_points_are_the_same_from_an_array_and_from_tables():
    rows = np.random.default_rng(1).integers(256, size=(30, 6)).astype(float)
    table = pandas.DataFrame(rows, columns=["X", "Y", "Z", "red", "green", "blue"])
    placed = geopandas.GeoDataFrame(table.iloc[:, 3:], geometry=shapely.points(rows[:, :3]))
    paths = {path_of(each, "points") for each in (rows, table, table.to_records(), placed)}
    assert paths == {farfield.from_points(rows[:, :3], rows[:, 3:]).path}
    with pytest.raises(farfield.FarfieldError, match="colors must be shaped"):
        farfield.from_points(rows[:, :3], rows[1:, 3:])


def test_a_frame_has_a_new_file_only_when_it_changes():
    first = path_of(houses(), "buildings")
    assert path_of(houses(), "buildings") == first
    changed = houses().assign(height=5.0), houses().translate(1), houses().to_crs(3857)
    assert len({first, *(path_of(each, "buildings") for each in changed)}) == 4


def test_awkward_columns_are_kept():
    frame = houses().assign(Name="b", geom=1, tags=[[1], {"a": 2}, None], mid=houses().centroid)
    frame = frame.assign(use=pandas.Categorical(list("aba"))).rename_geometry("shape")
    stored = geopandas.read_file(path_of(frame.rename_axis("parcel"), "features"))
    assert stored.parcel.tolist() == [4, 17, 23]
    assert stored.geometry.geom_equals(houses().geometry, align=False).all()
    assert stored.loc[1, ["Name_", "tags", "use"]].tolist() == ["b", '{"a": 2}', "b"]


def test_init_saves_data_beside_the_declaration(tmp_path):
    path = farfield.init({"houses": houses(), "ground": raster()}, tmp_path / "scene.toml")
    assert '"scene_data/houses.gpkg"' in path.read_text()
    assert farfield.validate(path).ok
    assert 'kind = "terrain"' in farfield.init(raster(), tmp_path / "alone.toml").read_text()
    with pytest.raises(farfield.FarfieldError, match=r"houses\.gpkg exists"):
        farfield.init({"houses": houses()[:1]}, path)


def test_features_come_back_as_the_frame_that_they_were(town):
    found = farfield.find(town).table().to_geopandas().set_index("id").loc[["4", "17", "23"]]
    assert found.height.tolist() == houses().height.tolist()
    assert found.name.tolist()[:2] == ["007", "=Mühle"]
    assert found.hausdorff_distance(houses().geometry, align=False).max() < 0.01


def test_shapes_find_what_shapely_says_they_touch(town):
    random, frame = np.random.default_rng(2), houses()
    for ends in np.array([WEST, SOUTH]) + random.uniform(0, 120, (30, 2, 2)):
        line = shapely.LineString(ends)
        for shape in line, line.buffer(8), shapely.Point(ends[0]):
            touched = set(map(str, frame.index[frame.intersects(shape)]))
            assert {each.id for each in farfield.find(town, shape)} == touched
    assert [each.id for each in farfield.find(town, frame[2:].centroid.to_crs(4326))] == ["23"]
    assert farfield.find(town, shapely.Polygon()).table().rows() == []


def test_a_renderer_finds_and_hides_by_a_shape(town):
    tower = houses().geometry[23].centroid
    with farfield.Renderer(town, (64, 48), quality="draft") as renderer:
        found = renderer.find(tower)
        camera = renderer.frame_on(tower)
        top = np.nanmax(renderer.render(camera).xyz[20:28, 28:36, 2])
        renderer.hide(tower)
        assert np.nanmax(renderer.render(camera).xyz[20:28, 28:36, 2]) < top - 5
    assert found.table()["height"].tolist() == [30]
    assert pickle.loads(pickle.dumps(found)) == found


def test_tables_are_saved_with_their_text(town, tmp_path):
    table = farfield.find(town, "height < 10").table()
    for name in "a.csv", "a.gpkg", "a.geojson":
        table.save(tmp_path / name)
    with (tmp_path / "a.csv").open(encoding="utf-8") as file:
        assert {row["name"] for row in csv.DictReader(file)} == {"007", "=Mühle"}
    for name in "a.gpkg", "a.geojson":
        stored = geopandas.read_file(tmp_path / name)
        assert (set(stored.name), stored.crs.to_epsg()) == ({"007", "=Mühle"}, 32632)
        assert stored.area.tolist() == pytest.approx([200, 200], abs=0.5)
    with pytest.raises(farfield.FarfieldError, match="must end in"):
        table.save(tmp_path / "a.xlsx")


def test_pandas_and_xarray_are_not_needed(town, tmp_path):
    script = f"""
import sys
sys.modules.update(pandas=None, geopandas=None, xarray=None)
import farfield
farfield.from_points([[1, 2, 3]])
table = farfield.find(farfield.open({town.location!r})).table()
table.save({str(tmp_path / "a.gpkg")!r})
table.to_pandas()
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert "this needs pandas" in ended.stderr
    assert (tmp_path / "a.gpkg").exists()
