"""Heights are converted between datums by a geoid grid, and never silently."""

import json
import tomllib

import numpy as np
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

import farfield
from farfield.catalog.declaration import Declaration
from farfield.catalog.fingerprint import fingerprint
from farfield.exporters import export_scene
from farfield.exporters.globe import Globe
from farfield.sources import geoids
from farfield.sources.buildings.reader import read_batches
from farfield.sources.locate import locate
from farfield.sources.placement import Placement
from farfield.sources.raster import mosaic
from tests.support.clouds import write_las
from tests.support.commands import farfield as run
from tests.support.rasters import NORTH, UTM, WEST, digest, write_raster
from tests.support.vectors import write_vectors

EGM96, GRID = f"{UTM}+5773", "us_nga_egm96_15.tif"
SPOT = np.array([[WEST + 50, NORTH - 50, 240.0]])
TO_DEGREES = Transformer.from_crs(UTM, "EPSG:4326", always_xy=True)
LON, LAT = TO_DEGREES.transform(WEST, NORTH)


def geoid(x, y, base=40.0):
    """Far steeper than any real one, so that a wrong place shows."""
    lon, lat = TO_DEGREES.transform(np.array([x, x]), np.array([y, y]))
    return (base + 100 * (lon - LON) - 60 * (lat - LAT))[0]


def write_grid(path, code=5773, base=40.0, sea=False, away=0.0):
    east, north = np.meshgrid(np.linspace(-0.2, 0.2, 41), np.linspace(0.2, -0.2, 41))
    heights = np.where(sea & (east > 0.015), -32768, base + 100 * east - 60 * north)
    tags = {"TYPE": "VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", "target_crs_epsg_code": code}
    place = {"west": LON - 0.205 + away, "north": LAT + 0.205, "pixel": 0.01, "crs": "EPSG:4326"}
    write_raster(path, heights.astype("f4"), nodata=-32768, tags=tags if code else {}, **place)
    return path.name


@pytest.fixture(autouse=True)
def installed(tmp_path, monkeypatch):
    """PROJ's folder of grids, empty whatever this machine has."""
    monkeypatch.setattr(geoids, "grid_folders", lambda: [tmp_path / "proj"])
    return tmp_path / "proj"


def dem(folder, name="dem", crs=EGM96, pixel=10.0, **keys):
    write_raster(folder / f"{name}.tif", np.full((40, 50), 200, "f4"), crs=crs, pixel=pixel)
    return {"kind": "elevation", "path": f"{name}.tif", **keys}


def drone(folder, **keys):
    write_las(folder / "drone.las", SPOT + np.eye(4, 3), crs=UTM)
    return {"kind": "points", "path": "drone.las", "vertical_crs": "ellipsoid", **keys}


def tileset_like(folder, **keys):
    """Earth-centred points, whose datum needs no key."""
    x, y, z = (SPOT + np.eye(4, 3)).T
    xyz = Transformer.from_crs("EPSG:4979", "EPSG:4978", always_xy=True).transform(
        *TO_DEGREES.transform(x, y), z
    )
    write_las(
        folder / "ecef.las", np.column_stack(xyz), crs="EPSG:4978", version="1.4", point_format=6
    )
    return {"kind": "points", "path": "ecef.las", **keys}, np.column_stack(xyz)[3:]


def place(folder, scene=None, representations=None, names=None, **datasets):
    tables = {"scene": scene or {}, "datasets": datasets, "representations": representations or {}}
    declaration = Declaration.model_validate(tables)
    found = locate(declaration, folder, names or list(datasets), None, digest)
    found.said = " ".join(each.message for each in found.warnings + found.problems)
    found.datasets = declaration.datasets
    return found


def height(found, name="drone", xyz=SPOT):
    return found.sources[name][0].placement.apply(xyz)[0, 2]


LOWERED = pytest.approx(240 - geoid(*SPOT[0, :2]), abs=0.002)


@pytest.mark.parametrize(("crs", "code"), [(EGM96, 5773), (UTM, 5773), (EGM96, None), (UTM, None)])
def test_a_declared_grid_lowers_a_drone_onto_the_ground(tmp_path, crs, code):
    scene = {"geoid": write_grid(tmp_path / "my grid.tif", code)}
    found = place(tmp_path, scene, drone=drone(tmp_path), dem=dem(tmp_path, crs=crs))
    assert (height(found), found.said) == (LOWERED, "")
    placement = found.sources["drone"][0].placement
    assert_allclose(placement.invert(placement.apply(SPOT)), SPOT)
    assert found.provenance["drone"]["geoid"] == "my grid.tif"
    assert found.sources["dem"][0].placement == Placement()


def test_a_missing_grid_is_named_and_an_installed_one_announced(tmp_path, installed, monkeypatch):
    monkeypatch.setenv("PROJ_NETWORK", "ON")
    cloud, xyz = tileset_like(tmp_path)
    found = place(tmp_path, drone=cloud, dem=dem(tmp_path))
    assert height(found, xyz=xyz) == pytest.approx(240, abs=0.002)
    assert f"pyproj sync --file {GRID}" in found.said
    write_grid(installed / GRID)
    found = place(tmp_path, drone=cloud, dem=dem(tmp_path))
    assert height(found, xyz=xyz) == LOWERED
    assert f"converted from ellipsoidal height to EGM96 height with {GRID}" in found.said
    assert not place(tmp_path, {"vertical_crs": "EGM96"}, drone=cloud, dem=dem(tmp_path)).said
    alone = place(tmp_path, names=["drone"], drone=cloud, dem=dem(tmp_path))
    assert height(alone, xyz=xyz) == LOWERED
    assert (
        '"dem" states no height datum'
        in place(tmp_path, drone=cloud, dem=dem(tmp_path, crs=UTM)).said
    )


@pytest.mark.parametrize(("of_drone", "of_dem"), [(-40.0, 0.0), (0.0, 40.0)])
def test_datums_that_are_matched_by_z_offset_stay_so(tmp_path, installed, of_drone, of_dem):
    cloud, xyz = tileset_like(tmp_path, z_offset=of_drone)
    datasets = {"drone": cloud, "dem": dem(tmp_path, z_offset=of_dem)}
    before = fingerprint(place(tmp_path, **datasets).sources)
    write_grid(installed / GRID)
    found = place(tmp_path, **datasets)
    assert height(found, xyz=xyz) == pytest.approx(240 + of_drone, abs=0.002)
    assert (fingerprint(found.sources), found.said) == (before, "")
    assert found.provenance["dem"]["scene_vertical_crs"] is None


@pytest.mark.parametrize("pixel", [3.0, 70.0])
def test_elevation_is_converted_between_two_geoids_in_any_window(tmp_path, pixel):
    grids = [write_grid(tmp_path / "a.tif"), write_grid(tmp_path / "b.tif", 7837, base=43.0)]
    for datum, expected in (("ellipsoid", lambda x, y: 200 + geoid(x, y)), (7837, lambda *_: 197)):
        scene = {"geoid": grids, "vertical_crs": datum}
        found = place(tmp_path, scene, dem=dem(tmp_path, pixel=pixel))
        dataset, sources = found.datasets["dem"], found.sources["dem"]
        grid = mosaic.grid_of(dataset, sources)
        cols, rows = np.r_[grid.cols][7:30], np.r_[grid.rows][3:21]
        heights = mosaic.read_heights(dataset, sources, grid, cols[0], rows[0], 23, 18)
        x, y = np.meshgrid(grid.x0 + grid.dx * cols, grid.y0 + grid.dy * rows)
        assert_allclose(heights, expected(x, y), atol=0.001)


def test_only_heights_above_a_datum_are_converted(tmp_path):
    line = shapely.LineString(SPOT + np.eye(2, 3))
    write_vectors(tmp_path / "line.gpkg", [line], crs=EGM96)
    lines = {"kind": "features", "path": "line.gpkg"}
    roof = shapely.force_3d(shapely.box(WEST + 49, NORTH - 51, WEST + 51, NORTH - 49), 240)
    write_vectors(tmp_path / "roofs.gpkg", [roof], crs=EGM96)
    roofs = {"kind": "buildings", "path": "roofs.gpkg", "footprint_z": "roof"}
    found = place(
        tmp_path,
        {"geoid": write_grid(tmp_path / "a.tif"), "vertical_crs": "ellipsoid"},
        {
            "a": {"kind": "vectors", "features": "wire", "altitude": "absolute"},
            "b": {"kind": "vectors", "features": "fence", "altitude": "relative"},
        },
        wire=lines,
        fence=lines,
        tall=dem(tmp_path),
        roofs=roofs | {"surface": "tall", "surface_above_ground": True},
        storeys=roofs | {"footprint_z": "height"},
    )
    raised = 240 + geoid(*SPOT[0, :2])
    assert_allclose(
        [height(found, name) for name in ("wire", "fence", "tall")], [raised, 240, 240], atol=0.002
    )
    for name, top in (("roofs", raised), ("storeys", 240)):
        (batch,) = read_batches(found.datasets[name], found.sources[name][0])
        assert_allclose(batch.roofs.z, top, atol=0.01)


def test_a_grid_that_ends_at_the_coast_serves_the_bay_but_not_another_land(tmp_path):
    scene = {"geoid": write_grid(tmp_path / "coast.tif", sea=True)}
    found = place(tmp_path, scene, drone=drone(tmp_path), dem=dem(tmp_path))
    at_sea = np.add(SPOT, (4000, 0, 0))
    assert height(found, xyz=at_sea) == pytest.approx(240 - geoid(WEST + 1000, NORTH), abs=1)
    scene = {"geoid": write_grid(tmp_path / "far.tif", away=9)}
    found = place(tmp_path, scene, drone=drone(tmp_path), dem=dem(tmp_path))
    assert (height(found), "far.tif does not cover" in found.said) == (240, True)


def test_of_several_grids_the_one_that_covers_silent_ground_is_its_datum(tmp_path):
    grids = [write_grid(tmp_path / "far.tif", 5709, away=9), write_grid(tmp_path / "here.tif")]
    found = place(tmp_path, {"geoid": grids}, drone=drone(tmp_path), dem=dem(tmp_path, crs=UTM))
    assert (height(found), found.vertical_crs, found.said) == (LOWERED, "EPSG:5773", "")


def test_another_datums_grid_stands_in_with_a_warning(tmp_path):
    scene = {"geoid": write_grid(tmp_path / "a.tif")}
    found = place(tmp_path, scene, drone=drone(tmp_path), dem=dem(tmp_path, crs=f"{UTM}+7837"))
    assert (height(found), "de_bkg_gcg2016.tif" in found.said) == (LOWERED, True)


def test_naming_a_datum_leaves_heights_in_feet(tmp_path):
    keys = dem(tmp_path, crs=f"{UTM}+6360", vertical_crs="NAVD88")
    found = place(tmp_path, dem=keys, other=dem(tmp_path, "other", f"{UTM}+6360"))
    assert (found.sources["dem"][0].placement.z_scale, found.said) == (
        pytest.approx(1200 / 3937),
        "",
    )


@pytest.mark.parametrize(
    ("scene", "keys", "key", "message"),
    [
        ({"geoid": "nowhere.tif"}, {}, "geoid", "nowhere.tif"),
        ({"geoid": "drone.las"}, {}, "geoid", "no geoid grid"),
        ({"vertical_crs": UTM}, {}, "vertical_crs", "names no height datum"),
        ({}, {"vertical_crs": "see level"}, "vertical_crs", "see level"),
    ],
)
def test_wrong_keys_are_errors(tmp_path, scene, keys, key, message):
    (problem,) = place(tmp_path, scene, drone=drone(tmp_path, **keys)).problems
    assert (problem.key[-1], message in problem.message) == (key, True)


def test_init_declares_a_grid_and_an_export_undoes_the_conversion(tmp_path):
    dem(tmp_path, crs=UTM), tileset_like(tmp_path), write_grid(tmp_path / GRID)
    declared = tomllib.loads(farfield.init([tmp_path], tmp_path / "scene.toml").read_text())
    assert (declared["scene"]["geoid"], len(declared["datasets"])) == (GRID, 2)
    scene = farfield.build(tmp_path / "scene.toml", jobs=1)
    (cloud,) = (
        e for e in scene.manifest.representations.values() if e.declaration.kind == "points"
    )
    assert cloud.bounds[2] == pytest.approx(240 - geoid(*SPOT[0, :2]), abs=0.3)
    assert GRID in run("info", scene.path).out
    lowered = SPOT - (0, 0, geoid(*SPOT[0, :2]))
    assert_allclose(
        Globe(scene, None).place(lowered), tileset_like(tmp_path)[1], atol=0.002, rtol=0
    )
    export_scene(scene, "3dtiles", tmp_path / "tiles")
    assert GRID in json.dumps(json.loads((tmp_path / "tiles/tileset.json").read_text())["asset"])
    (tmp_path / GRID).unlink()
    assert "could not be converted" in Globe(scene, None).notes()[0]


@pytest.mark.parametrize(
    ("name", "code", "lon", "lat", "expected"),
    [
        (GRID, "EPSG:5773", 139.767, 35.681, 36.443),
        ("jp_gsi_gsigeo2011.tif", "EPSG:6695", 139.767, 35.681, 36.661),
        ("nl_nsgi_nlgeo2018.tif", "NAP", 4.36, 52.01, 43.505),
    ],
)
def test_real_grids_are_found_by_their_datum(data, monkeypatch, name, code, lon, lat, expected):
    folder = data / "geoids"
    monkeypatch.setattr(geoids, "grid_folders", lambda: [folder])
    at = np.array([lon]), np.array([lat])
    grid = geoids.grid_for(geoids.named(code), [], *at)
    assert (grid.path.name, geoids.is_grid(grid.path)) == (name, True)
    assert grid.heights(*at)[0] == pytest.approx(expected, abs=0.001)
