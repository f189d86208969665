"""E57 scans land where their poses say."""

import numpy as np
import pye57
import pytest

import farfield
from farfield.errors import FarfieldError
from farfield.sources.points.reader import open_cloud
from tests.support.clouds import ORIGIN
from tests.support.rasters import placed
from tests.support.scans import write_e57, write_fields

XYZ = np.random.default_rng(0).uniform(-20, 20, (500, 3))


def batch_of(path, **keys):
    dataset, (source,) = placed(path.parent, "points", path.name, **keys)
    cloud = open_cloud(dataset, source.path)
    return cloud.read((0, cloud.count))


def test_each_scan_is_moved_by_its_pose_and_keeps_its_valid_points(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.extracts.e57.RUN_POINTS", 128)
    levels, invalid = np.arange(500) % 256, (np.arange(500) % 5 == 0).astype(np.int8) * 2
    colours = {f"color{name}": levels.astype(np.uint8) for name in ("Red", "Green", "Blue")}
    quarter_turn = [0.5**0.5, 0, 0, 0.5**0.5]
    scans = [
        (XYZ, quarter_turn, ORIGIN, colours),
        (XYZ, [0, 1, 0, 0], ORIGIN + 100, {"cartesianInvalidState": invalid}),
    ]
    path = write_e57(tmp_path / "site.e57", scans)
    batch = batch_of(path)
    expected = [XYZ[:, [1, 0, 2]] * [-1, 1, 1], XYZ[invalid == 0] * [1, -1, -1] + 100]
    assert np.abs(batch.xyz - ORIGIN - np.concatenate(expected)).max() < 1e-5
    assert np.array_equal(batch.color[:500, 0], levels * 257)
    assert batch.color[500:].min() > 10_000  # A scan without colour is grey, not black.
    second = [*(ORIGIN[:2] + 50), *(ORIGIN[:2] + 150)]
    assert len(batch_of(path, bounds=second).xyz) == 400
    assert 'path = "site.e57"' in farfield.init([path], tmp_path / "a.toml").read_text()


def test_values_that_are_flagged_as_invalid_are_not_shown(tmp_path):
    fields = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), XYZ[:3].T, strict=True))
    fields |= {"colorRed": [255, 9999, 0], "colorGreen": [0, 0, 0], "colorBlue": [51, 0, 0]}
    fields |= {"isColorInvalid": [0, 1, 1], "isIntensityInvalid": [0, 0, 1]}
    batch = batch_of(write_fields(tmp_path / "a.e57", fields | {"intensity": [1, 0.2, 777]}))
    assert batch.color[:, :3].tolist() == [[65535, 0, 13107], [13107] * 3, [40_000] * 3]


def test_a_range_is_not_judged_by_a_batch_of_invalid_values(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.extracts.e57.RUN_POINTS", 128)
    fields = dict(zip(("cartesianX", "cartesianY", "cartesianZ"), XYZ.T, strict=True))
    fields |= {f"color{name}": [51] * 500 for name in ("Red", "Green", "Blue")}
    path = write_fields(tmp_path / "a.e57", fields | {"isColorInvalid": np.arange(500) < 200})
    assert (batch_of(path).color[200:, :3] == 51 * 257).all()


def test_a_truncated_file_is_named_and_left_alone(tmp_path):
    path = write_e57(tmp_path / "a.e57", [(XYZ, [1, 0, 0, 0], [0, 0, 0], {})])
    path.write_bytes(path.read_bytes()[:4096])
    with pytest.raises(FarfieldError, match=r"a\.e57: damaged or truncated"):
        farfield.init([path], tmp_path / "a.toml")
    assert path.stat().st_size == 4096


@pytest.mark.parametrize("name", ["bunnyInt32", "ColouredCubeFloat", "tiny_spherical", "A_moved_B"])
def test_real_files_have_the_points_that_pye57_finds(data, name):
    path = data / "e57-ept" / f"{name}.e57"
    with pye57.E57(str(path)) as file:
        scans = [file.read_scan(at, ignore_missing_fields=True) for at in range(file.scan_count)]
    expected = [np.column_stack([scan[f"cartesian{axis}"] for axis in "XYZ"]) for scan in scans]
    assert np.abs(batch_of(path).xyz - np.concatenate(expected)).max() < 1e-5


def test_a_wrong_checksum_is_named(data, tmp_path):
    with pytest.raises(FarfieldError, match=r"bad-crc\.e57: .*checksum"):
        farfield.init([data / "e57-ept/bad-crc.e57"], tmp_path / "a.toml")
