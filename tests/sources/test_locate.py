"""The scene's CRS, units, and what is said about doubtful input."""

import json
import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pyproj import CRS, Geod, Transformer

from farfield.sources.crs import LOCAL
from farfield.sources.locate import locate
from tests.support.rasters import NORTH, UTM, WEST, digest, hills, located, write_raster

US_FOOT = 1200 / 3937
OREGON = {"crs": "EPSG:2994", "west": 636_000, "north": 849_000}
TMERC = "+proj=tmerc +lon_0=20.5 +lat_0=45 +datum=WGS84"
LAEA = "+proj=laea +lon_0=20.5 +lat_0=45 +ellps=GRS80"


def dem(folder, name="a", lift=0, **place):
    write_raster(folder / f"{name}.tif", hills(20, 20, relief=4) + lift, **place)
    return {"kind": "elevation", "path": f"{name}.tif"}


def cloud(folder, x, y, z=200.0, **keys):
    points = [(x + i * 1e-5, y + i * 1e-5, z) for i in range(5)]
    np.savetxt(folder / "cloud.xyz", points, fmt="%.7f")
    return {"kind": "points", "path": "cloud.xyz", **keys}


def only(findings, *key):
    (finding,) = findings
    assert finding.key == key
    return finding.message


@pytest.mark.parametrize(
    ("crs", "west", "north", "pixel", "expected", "linear"),
    [
        (UTM, WEST, NORTH, 5, UTM, True),
        ("EPSG:7415", 85_000, 447_000, 5, "EPSG:28992", True),
        ("EPSG:3007", 147_000, 6_398_000, 5, "EPSG:3007", True),
        ("EPSG:32618", 700_000, -900_000, 5, "EPSG:32618", True),
        ("EPSG:2994", 636_000, 849_000, 5, "EPSG:2993", True),
        ("EPSG:2263", 990_000, 200_000, 5, "EPSG:32118", True),
        ("EPSG:2227", 6_000_000, 2_100_000, 5, "EPSG:26943", True),
        (f"{TMERC} +units=us-ft", 900, 800, 5, TMERC, True),
        (LAEA, 900, 800, 5, LAEA, True),
        ("EPSG:4326", -70.6, -33.4, 1e-3, "EPSG:32719", False),
        ("EPSG:4326", 289.4, -33.4, 1e-3, "EPSG:32719", False),
        ("EPSG:6668", 139.7, 35.6, 1e-3, "EPSG:6691", False),
        ("EPSG:4326", 30, 88, 1e-2, "+proj=tmerc +lon_0=30 +lat_0=88 +datum=WGS84", False),
        ("EPSG:4326", 0, 50, 0.5, "EPSG:32631", False),
        ("EPSG:3857", 1_000_000, 8_400_000, 5, UTM, False),
        ("EPSG:3857", 1_000_000, 9_000, 5, UTM, False),
        ("EPSG:5070", 3_200_000, 30_000, 5, "EPSG:26919", False),
        ("EPSG:2065", 1_043_000, 743_000, 5, "EPSG:32633", False),
    ],
)
def test_lengths_are_true_metres(tmp_path, crs, west, north, pixel, expected, linear):
    _, found = located(tmp_path, a=dem(tmp_path, crs=crs, west=west, north=north, pixel=pixel))
    assert not found.problems
    assert CRS(found.crs).equals(expected)
    assert found.crs == expected or expected.startswith("+proj")
    placement = pickle.loads(pickle.dumps(found.sources["a"][0].placement))
    assert placement.linear == linear
    corners = np.array(
        [(west, north, 0), (west + 20 * pixel, north, 0), (west, north - 20 * pixel, 0)]
    )
    placed = placement.apply(corners)
    assert_allclose(placement.invert(placed), corners, atol=pixel * 1e-3)
    direct = Transformer.from_crs(crs, found.crs, always_xy=True).transform(*corners.T[:2])
    assert_allclose(placed.T[:2], direct, rtol=0, atol=2e-3)
    lon, lat = Transformer.from_crs(crs, 4326, always_xy=True).transform(*corners.T[:2])
    true = Geod(ellps="WGS84").line_lengths(lon, lat)
    assert_allclose(np.hypot(*np.diff(placed[:, :2], axis=0).T), true, rtol=0.005)
    json.dumps(found.provenance)


@pytest.mark.parametrize(
    ("place", "keys", "metres", "reason"),
    [
        (OREGON, {}, 0.3048, "assumed to be that of x and y"),
        (OREGON, {"z_unit": "m"}, 1, "declared"),
        (OREGON | {"crs": "EPSG:2994+5703"}, {}, 1, "stated by the file"),
        (OREGON | {"crs": None}, {"crs": "EPSG:2994+6360"}, US_FOOT, "the declared CRS's"),
        ({"units": ["US survey foot"]}, {}, US_FOOT, "stated by the file"),
        ({"crs": None}, {"crs": f"{UTM}+5715"}, -1, "the declared CRS's"),
        ({}, {}, 1, "assumed"),
    ],
)
def test_heights_have_a_unit_of_their_own(tmp_path, place, keys, metres, reason):
    _, found = located(tmp_path, a=dem(tmp_path, **place) | keys)
    assert found.sources["a"][0].placement.z_scale == pytest.approx(metres, rel=1e-9)
    assert found.provenance["a"]["z_unit_reason"] == reason
    guessed = [("datasets", "a", "z_unit")] if "x and y" in reason else []
    assert [warning.key for warning in found.warnings] == guessed


def test_feet_under_a_metre_crs_are_noticed_and_can_be_declared(tmp_path):
    keys = dem(tmp_path, **OREGON | {"crs": "EPSG:2993"})
    _, found = located(tmp_path, a=keys)
    assert found.crs == LOCAL
    assert "xy_unit" in only(found.warnings, "datasets", "a", "crs")
    assert located(tmp_path, a=keys | {"z_unit": "ft"})[1].provenance["a"]["xy_unit"] == "ft"
    _, found = located(tmp_path, a=keys | {"xy_unit": "ft"})
    assert found.crs == "EPSG:2993"
    assert found.sources["a"][0].bounds[0] == pytest.approx(636_000 * 0.3048)


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_without_a_usable_crs_alone_beside_others_and_astray(tmp_path, crs):
    lost = dem(tmp_path, "lost", **OREGON | {"crs": crs})
    _, found = located(tmp_path, lost=lost)
    assert (found.crs, found.centre, found.convergence) == (LOCAL, None, None)
    assert CRS(found.crs).axis_info[0].unit_name == "metre"
    assert "lost.tif" in only(found.warnings, "datasets", "lost", "crs")

    declaration, found = located(tmp_path, lost=lost, a=dem(tmp_path, **OREGON))
    assert not found.problems
    assert found.sources["lost"][0].bounds == found.sources["a"][0].bounds
    assert found.provenance["lost"]["crs_reason"] == 'taken from "a"'
    by_recipe = locate(declaration, tmp_path, ["lost"], None, digest)
    assert by_recipe.sources == {"lost": found.sources["lost"]}

    _, found = located(tmp_path, lost=lost, a=dem(tmp_path))
    assert "set `crs`" in only(found.problems, "datasets", "lost", "crs")


def test_degrees_without_a_crs_join_projected_data_but_a_local_model_does_not(tmp_path):
    ground = dem(tmp_path, pixel=5000, north=5_590_000, west=450_000)
    _, found = located(tmp_path, a=ground, b=cloud(tmp_path, 9, 50))
    assert found.sources["b"][0].bounds[0] == pytest.approx(500_000, abs=1)
    _, found = located(tmp_path, a=ground, b=dem(tmp_path, "b", crs=None, west=0, north=60))
    only(found.problems, "datasets", "b", "crs")


def test_data_without_a_crs_take_the_declared_one_of_the_scene(tmp_path):
    _, found = located(tmp_path, scene_crs=UTM, a=dem(tmp_path, crs=None))
    assert (found.crs, found.problems) == (UTM, [])
    assert found.centre == pytest.approx((9, 50.552), abs=1e-3)


@pytest.mark.parametrize(
    ("crs", "east", "north"), [("EPSG:6668", 139.7, 35.6), ("EPSG:3007", 147_000, 6_398_000)]
)
def test_coordinates_that_only_make_sense_north_first(tmp_path, crs, east, north):
    plain = located(tmp_path, a=cloud(tmp_path, east, north, crs=crs))[1]
    swapped = located(tmp_path, a=cloud(tmp_path, north, east, crs=crs))[1]
    assert_allclose(swapped.sources["a"][0].bounds, plain.sources["a"][0].bounds, atol=1e-3)
    assert "north first" in only(swapped.warnings, "datasets", "a", "crs")
    assert not plain.warnings


def test_the_ground_decides_the_crs_and_the_last_build_keeps_it(tmp_path):
    photo = dem(tmp_path, "photo", crs="EPSG:25832") | {"kind": "imagery"}
    assert located(tmp_path, photo=photo, a=dem(tmp_path))[1].crs == UTM
    past_the_zone = dem(tmp_path, crs="EPSG:4326", west=12.1, north=50, pixel=1e-3)
    assert located(tmp_path, a=past_the_zone)[1].crs == "EPSG:32633"
    assert located(tmp_path, previous_crs=UTM, a=past_the_zone)[1].crs == UTM
    for unfit in (LOCAL, "EPSG:32654", "EPSG:28992"):
        assert located(tmp_path, previous_crs=unfit, a=past_the_zone)[1].crs == "EPSG:32633"


@pytest.mark.parametrize(
    ("crs", "cause"),
    [
        ("EPSG:4326", "degree"),
        ("EPSG:2994", "ft"),
        ("EPSG:3857", "distorts lengths by 57"),
        ("EPSG:5703", "not a map projection"),
        ("EPSG:4978", "geocentric"),
        ("Amersfort-ish", "not a known CRS"),
    ],
)
def test_a_declared_scene_crs_must_be_true_metres(tmp_path, crs, cause):
    assert cause in only(
        located(tmp_path, scene_crs=crs, a=dem(tmp_path))[1].problems, "scene", "crs"
    )


def test_the_globe_is_refused(tmp_path):
    globe = dem(tmp_path, crs="EPSG:4326", transform=(18, 0, -180, 0, -9, 90))
    assert "crop" in only(located(tmp_path, a=globe)[1].problems, "scene", "crs")


def test_convergence_is_the_azimuth_of_grid_north(tmp_path):
    _, found = located(tmp_path, a=dem(tmp_path, crs="EPSG:4326", west=11, north=50, pixel=1e-5))
    assert found.convergence == pytest.approx(2 * np.sin(np.radians(50)), abs=0.01)


def test_layers_apart_are_told_with_the_distance(tmp_path):
    _, found = located(tmp_path, a=dem(tmp_path), b=dem(tmp_path, "b", west=WEST + 12_320))
    assert "12.3 km" in only(found.warnings, "datasets", "b", "path")


def test_height_datums_are_told_apart_even_in_mountains(tmp_path):
    mountains = hills(60, 60, relief=900)
    towers = np.random.default_rng(0).random(mountains.shape) < 0.6
    for name, heights in (("a", mountains), ("b", mountains + 47), ("c", mountains + towers * 30)):
        write_raster(tmp_path / f"{name}.tif", heights, pixel=30)
    a, b, c = ({"kind": "elevation", "path": f"{name}.tif"} for name in "abc")
    _, found = located(tmp_path, a=a, b=b)
    assert "z_offset = -47.0" in only(found.warnings, "datasets", "b", "z_offset")
    assert found.sources["b"][0].placement.z_offset == 0
    assert not located(tmp_path, a=a, b=b | {"z_offset": -47}, c=c)[1].warnings
    for lift, count in ((0.5, 0), (47, 1)):
        scan = cloud(tmp_path, WEST + 315, NORTH - 615, mountains[20, 10] + lift, crs=UTM)
        assert len(located(tmp_path, scan=scan, a=a)[1].warnings) == count


def test_different_named_datums_are_not_converted_silently(tmp_path):
    a, b = dem(tmp_path, crs=f"{UTM}+5773"), dem(tmp_path, "b", crs=f"{UTM}+7837")
    assert "EGM96" in only(located(tmp_path, a=a, b=b)[1].warnings, "datasets", "b", "z_offset")


def test_an_unknown_datum_shift_is_not_passed_over(tmp_path):
    b = dem(tmp_path, "b", crs="+proj=utm +zone=32 +ellps=intl", north=NORTH + 500, pixel=50)
    _, found = located(tmp_path, a=dem(tmp_path), b=b)
    assert "no datum shift is known" in only(found.warnings, "datasets", "b", "crs")


def test_all_problems_are_collected_and_tiles_warn_once(tmp_path):
    (tmp_path / "text.tif").write_text("no raster")
    write_raster(tmp_path / "t0.tif", np.full((3, 3), np.nan))
    for index in (1, 2, 3):
        dem(tmp_path, f"t{index}", crs=None, west=WEST + 20 * index)
    _, found = located(
        tmp_path,
        scene_crs="EPSG:4326",
        a=dem(tmp_path) | {"path": ["a.tif", "A.tiff", "text.tif", "*.asc"]},
        b=dem(tmp_path, "b") | {"crs": "EPSG:0"},
        c=dem(tmp_path, "c") | {"crs": 4326},
        empty={"kind": "elevation", "path": "t0.tif"},
        tiles={"kind": "elevation", "path": "t?.tif"},
    )
    keys = [".".join(problem.key[-2:]) for problem in found.problems]
    assert keys == ["scene.crs", *["a.path"] * 3, "b.crs", "c.crs", "empty.path"]
    assert "did you mean a.tif?" in found.problems[1].message
    assert [w.message.split(":")[0] for w in found.warnings] == ["t0.tif", "t1.tif and 2 more"]


@pytest.mark.parametrize(
    "pattern",
    [
        "Höhen [2024]/a b#1!.tif",
        "Höhen [2024]\\a b#1!.tif",
        ".\\Ho\u0308hen [2024]\\*",
        "H*[2024]/*.tif",
        "**/[a-c] *.tif",
        ["Höhen [2024]/*.tif", "*/*.tif"],
    ],
)
def test_paths_as_people_write_them(tmp_path, pattern):
    folder = tmp_path / "東京 [old]"
    path = write_raster(folder / "Höhen [2024]" / "a b#1!.tif", hills(3, 3))
    path.with_suffix(".prj").touch()
    _, found = located(folder, a={"kind": "elevation", "path": pattern})
    assert (found.problems, [source.path for source in found.sources["a"]]) == ([], [path])
    assert found.provenance["a"]["files"][0]["path"] == "Höhen [2024]/a b#1!.tif"


def test_locating_needs_neither_numba_nor_a_utf8_locale(tmp_path):
    write_raster(tmp_path / "Höhe.png", hills(3, 3).astype("uint16"))
    script = """if True:
        import sys, pathlib
        from farfield.catalog.declaration import Declaration
        from farfield.sources.locate import locate
        kinds = "elevation", "imagery"
        datasets = {kind: {"kind": kind, "path": "H\\u00f6he.png"} for kind in kinds}
        folder = pathlib.Path(sys.argv[1])
        found = locate(Declaration(datasets=datasets), folder, datasets, None, lambda files: "")
        print(found.crs, ascii(found.problems), "numba" in sys.modules)
    """
    plain = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [sys.executable, "-c", script, tmp_path]
    result = subprocess.run(command, env=plain, capture_output=True, text=True)
    assert result.stdout.strip() == f"{UTM} [] False", result.stderr


def test_an_easting_with_its_zone_lies_with_the_plain_one(tmp_path):
    for name, west in {"plain": 500_000, "prefixed": 32_500_000}.items():
        write_raster(
            tmp_path / f"{name}.tif", hills(4, 4), west=west, north=5.7e6, crs="EPSG:25832"
        )
    _, found = located(tmp_path, only={"kind": "elevation", "path": "*.tif"})
    plain, prefixed = found.sources["only"]
    assert (prefixed.bounds, found.warnings) == (pytest.approx(plain.bounds, abs=1e-3), [])
