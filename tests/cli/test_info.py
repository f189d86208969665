import numpy as np

from tests.support.clouds import build_cloud
from tests.support.commands import farfield
from tests.support.everything import FIRST_FORMAT
from tests.support.geo_keys import write_keyed_las


def test_what_was_declared_stated_and_assumed(tmp_path):
    xyz = np.random.default_rng(0).uniform(0, 9, (200, 3))
    path = write_keyed_las(tmp_path / "a.las", xyz, {4096: 6360})
    build_cloud(path, tmp_path / "a.h5", {"crs": 26910, "offset": [550_000, 5_270_000]})
    scan = farfield("info", tmp_path / "a.h5", "--json").json["datasets"]["scan"]
    lines = [" ".join(line.split()) for line in farfield("info", tmp_path / "a.h5").out.split("\n")]
    for key, title, value, shown, basis in [
        ("crs", "CRS", "EPSG:26910", "EPSG:26910", "declared"),
        ("vertical_crs", "vertical CRS", "NAVD88 height (ftUS)", "NAVD88 height (ftUS)", "stated"),
        ("z_unit", "unit of z", "us-ft", "us-ft", "stated"),
        ("offset", "offset", [550_000, 5_270_000, 0], "550000, 5270000, 0", "declared"),
    ]:
        assert (scan[key], scan[f"{key}_basis"]) == (value, basis)
        assert any(line.startswith(f"{title} {shown} {basis}") for line in lines)


def test_a_catalog_without_that_record_still_shows_its_units():
    shown = farfield("info", FIRST_FORMAT)
    assert shown.status == 0
    assert "x, y in m" in shown.out
