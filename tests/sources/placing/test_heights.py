"""The unit and datum of heights, wherever a file states them."""

import numpy as np
import pytest
import shapely
from PIL import Image, TiffImagePlugin
from pyproj import CRS

from tests.support.cities import write_footprints
from tests.support.geo_keys import write_keyed_las
from tests.support.rasters import hills, located, write_raster

US_FOOT = 1200 / 3937
XYZ = np.random.default_rng(0).uniform(
    (550_000, 5_270_000, 1000), (550_020, 5_270_020, 1100), (50, 3)
)
UTM = {1024: 1, 3072: 26910, 3076: 9001}
PLAN, HEIGHT = (CRS(code).to_wkt("WKT1_GDAL") for code in (26910, 6360))
NAVD88 = "North American Vertical Datum 1988"


def assert_heights(found, metres, name):
    assert (found.problems, found.warnings, found.crs) == ([], [], "EPSG:26910")
    assert found.sources["a"][0].placement.z_scale == pytest.approx(metres, rel=1e-9)
    assert found.provenance["a"]["vertical_crs"] == name


@pytest.mark.parametrize(
    ("stated", "metres", "name"),
    [
        ({"keys": UTM | {4096: 6360}}, US_FOOT, "NAVD88 height (ftUS)"),
        ({"keys": UTM | {4096: 8228}}, 0.3048, "NAVD88 height (ft)"),
        ({"keys": UTM | {4096: 5754}}, 0.3048007491, "Poolbeg height (ft(Br36))"),
        ({"keys": UTM | {4096: 6358}}, -US_FOOT, "NAVD88 depth (ftUS)"),
        ({"keys": UTM | {4096: 5703}}, 1, "NAVD88 height"),
        ({"keys": UTM | {4096: 5703, 4099: 9003}}, US_FOOT, "NAVD88 height"),
        ({"keys": UTM | {4096: 5103, 4099: 9002}}, 0.3048, NAVD88),
        ({"keys": UTM | {4096: 5105}}, 1, "Baltic 1977"),
        ({"keys": UTM | {4096: 32767, 4098: 5103, 4099: 9003}}, US_FOOT, NAVD88),
        ({"keys": UTM | {4096: 5030}}, 1, "ellipsoidal height"),
        ({"keys": UTM | {4096: 4979}}, 1, "ellipsoidal height"),
        ({"keys": UTM | {4099: 9014}}, 1.8288, None),
        ({"keys": UTM | {4099: 1033}}, 0.01, None),
        ({"keys": UTM | {4096: 0, 4099: 0}}, 1, None),
        ({"keys": UTM, "citation": "NAVD88 - Geoid12B (US survey feet)"}, US_FOOT, None),
        ({"keys": UTM, "citation": "NAVD88 after datum shift (Meters)"}, 1, None),
        ({"keys": {4096: 6360}, "wkt": CRS(26910).to_wkt()}, US_FOOT, "NAVD88 height (ftUS)"),
        ({"keys": UTM, "wkt": CRS(6360).to_wkt("WKT1_GDAL")}, US_FOOT, "NAVD88 height (ftUS)"),
        ({"wkt": CRS("EPSG:26910+6360").to_wkt("WKT1_GDAL")}, US_FOOT, "NAVD88 height (ftUS)"),
        (
            {"wkt": f"{PLAN},{HEIGHT.replace('0.304800609601219', '1')}"},
            US_FOOT,
            "NAVD88 height (ftUS)",
        ),
        ({"wkt": f"{PLAN},{HEIGHT}"}, US_FOOT, "NAVD88 height (ftUS)"),
        ({"wkt": f"{PLAN[:-1]},{HEIGHT}]"}, US_FOOT, "NAVD88 height (ftUS)"),
        ({"wkt": CRS("EPSG:26910+6360").to_wkt("WKT1_ESRI")}, US_FOOT, "NAVD88 height (ftUS)"),
    ],
)
def test_las(tmp_path, stated, metres, name):
    write_keyed_las(tmp_path / "a.las", XYZ, **stated)
    assert_heights(located(tmp_path, a={"kind": "points", "path": "a.las"})[1], metres, name)


@pytest.mark.parametrize("revision", [0, 1])
@pytest.mark.parametrize(
    ("keys", "metres"),
    [
        ({4096: 6360}, US_FOOT),
        ({4096: 5703, 4099: 9003}, US_FOOT),
        ({4096: 5103, 4099: 9002}, 0.3048),
        ({4096: 5715}, -1),
        ({4099: 9014}, 1.8288),
    ],
)
def test_geotiff_keys(tmp_path, revision, keys, metres):
    rows = [(key, 0, 1, value) for key, value in (UTM | keys).items()]
    tags = TiffImagePlugin.ImageFileDirectory_v2()
    tags[34735] = (1, 1, revision, len(rows), *np.ravel(rows).tolist())
    tags[33550], tags[33922] = (1.0, 1.0, 0.0), (0.0, 0.0, 0.0, 550_000.0, 5_270_000.0, 0.0)
    Image.fromarray(hills(4, 4)).save(tmp_path / "a.tif", tiffinfo=tags)
    _, found = located(tmp_path, a={"kind": "elevation", "path": "a.tif"})
    assert found.sources["a"][0].placement.z_scale == pytest.approx(metres, rel=1e-9)
    assert not found.warnings


@pytest.mark.parametrize("kind", ["points", "elevation"])
def test_vertical_keys_count_beside_a_declared_crs(tmp_path, kind):
    write_keyed_las(tmp_path / "a.las", XYZ, {4096: 6360}, classification=2)
    _, found = located(tmp_path, a={"kind": kind, "path": "a.las", "crs": 26910})
    assert_heights(found, US_FOOT, "NAVD88 height (ftUS)")
    assert found.provenance["a"]["z_unit_basis"] == "stated"


def test_keys_that_contradict_each_other_are_reported(tmp_path):
    write_keyed_las(tmp_path / "a.las", XYZ, UTM | {4096: 6360, 4099: 9001})
    (warning,) = located(tmp_path, a={"kind": "points", "path": "a.las"})[1].warnings
    assert warning.key[-1] == "z_unit"
    assert "NAVD88 height (ftUS)" in warning.message


@pytest.mark.parametrize(("code", "metres"), [(6360, US_FOOT), (6357, -1)])
@pytest.mark.parametrize("form", ["1.0", "1.1", "asc", "xyz", "shp", "gpkg"])
def test_a_compound_crs_in_other_formats(tmp_path, form, code, metres):
    crs, kind, path = f"EPSG:26910+{code}", "elevation", tmp_path / f"a.{form}"
    place = {"west": 550_000, "north": 5_270_000}
    if form in ("shp", "gpkg"):
        kind = "buildings"
        write_footprints(path, [shapely.box(*XYZ.min(0)[:2], *XYZ.max(0)[:2])], crs, height=[9])
    elif form == "xyz":
        kind = "points"
        np.savetxt(path, XYZ)
    elif form == "asc":
        write_raster(path, hills(4, 4), crs=None, **place)
    else:
        path = write_raster(tmp_path / "a.tif", hills(4, 4), crs=crs, GEOTIFF_VERSION=form, **place)
    if form in ("xyz", "asc"):
        path.with_suffix(".prj").write_text(CRS(crs).to_wkt("WKT1_ESRI"))
    assert_heights(
        located(tmp_path, a={"kind": kind, "path": path.name})[1], metres, CRS(code).name
    )


def test_a_metric_vertical_code_beside_a_plan_in_feet_is_followed_with_a_warning(tmp_path):
    keys = {1024: 1, 3072: 2992, 3076: 9002, 4096: 5703}
    write_keyed_las(tmp_path / "a.las", XYZ - [0, 4_400_000, 0], keys=keys)
    _, found = located(tmp_path, a={"kind": "points", "path": "a.las"})
    assert found.sources["a"][0].placement.z_scale == 1
    assert [key[-1] for key, _ in found.warnings] == ["z_unit"]
