import numpy as np
import pytest
from rasterio.windows import Window

from farfield.catalog.datasets.plants import Plants
from farfield.errors import FarfieldError
from farfield.sources.placement import Placement
from farfield.sources.plants.reader import as_heights, survey
from farfield.sources.raster.elevation import read_window
from farfield.sources.survey import Source
from tests.support.rasters import write_raster


def read(folder, stored, **keys):
    path = write_raster(folder / "a.tif", stored)
    dataset = Plants(path=str(path), **keys)
    found = survey(dataset, path)
    source = Source(path, "", found, Placement(), found.bounds)
    return read_window(as_heights(dataset), source, Window(0, 0, *stored.shape[::-1])), found


def forest(tallest, dtype="uint8", shape=(40, 40)):
    return np.random.default_rng(0).uniform(0, tallest + 0.9, shape).astype(dtype)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "float32"])
@pytest.mark.parametrize(
    ("tallest", "codes"), [(60, [101, 102, 103]), (30, [99]), (45, [255]), (20, [200, 250])]
)
@pytest.mark.parametrize("rows", [1, 13])
def test_codes_are_voids(tmp_path, dtype, tallest, codes, rows):
    stored = forest(tallest, dtype)
    stored[: rows * len(codes)] = np.repeat(codes, rows)[:, None]
    heights, found = read(tmp_path, stored)
    np.testing.assert_array_equal(heights, np.where(np.isin(stored, codes), np.nan, stored))
    assert f"`nodata = {codes}`" in found.warnings[0]
    assert found.revisions
    declared, found = read(tmp_path, stored, nodata=codes if len(codes) > 1 else codes[0])
    np.testing.assert_array_equal(declared, heights)
    assert found.warnings == ()


def test_one_pixel_of_water_in_a_large_file(tmp_path):
    stored = forest(35, shape=(1100, 1100))
    stored[1090, 17] = 101
    assert np.nanmax(read(tmp_path, stored)[0]) == 35


@pytest.mark.parametrize(
    ("stored", "keys"),
    [
        (forest(110), {}),
        (forest(110, "float32"), {}),
        (np.minimum(forest(90), 80), {}),
        (np.where(forest(1), 101, 20).astype("uint8"), {"nodata": []}),
        (np.where(forest(1), 101, 20).astype("uint8"), {"z_unit": "ft"}),
    ],
)
def test_tall_trees_stay(tmp_path, stored, keys):
    heights, found = read(tmp_path, stored, **keys)
    np.testing.assert_array_equal(heights, stored)
    assert (found.warnings, found.revisions) == ((), ())


def test_a_tile_of_water_is_bare_but_level_ground_is_refused(tmp_path):
    assert np.isnan(read(tmp_path, np.full((9, 9), 101, "uint8"))[0]).all()
    with pytest.raises(FarfieldError, match="measured from the ground"):
        read(tmp_path, np.full((9, 9), 140, "uint8"))
