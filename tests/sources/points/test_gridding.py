import numpy as np
import pytest
import rasterio

from farfield.catalog.datasets.elevation import Elevation
from farfield.sources.points import gridding
from farfield.sources.raster import mosaic
from tests.support.clouds import ORIGIN, write_las
from tests.support.rasters import located


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(gridding, "cache_folder", lambda: tmp_path / "cache")


def ground(x, y):
    return 100 + 0.05 * x + 0.02 * y


def write_tiles(folder, classified=True):
    """Two tiles of a slope, with a house of 8 m at (20, 20) and a high noise point."""
    x, y = np.random.default_rng(0).uniform(0, [80, 40], (25_000, 2)).T
    roof = np.maximum(abs(x - 20), abs(y - 20)) < 6
    label, z = np.where(roof, 6, 2) * classified, ground(x, y) + 8 * roof
    x[0], y[0], z[0], label[0] = 60, 20, 900, 18
    xyz = np.stack([x + ORIGIN[0], y + ORIGIN[1], z], axis=1)
    for name, half in (("west", x < 40), ("east", x >= 40)):
        write_las(folder / f"{name}.laz", xyz[half], classification=label[half])


def heights(folder, x, y, **keys):
    declaration, found = located(folder, dem={"kind": "elevation", "path": "*.laz", **keys})
    dataset, sources = declaration.datasets["dem"], found.sources["dem"]
    grid = mosaic.grid_of(dataset, sources)
    return mosaic.heights_at(dataset, sources, grid, x + ORIGIN[0], y + ORIGIN[1]), grid, found


def test_ground_runs_on_under_buildings_and_across_tiles(tmp_path):
    write_tiles(tmp_path)
    x, y = np.mgrid[2:78:0.7, 2:38:0.7].reshape(2, -1)
    found, grid, _ = heights(tmp_path, x, y)
    assert np.abs(found - ground(x, y)).max() < 0.12
    assert grid.dx == 0.5


def test_the_highest_return_gives_a_surface_without_noise(tmp_path):
    write_tiles(tmp_path)
    x, y = np.array([20.0, 60.0]), np.array([20.0, 20.0])
    found, grid, _ = heights(tmp_path, x, y, returns="highest", resolution=2.0)
    np.testing.assert_allclose(found, ground(x, y) + np.array([8, 0]), atol=0.15)
    assert grid.dx == 2


def test_an_unclassified_cloud_says_that_it_has_no_ground(tmp_path):
    write_tiles(tmp_path, classified=False)
    found, _, result = heights(tmp_path, np.array([20.0]), np.array([20.0]))
    assert found[0] == pytest.approx(ground(20, 20) + 8, abs=0.1)
    assert any("classed as ground" in warning.message for warning in result.warnings)


def test_a_changed_cloud_is_gridded_again_and_a_regular_grid_is_kept_exactly(tmp_path):
    path = tmp_path / "dem.xyz"
    y, x = np.mgrid[25:0:-5, 10:45:5]
    for scale in (1, 1000):
        np.savetxt(path, np.stack([x, y, scale * x * y], axis=2).reshape(-1, 3), "%g")
        with rasterio.open(gridding.gridded(Elevation(path=path), path)) as raster:
            assert np.array_equal(raster.read(1), scale * x * y)
            assert raster.xy(0, 0) == (10, 25)
    assert len(list((tmp_path / "cache/grids").iterdir())) == 1


@pytest.mark.parametrize(("returns", "reference"), [("ground", "dtm"), ("highest", "dsm")])
def test_delft_matches_the_rasters_made_from_it(data, returns, reference):
    path = data / "delft/ahn3_cropped_2.laz"
    made = gridding.gridded(Elevation(path=path, returns=returns, resolution=0.5), path)
    with rasterio.open(made) as ours, rasterio.open(data / f"delft/{reference}_50cm.tif") as theirs:
        rows, columns = np.mgrid[2 : ours.height - 2, 2 : ours.width - 2].reshape(2, -1)
        there = rasterio.transform.rowcol(theirs.transform, *ours.xy(rows, columns))
        difference = theirs.read(1, masked=True)[there] - ours.read(1, masked=True)[rows, columns]
    assert difference.count() > 0.8 * len(rows)
    assert np.percentile(np.abs(difference.compressed()), 80) < 0.15


def test_a_far_outlier_costs_the_terrain_no_detail(tmp_path):
    xy = np.random.default_rng(0).uniform(0, 40, (12_000, 2))
    xy[0] = -90_000
    write_las(
        tmp_path / "a.laz",
        np.column_stack([xy + ORIGIN[:2], ground(*xy.T)])[::-1],
        classification=2,
    )
    x, y = np.mgrid[0.5:39:0.7, 0.5:39:0.7].reshape(2, -1)
    found, grid, result = heights(tmp_path, x, y)
    assert grid.dx == 0.5
    assert np.abs(found - ground(x, y)).max() < 0.05
    assert any("left out: 1" in warning.message for warning in result.warnings)
