import numpy as np
import pytest
import rasterio
from pyproj import Transformer

import farfield
from farfield.catalog.overlay.values import value_at
from farfield.processing.overlay.grids import halved
from tests.support.rasters import NORTH, UTM, WEST, write_raster


def build(folder, **keys):
    if not (folder / "dtm.tif").exists():
        write_raster(folder / "dtm.tif", np.zeros((4, 4), np.float32), pixel=100)
    declaration = farfield.Declaration(
        datasets={
            "dtm": {"kind": "elevation", "path": folder / "dtm.tif"},
            "values": {"kind": "raster", "path": folder / "v*.tif", **keys},
        },
        representations={"map": {"kind": "overlay", "raster": "values"}}
        | {"ground": {"kind": "terrain", "elevation": "dtm"}},
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


def at(scene, east, south):
    return value_at(scene, "map", np.array([WEST + east, NORTH - south, 0]))


def test_the_finer_file_wins_and_its_voids_show_the_coarser(tmp_path):
    fine = np.full((40, 40), 7, np.int16)
    fine[:20] = -9999
    write_raster(tmp_path / "v1.tif", fine, pixel=0.5, west=WEST + 100, north=NORTH - 100)
    write_raster(tmp_path / "v2.tif", np.full((10, 10), 2.5, np.float32), pixel=30)
    scene = build(tmp_path)
    places = (110, 115), (110, 105), (121, 115), (299, 299), (301, 299)
    assert [at(scene, *each) for each in places] == [7, 2.5, 2.5, 2.5, None]
    assert scene.bounds[3] - scene.bounds[0] == 300  # the terrain's


def test_a_raster_of_the_globe_follows_a_scene_that_moves(tmp_path):
    values = np.arange(180 * 360, dtype=np.float32).reshape(180, 360)
    path = write_raster(tmp_path / "v.tif", values, west=0, north=90, crs="EPSG:4326")
    for east in 100, 150_100:
        level = np.zeros((4, 4), np.float32)
        write_raster(tmp_path / "dtm.tif", level, pixel=100, west=WEST + east - 100)
        place = Transformer.from_crs(UTM, 4326, always_xy=True).transform(WEST + east, NORTH - 50)
        with rasterio.open(path) as file:
            assert at(build(tmp_path), east, 50) == next(file.sample([place]))[0]


def test_a_band_that_is_missing_or_empty_is_refused_by_name(tmp_path):
    bands = np.dstack([np.ones((8, 8)), np.full((8, 8), np.nan)]).astype(np.float32)
    write_raster(tmp_path / "v.tif", bands)
    for band, cause in (3, "the file has 2"), (2, "no data"):
        with pytest.raises(farfield.FarfieldError, match=rf"v\.tif.*{cause}"):
            build(tmp_path, band=band)


def test_halving_keeps_the_mean_and_the_share_of_each_class():
    values = np.random.default_rng(0).choice(np.float32([1, 5, np.nan]), (256, 256))
    values[:128] = np.arange(256) % 2  # ties
    means, modes = halved(np.stack([values, values]))
    assert (means[:64] == 0.5).all() and modes[:64].mean() == 0.5
    assert np.nanmean(means[64:]) == pytest.approx(3, abs=0.1)
    assert np.nanmean(modes[64:]) == pytest.approx(3, abs=0.1)
    assert set(np.unique(modes[64:][np.isfinite(modes[64:])])) == {1, 5}
