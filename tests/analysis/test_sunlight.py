"""Sun hours and sky view against Embree's rays and pvlib's sun."""

import csv
import datetime
import json
from itertools import pairwise
from pathlib import Path

import geopandas
import numpy as np
import pytest
import rasterio
import shapely
import trimesh
from distributed import LocalCluster
from shapely import affinity

import farfield
from farfield.analysis.sunlight.casters import frame_of
from farfield.analysis.sunlight.parallel_rays import BLOCK, RayCaster
from farfield.analysis.sunlight.seams import seam_lifts
from tests.support import commands
from tests.support.sun_rays import Rays, centres, grid_triangles, prism, sun_directions

CRS, WEST, SOUTH, LEVEL = "EPSG:32632", 720_000, 6_650_000, 100.0
"""At 60 degrees north, where the grid is turned by 3.4 degrees."""
BOX = WEST + 20, SOUTH + 20, WEST + 180, SOUTH + 180
DAY, STEP = "2026-04-10", 10 / 60
SAMPLES = Path(__file__).parents[3] / "shared" / "data" / "sky-view"


def box(x, y, width, depth):
    return shapely.box(WEST + x, SOUTH + y, WEST + x + width, SOUTH + y + depth)


def _houses():
    random, places = np.random.default_rng(0), np.mgrid[5:190:24, 5:190:24].reshape(2, -1).T
    turned = {
        f"h{n}": (affinity.rotate(box(x, y, 14, 9), random.uniform(0, 90)), random.uniform(5, 20))
        for n, (x, y) in enumerate(places)
        if not (70 < x < 120 and 70 < y < 120)
    }
    terrace = {"shed": (box(80.2, 80.2, 10, 10), 4.0), "hall": (box(90.2, 80.2, 16, 10), 12.0)}
    return turned | terrace


HOUSES, TOWER, YARD = _houses(), (box(80.2, 78.2, 10, 14), 60.0), box(80, 95, 25, 15)


def flat(folder, datasets=None, representations=None, crs=CRS, south=SOUTH):
    """A level ground of 200 m, with more on it."""
    ground = farfield.from_array(
        np.full((51, 51), LEVEL), (4, 0, WEST - 2, 0, -4, south + 202), crs
    )
    return built(folder, ground, datasets, representations)


def built(folder, ground, datasets=None, representations=None, **terrain):
    declaration = farfield.Declaration(
        datasets={"dem": ground, **(datasets or {})},
        representations={"ground": {"kind": "terrain", "elevation": "dem", **terrain}}
        | (representations or {}),
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def frame(solids):
    shapes, heights = zip(*solids.values(), strict=True)
    return geopandas.GeoDataFrame(
        {"id": list(solids), "height": heights}, geometry=list(shapes), crs=CRS
    )


def oracle(solids, more=()):
    ground = grid_triangles([WEST, WEST + 200], [SOUTH, SOUTH + 200], np.full((2, 2), LEVEL))
    parts = [prism(shape, LEVEL - 1, LEVEL + height) for shape, height in solids]
    return Rays(np.concatenate([ground, *parts, *more]), (WEST, SOUTH))


def agreement(result, rays, date=DAY, step=STEP, points=None):
    """The share of some cells that are within a step of the ray cast."""
    x, y = (each.ravel()[::7] for each in centres(result))
    points = rays.tops(x, y) if points is None else points(x, y)
    return np.mean(np.abs(result.array.ravel()[::7] - rays.hours(points, CRS, date)) <= step)


def on_the_ground(x, y):
    return np.column_stack([x, y, np.full(len(x), LEVEL + 0.02)])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return flat(
        tmp_path_factory.mktemp("town"),
        {
            "houses": {"kind": "buildings", "path": frame(HOUSES)},
            "planned": {"kind": "buildings", "path": frame({"tower": TOWER})},
            "plots": {
                "kind": "features",
                "path": frame({"yard": (YARD, 0)}).drop(columns="height"),
            },
        },
        {
            "town": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
            "plan": {"kind": "mesh", "buildings": "planned", "terrain": "ground"},
            "info": {
                "kind": "semantics",
                "features": "houses",
                "replace": {"plan": "shed"},
                "plan": "before",
            },
            "new": {"kind": "semantics", "features": "planned"},
            "land": {"kind": "semantics", "features": "plots"},
        },
    )


@pytest.fixture(scope="module")
def today():
    return oracle(HOUSES.values())


@pytest.fixture(scope="module")
def planned():
    return oracle([TOWER, *(solid for name, solid in HOUSES.items() if name != "shed")])


@pytest.mark.parametrize("seed", range(4))
def test_parallel_rays_meet_what_embrees_do(seed):
    random = np.random.default_rng(seed)
    sizes = 10 ** random.uniform(-1, 1.3, (400, 1, 1))
    triangles = random.uniform(-50, 50, (400, 1, 3)) + sizes * random.normal(size=(400, 3, 3))
    points = random.uniform(-50, 50, ((1, 77, 3000, 2 * BLOCK + 5)[seed], 3))
    caster, rays = RayCaster(triangles.astype(np.float32)), Rays(triangles, (0, 0))
    for direction in [np.array([0.0, 0.0, 1.0]), *random.normal(size=(4, 3))]:
        clear = caster.clear(np.ascontiguousarray(points.T, np.float32), frame_of(direction))
        assert np.sum(clear != rays.clear(points, [direction])) <= len(points) // 3000


@pytest.mark.parametrize(("date", "step"), [(DAY, 10), ("2026-06-21", 30), ("2026-12-21", 15)])
def test_a_towns_hours_are_within_a_step_of_the_ray_cast(town, today, date, step):
    result = farfield.sun_hours(town, date, step=step, bounds=BOX, resolution=1)
    assert result.array.dtype == np.float32
    assert agreement(result, today, date, step / 60) >= 0.97


def test_a_period_gives_the_mean_of_its_days(town, today):
    result = farfield.sun_hours(
        town, "2026-01-20", datetime.date(2026, 3, 20), bounds=BOX, resolution=9
    )
    points, days = (
        today.tops(*centres(result)),
        np.arange("2026-01-20", "2026-03-21", dtype="M8[D]"),
    )
    mean = np.mean([today.hours(points, CRS, day, 6) for day in days], axis=0)
    assert np.abs(result.array.ravel() - mean).max() < STEP


def test_the_ground_under_a_house_has_no_sun(town, today):
    result = farfield.sun_hours(town, DAY, bounds=BOX, resolution=1, on="ground")
    assert agreement(result, today, points=on_the_ground) >= 0.97
    assert not result.array[shapely.contains_xy(HOUSES["hall"][0], *centres(result))].any()


def test_a_plan_is_compared_with_today(town, today, planned):
    result = farfield.sun_hours(
        town, DAY, bounds=BOX, resolution=1, look={"info.plan": "after"}, compare=True
    )
    assert min(agreement(result, planned), agreement(result.before, today)) >= 0.97
    assert result.difference.array.min() < -2
    assert not result.difference.array[
        shapely.contains_xy(box(70, 20, 30, 30), *centres(result))
    ].any()


@pytest.mark.parametrize(
    "hide", ["hall", "height > 11", YARD.buffer(8)], ids=["id", "filter", "shape"]
)
def test_hidden_houses_cast_no_shade(town, hide):
    gone = {each.id for each in farfield.find(town, hide)}
    rest = oracle(solid for name, solid in HOUSES.items() if name not in gone)
    assert "hall" in gone
    assert (
        agreement(farfield.sun_hours(town, DAY, bounds=BOX, resolution=1, hide=hide), rest) >= 0.97
    )


def test_a_shape_hides_nothing_of_a_plan_that_is_not_built(town):
    site = TOWER[0].centroid
    assert farfield.sky_view(town, rays=1, hide=site).parameters["hide"] == ["shed"]


def test_a_house_is_hidden_from_a_surface_model(tmp_path):
    x, y = np.meshgrid(WEST + 0.25 + np.arange(200) / 2, SOUTH + 99.75 - np.arange(200) / 2)
    pair = {"tall": (box(40, 40, 12, 12), 15), "low": (box(52, 40, 12, 12), 6)}
    above = {
        name: height * shapely.contains_xy(shape, x, y) for name, (shape, height) in pair.items()
    }
    dsm = farfield.from_array(
        LEVEL + sum(above.values()), (0.5, 0, WEST, 0, -0.5, SOUTH + 100), CRS
    )
    houses = {"houses": {"kind": "buildings", "path": frame(pair)}}
    scene = built(tmp_path, dsm, houses, {"info": {"kind": "semantics", "features": "houses"}})
    result = farfield.sun_hours(
        scene, DAY, bounds=box(20, 20, 60, 60).bounds, resolution=1, hide="tall"
    )
    rays = Rays(grid_triangles(x[0], y[:, 0], LEVEL + above["low"]), (WEST, SOUTH))
    assert agreement(result, rays, step=2 * STEP) >= 0.97
    roofs = farfield.sun_hours(scene, DAY, per="feature").to_pandas().set_index("id").roof_hours
    assert roofs["tall"] == pytest.approx(result.parameters["daylight_hours"], abs=0.3)
    rays = Rays(grid_triangles(x[0], y[:, 0], LEVEL + sum(above.values())), (WEST, SOUTH))
    low = rays.tops(x[above["low"] > 0], y[above["low"] > 0])
    assert roofs["low"] == pytest.approx(rays.hours(low, CRS, DAY).mean(), abs=0.5)


def test_a_mountain_20_km_outside_the_bounds_shades_them(tmp_path):
    x, y = WEST + 200 * np.arange(-60.0, 61), SOUTH + 200 * np.arange(10.0, -121, -1)
    east, north = np.meshgrid(x - WEST, y - SOUTH)
    hills = 30 * np.sin(east / 700) + 25 * np.cos(north / 500)  # whose cells are planes
    heights = np.float32(hills + 4000 * np.exp(-(east**2 + (north + 20_000) ** 2) / 5000**2))
    dem = farfield.from_array(heights, (200, 0, x[0] - 100, 0, -200, y[0] + 100), CRS)
    scene, date = built(tmp_path, dem, tolerance=0.1), "2026-12-10"
    result = farfield.sun_hours(
        scene, date, bounds=box(-1500, -1500, 3000, 3000).bounds, resolution=20
    )
    curved = heights - 0.87 * (east**2 + north**2) / (2 * 6_371_000)
    assert agreement(result, Rays(grid_triangles(x, y, curved), (WEST, SOUTH)), date) >= 0.97
    assert result.array.max() < result.parameters["daylight_hours"] - 1


@pytest.mark.parametrize("axes", [[0, 1, 2], [1, 0, 2]])
def test_a_step_between_two_tiles_casts_no_shade(axes):
    low = grid_triangles([0, 90], [0, 90], np.zeros((2, 2)))[..., axes]
    high = grid_triangles([90, 180], [0, 40, 90], np.outer([0, 0.5, 0.1], [1, 1]))[..., axes]
    tiles = [(np.unique(each.reshape(-1, 3), axis=0), 0.3) for each in (low, high)]
    x, y, rays = np.arange(0.5, 90), np.arange(89.5, 0, -1), Rays(np.r_[low, high], (0, 0))
    points, sun = rays.tops(*np.meshgrid(x, y)), np.array([[1, 0, 0.03]])[:, axes]
    skirt = grid_triangles([90, 90], [0, 40, 90], np.outer([0, 0.5, 0.1], [0, 1]))[..., axes]
    rays = Rays(np.r_[low, high, skirt], (0, 0))
    assert not rays.clear(points, sun).all()
    lifts = seam_lifts(tiles, x, y).ravel()
    points[:, 2] += lifts
    assert rays.clear(points, sun).all()
    assert lifts.max() <= 0.5
    assert np.mean(lifts > 0) < 0.3


def test_no_ray_slips_under_a_roof_through_a_void(tmp_path):
    heights = np.full((60, 60), LEVEL)
    heights[30:40, 5:55], heights[29, 5:55] = LEVEL + 20, np.nan
    scene = built(tmp_path, farfield.from_array(heights, (1, 0, WEST, 0, -1, SOUTH + 60), CRS))
    result = farfield.sun_hours(scene, "2026-12-21")
    assert not result.array[24:28, 25:35].any()


def test_trees_and_points_shade_the_ground_with_buildings(tmp_path):
    crown = trimesh.creation.cylinder(5, 3, 48).apply_translation((0, 0, 10.5))
    tree = crown + trimesh.creation.cylinder(0.3, 10, 12).apply_translation((0, 0, 5))
    tree.copy().apply_transform(
        trimesh.transformations.rotation_matrix(-np.pi / 2, (1, 0, 0))
    ).export(tmp_path / "tree.glb")
    register = frame({"t": (shapely.Point(WEST + 85, SOUTH + 95), 12.0)}).assign(
        crown=10.0, species="a"
    )
    east, up = np.mgrid[100:120:0.1, 0:8:0.1].reshape(2, -1)
    fence = np.column_stack([WEST + east, np.full(len(up), SOUTH + 90.2), LEVEL + up])
    house = box(95.2, 110.2, 8, 8), 7.0
    scene = flat(
        tmp_path,
        {
            "register": {
                "kind": "plants",
                "path": register,
                "models": {"a": str(tmp_path / "tree.glb")},
            },
            "scan": farfield.from_points(fence, crs=CRS),
            "houses": {"kind": "buildings", "path": frame({"a": house})},
        },
        {
            "trees": {"kind": "vegetation", "plants": "register", "terrain": "ground"},
            "cloud": {"kind": "points", "points": "scan"},
            "town": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
        },
    )
    wall = prism(box(100, 90.19, 20, 0.02), LEVEL, LEVEL + 8)
    rays = oracle([house], [tree.triangles + np.array([WEST + 85, SOUTH + 95, LEVEL]), wall])
    cells = {"bounds": box(70, 80, 60, 45).bounds, "resolution": 1}
    under = farfield.sun_hours(scene, DAY, step=30, on="ground", **cells)
    assert agreement(under, rays, step=0.5, points=on_the_ground) >= 0.97
    top = farfield.sun_hours(scene, DAY, step=30, **cells)
    assert agreement(top, rays, step=0.5) >= 0.97
    assert top.array[30, 16] > under.array[30, 16] + 0.5
    sky = farfield.sky_view(scene, rays=64, on="ground", **cells)
    x, y = (each.ravel()[::7] for each in centres(sky))
    assert np.abs(sky.array.ravel()[::7] - rays.sky_view(on_the_ground(x, y))).mean() < 0.02


def test_no_neighbour_loses_sun_when_a_house_among_plants_goes(tmp_path):
    pair = frame({"kept": (box(90.2, 90.2, 12, 12), 9.0), "gone": (box(61.3, 113.4, 9, 9), 6.0)})
    trees = frame({n: (shapely.Point(WEST + 86 + 9 * n, SOUTH + 84), 11.0) for n in range(3)})
    scene = flat(
        tmp_path,
        {
            "houses": {"kind": "buildings", "path": pair},
            "register": {"kind": "plants", "path": trees.assign(species="oak")},
        },
        {
            "town": {"kind": "mesh", "buildings": "houses", "terrain": "ground"},
            "trees": {"kind": "vegetation", "plants": "register", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "houses"},
        },
    )
    table = farfield.sun_hours(
        scene, "2026-03-01", step=60, per="surface", hide="gone", compare=True
    )
    assert table.to_pandas().query("feature == 'kept'").hours_change.tolist() == [0] * 5


def test_a_scanned_plain_does_not_shade_itself(tmp_path):
    xyz = np.random.default_rng(0).uniform(
        (WEST, SOUTH, LEVEL), (WEST + 40, SOUTH + 40, LEVEL + 0.05), (16_000, 3)
    )
    declaration = farfield.Declaration(
        datasets={"scan": farfield.from_points(xyz, crs=CRS)},
        representations={"cloud": {"kind": "points", "points": "scan"}},
    )
    scene = farfield.build(declaration, output=tmp_path / "scan.h5", jobs=1)
    result = farfield.sun_hours(scene, DAY, step=30, resolution=1, bounds=box(2, 2, 36, 36).bounds)
    assert np.mean(result.array > result.parameters["daylight_hours"] - 0.5) >= 0.97


def test_sky_view_is_that_of_the_ray_cast(town, today):
    result = farfield.sky_view(town, bounds=BOX, resolution=4)
    off = np.abs(result.array.ravel() - today.sky_view(today.tops(*centres(result))))
    assert off.mean() < 0.01
    assert off.max() < 0.04


def test_sky_view_is_close_to_umeps(tmp_path):
    if not SAMPLES.is_dir():
        pytest.skip("needs the sample data")
    scene = built(tmp_path, {"kind": "elevation", "path": SAMPLES / "dsm.tif"})
    with rasterio.open(SAMPLES / "svf.tif") as file:
        result = farfield.sky_view(scene)
        assert result.transform.almost_equals(file.transform)
        assert np.abs(result.array - file.read(1)).mean() < 0.02


@pytest.mark.parametrize(
    ("date", "hours"), [("2026-12-21", 0), ("2026-06-21", 24), ("2026-03-01", None)]
)
def test_the_far_north(tmp_path, caplog, date, hours):
    result = farfield.sun_hours(flat(tmp_path, south=8_200_000), date)
    expected = len(sun_directions(CRS, WEST, 8_200_000, date, 1)) / 60
    assert hours in (None, expected)
    assert result.array == pytest.approx(expected, abs=0.05)
    assert ("polar night" in caplog.text) == (hours == 0)


def test_the_southern_sun_stands_in_the_north(tmp_path):
    house = frame({"a": (box(90.2, 90.2, 20, 20), 10.0)}).set_crs(32732, allow_override=True)
    mesh = {"town": {"kind": "mesh", "buildings": "houses", "terrain": "ground"}}
    scene = flat(tmp_path, {"houses": {"kind": "buildings", "path": house}}, mesh, "EPSG:32732")
    result = farfield.sun_hours(scene, "2026-06-21", bounds=box(99, 88, 1, 25).bounds, resolution=1)
    rays = oracle([(house.geometry[0], 10)])
    expected = rays.hours(rays.tops(*centres(result)), "EPSG:32732", "2026-06-21")
    assert result.array.ravel() == pytest.approx(expected, abs=STEP)
    assert result.array[-1, 0] == 0


def test_tiles_and_a_small_budget_change_nothing(town):
    whole = farfield.sky_view(town, rays=16, bounds=BOX, resolution=0.5, jobs=2)
    divided = farfield.sky_view(town, rays=16, bounds=BOX, resolution=0.5, memory="100K")
    assert np.mean(whole.array != divided.array) < 1e-3


def test_a_cluster_gives_the_same(town):
    asked = {"step": 60, "bounds": BOX, "resolution": 0.5, "hide": "hall"}
    table = {"step": 60, "per": "feature", "hide": "hall", "compare": True}
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, processes=False, **local) as cluster:
        address = cluster.scheduler_address
        raster = farfield.sun_hours(town, DAY, scheduler=address, **asked)
        rows = farfield.sun_hours(town, DAY, scheduler=address, **table).rows()
    assert np.array_equal(raster.array, farfield.sun_hours(town, DAY, **asked).array)
    assert rows == farfield.sun_hours(town, DAY, **table).rows()


def wall_hours(rays, shape, height, bottom=0.0):
    """The mean of each wall, and its area, on a regular grid."""
    xy = shapely.get_coordinates(shapely.orient_polygons(shape))
    for start, end in pairwise(xy):
        along, up = (each.ravel() for each in (np.mgrid[:16, :16] + 0.5) / 16)
        length = np.linalg.norm(end - start)
        out = (end - start)[::-1] * (1, -1) / length
        points = np.c_[
            start + along[:, None] * (end - start) + 0.05 * out,
            LEVEL + bottom + up * (height - bottom),
        ]
        yield (
            np.degrees(np.arctan2(*out)) % 360,
            rays.hours(points, CRS, DAY).mean(),
            length * (height - bottom),
        )


def test_each_facade_has_the_mean_of_its_rays(town, today):
    table = farfield.sun_hours(town, DAY, per="surface", features="hall,h21", resolution=0.5)
    faces = table.to_pandas().query("feature == 'h21'")
    assert sorted(faces.type) == ["RoofSurface", *["WallSurface"] * 4]
    for azimuth, hours, area in wall_hours(today, *HOUSES["h21"]):
        (row,) = faces[np.abs(faces.azimuth - azimuth) < 0.2].itertuples()
        assert (row.hours, row.area) == (
            pytest.approx(hours, abs=STEP),
            pytest.approx(area, rel=0.03),
        )
    # The shed covers a third of the hall's western wall.
    west = table.to_pandas().query("feature == 'hall' and azimuth == 270")
    assert west.area.sum() == pytest.approx(10 * 8, rel=0.03)


def test_each_face_has_the_sky_view_of_its_rays(town, today):
    table = farfield.sky_view(town, per="surface", features="h21").to_pandas()
    shape, height = HOUSES["h21"]
    random = np.random.default_rng(0)
    sky = random.normal(size=(1500, 3))
    sky = np.abs(sky, out=sky, where=np.arange(3) == 2) / np.linalg.norm(sky, axis=1)[:, None]
    for start, end in pairwise(shapely.get_coordinates(shapely.orient_polygons(shape))):
        along, up = (each.ravel() for each in (np.mgrid[:6, :6] + 0.5) / 6)
        out = (end - start)[::-1] * (1, -1) / np.linalg.norm(end - start)
        points = np.c_[start + along[:, None] * (end - start) + 0.05 * out, LEVEL + up * height]
        weights = (sky[:, :2] @ out).clip(0)
        seen = [today.clear(points, [each]).mean() for each in sky]
        (row,) = table[
            np.abs(table.azimuth - np.degrees(np.arctan2(*out)) % 360) < 0.2
        ].itertuples()
        assert row.sky_view == pytest.approx(np.average(seen, weights=weights) / 2, abs=0.02)
    rows = farfield.sky_view(town, per="feature", hide="hall", compare=True).to_pandas()
    rows = rows.set_index("id")
    x, y = (np.mgrid[:200, :200].reshape(2, -1) + 0.7) + [[WEST], [SOUTH]]
    for name, column in ("yard", "sky_view"), ("shed", "roof_sky_view"):
        inside = shapely.contains_xy(YARD if name == "yard" else HOUSES[name][0], x, y)
        before = today.sky_view(today.tops(x[inside], y[inside])).mean()
        assert rows.loc[name, f"{column}_before"] == pytest.approx(before, abs=0.02)
        assert rows.loc[name, f"{column}_change"] > 0.03


def test_the_hours_that_each_neighbour_loses(town, today, planned):
    table = farfield.sun_hours(town, DAY, per="feature", look={"info.plan": "after"}, compare=True)
    rows = table.to_pandas().set_index("id")
    assert set(rows.index) == {*HOUSES, "tower", "yard"}
    assert rows.loc["shed", ["hours", "hours_change"]].isna().all()
    assert np.isnan(rows.hours_before["tower"])
    assert rows.roof_hours["tower"] == pytest.approx(table.parameters["daylight_hours"], abs=0.01)
    x, y = (np.mgrid[:200, :200].reshape(2, -1) + 0.5) + [[WEST], [SOUTH]]
    for name, column in ("yard", "hours"), ("hall", "roof_hours"), ("h29", "roof_hours"):
        inside = shapely.contains_xy(YARD if name == "yard" else HOUSES[name][0], x, y)
        before, after = (
            r.hours(r.tops(x[inside], y[inside]), CRS, DAY).mean() for r in (today, planned)
        )
        assert after < before - 0.5
        found = rows.loc[name, [column, f"{column}_before", f"{column}_change"]].tolist()
        assert found == pytest.approx([after, before, after - before], abs=STEP)
    _, hours, areas = zip(*wall_hours(planned, *HOUSES["h29"]), strict=True)
    assert rows.facade_hours["h29"] == pytest.approx(np.average(hours, weights=areas), abs=STEP)


def test_the_commands_write_rasters_and_tables(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = "--bounds", ",".join(map(str, BOX)), "--resolution", "4"
    for words in (
        ("sun-hours", "--date", DAY, "--until", "2026-04-12", "--step", "30", "-o", "h.tif"),
        ("sky-view", "--hide", "hall", "--compare", "-o", "s.tif", "--png", "s.png"),
        ("sun-hours", "--date", DAY, "--features", "hall,yard"),
        ("sky-view", "--rays", "8", "-o", "sky.csv"),
    ):
        done = commands.farfield(words[0], town.location, *words[1:], *cells)
        assert done.status == 0, done.err
    with rasterio.open("h.tif") as file:
        expected = farfield.sun_hours(town, DAY, "2026-04-12", step=30, bounds=BOX, resolution=4)
        assert np.array_equal(file.read(1), expected.array)
        assert json.loads(file.tags()["FARFIELD_PARAMETERS"])["step_minutes"] == 30
    with rasterio.open("s_difference.tif") as file:
        assert file.read(1).max() > 0.1
    assert Path("s_difference.png").exists()
    with Path("scene_sun_hours.csv").open(encoding="utf-8") as file:
        assert {row["id"] for row in csv.DictReader(file)} == {"hall", "yard"}
    assert "facade_sky_view" in Path("sky.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"date": "21.06.2026"}, "written as 2026-06-21"),
        ({"until": "2026-01-01"}, "before it starts"),
        ({"step": 0}, "step must be"),
        ({"step": float("nan")}, "step must be"),
        ({"bounds": (0, 0, 10, 10)}, "hold no data"),
        ({"per": "roof"}, "per cell, feature or surface"),
        ({"features": "hall"}, "only for a table"),
        ({"hide": "nobody"}, "nobody"),
        ({"per": "feature", "bounds": box(109, 100, 2, 2).bounds}, "none of the chosen features"),
        ({"per": "feature", "output": "a.tif"}, r"must end in \.csv"),
    ],
)
def test_bad_requests_are_named(town, keywords, message):
    with pytest.raises(farfield.FarfieldError, match=message):
        farfield.sun_hours(town, **{"date": DAY} | keywords)


def test_cells_with_no_surface_are_void(town, caplog):
    empty = farfield.sun_hours(town, DAY, on="town", bounds=YARD.bounds, resolution=1)
    assert np.isnan(empty.array).all()
    assert "all are void" in caplog.text
    edge = farfield.sky_view(town, bounds=box(-5, 0, 10, 1).bounds, resolution=1)
    assert np.isnan(edge.array[0]).tolist() == [True] * 5 + [False] * 5


def test_a_scene_with_no_place_has_a_sky_but_no_sun(tmp_path):
    scene = flat(tmp_path, crs=None, south=0)
    assert (farfield.sky_view(scene, rays=8).array == 1).all()
    with pytest.raises(farfield.FarfieldError, match="no place on the globe"):
        farfield.sun_hours(scene, DAY)
