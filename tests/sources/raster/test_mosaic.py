"""Files of any shape, orientation and projection become one surface in the right place."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rasterio.warp import transform
from scipy.ndimage import map_coordinates

from farfield.catalog.fingerprint import fingerprint
from farfield.sources.raster import mosaic
from farfield.sources.raster.tile_groups import GridWindow
from tests.support.rasters import NORTH, UTM, WEST, hills, placed, whole_grid, write_raster

ARC = 1 / 1200


def plane(x, y):
    return 300 + 0.5 * (x - WEST) - 0.25 * (y - NORTH)


def write_plane(path, shape, affine, crs=UTM, **options):
    row, col = np.mgrid[: shape[0], : shape[1]] + 0.5
    a, b, c, d, e, f = affine
    x, y = transform(crs, UTM, (a * col + b * row + c).ravel(), (d * col + e * row + f).ravel())
    heights = plane(np.array(x), np.array(y)).reshape(shape)
    return write_raster(path, heights, transform=affine, crs=crs, **options)


def write_tiles_in_degrees(folder, heights):
    for row, col in ((0, 0), (0, 40), (30, 0), (30, 40)):
        part = heights[row : row + 30, col : col + 40]
        place = {"west": 9 + col * ARC, "north": 50 - row * ARC, "pixel": ARC}
        write_raster(folder / f"tile{row}_{col}.tif", part, crs="EPSG:4326", **place)


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (70, 1), (13, 29)])
@pytest.mark.parametrize(("dx", "dy"), [(2, -2), (2, 2), (-2, -2), (0.3, -1.7), (5.0012384, -4.99)])
def test_grids_along_the_axes_keep_their_own_samples(tmp_path, shape, dx, dy):
    write_plane(tmp_path / "a.tif", shape, (dx, 0, WEST + 0.123, 0, dy, NORTH + 0.77))
    heights, x, y, grid = whole_grid(tmp_path, "a.tif")
    assert (heights.shape, grid.resampled) == (shape, False)
    assert_allclose(heights, plane(x, y), atol=1e-4)


@pytest.mark.parametrize(
    ("crs", "affine"),
    [
        (UTM, (1.6, 1.2, WEST, 1.2, -1.6, NORTH)),
        (UTM, (0, 2, WEST, 2, 0, NORTH)),
        (UTM, (2, 0.7, WEST, 0, -3, NORTH)),
        ("EPSG:4326", (3e-5, 0, 9, 0, -3e-5, 50.55)),
        ("EPSG:3857", (3, 0, 1_001_875, 0, -3, 6_542_000)),
        ("EPSG:32633", (2, 0, 75_000, 0, -2, 5_617_000)),
    ],
)
def test_other_grids_are_placed_to_a_hundredth_of_a_pixel(tmp_path, crs, affine):
    write_plane(tmp_path / "a.tif", (40, 50), affine, crs)
    heights, x, y, grid = whole_grid(tmp_path, "a.tif", scene_crs=UTM)
    east, north = np.array(transform(UTM, crs, x.ravel(), y.ravel()))
    a, b, c, d, e, f = affine
    col, row = np.linalg.solve([[a, b], [d, e]], [east - c, north - f]).reshape(2, *x.shape)
    inset = np.minimum.reduce([col, 50 - col, row, 40 - row])
    assert grid.resampled
    assert np.isnan(heights[inset < -0.01]).all()
    assert np.isfinite(heights[inset > 0.01]).all()
    assert (inset > 0.6).sum() > 1700
    assert_allclose(heights[inset > 0.6], plane(x, y)[inset > 0.6], atol=0.015)


def test_one_pixel_in_degrees(tmp_path):
    write_raster(tmp_path / "a.tif", [[12.0]], west=9, north=50, pixel=ARC, crs="EPSG:4326")
    assert np.nanmax(whole_grid(tmp_path, "a.tif")[0]) == 12


def test_reprojected_tiles_are_interpolated_across_their_joints(tmp_path):
    truth = hills(60, 80, relief=400)
    write_tiles_in_degrees(tmp_path, truth)
    heights, x, y, _ = whole_grid(tmp_path, "tile*.tif")
    lon, lat = np.array(transform(UTM, "EPSG:4326", x.ravel(), y.ravel()))
    pixels = [(50 - lat) / ARC - 0.5, (lon - 9) / ARC - 0.5]
    expected = map_coordinates(truth, pixels, order=1, cval=np.nan).reshape(x.shape)
    inside = np.isfinite(expected)
    assert inside.mean() > 0.9
    assert_allclose(heights[inside], expected[inside], atol=0.1)


def test_voids_are_masked_before_resampling(tmp_path):
    level = np.full((60, 80), 500, "int16")
    level[np.random.default_rng(0).random(level.shape) < 0.3] = -32768
    write_tiles_in_degrees(tmp_path, level)
    heights = whole_grid(tmp_path, "tile*.tif")[0]
    assert set(heights[np.isfinite(heights)]) == {500}
    assert np.isnan(heights[3:-3, 3:-3]).mean() == pytest.approx(0.3, abs=0.03)


@pytest.mark.parametrize("keys", [{}, {"fill_voids": 6}, {"resolution": 170}])
def test_any_window_of_only_the_touching_files_has_the_same_bits(tmp_path, keys):
    truth = hills(60, 80, relief=400)
    truth[20:45, 30:47] = truth[3:6, 60:66] = np.nan
    write_tiles_in_degrees(tmp_path, truth)
    write_raster(tmp_path / "tile1.tif", hills(9, 9), west=501_500, north=5_537_500, pixel=55)
    whole, _, _, grid = whole_grid(tmp_path, "tile*.tif", **keys)
    dataset, sources = placed(tmp_path, "elevation", "tile*.tif", **keys)
    padded, random, counts = np.pad(whole, 20, constant_values=np.nan), np.random.default_rng(1), []
    for _ in range(60):
        row, col = random.integers(0, np.array(padded.shape) - 20)
        rows, cols = random.integers(1, 20, 2)
        window = grid.cols.start + col - 20, grid.rows.start + row - 20, cols, rows
        near = mosaic.touching(sources, grid.box(*window))
        counts.append(len(near))
        part = mosaic.read_heights(dataset, near, grid, *window)
        assert_array_equal(part, padded[row : row + rows, col : col + cols])
    assert min(counts) < len(sources) - 1 <= max(counts)


def test_the_finer_file_wins_then_the_later_and_voids_show_what_is_below(tmp_path):
    fine = np.full((4, 4), 3.0)
    fine[0, 0] = np.nan
    write_raster(tmp_path / "fine.tif", fine, west=WEST + 2)
    write_raster(tmp_path / "b.tif", np.full((2, 4), 1.0), pixel=2)
    write_raster(tmp_path / "a.tif", np.full((2, 2), 2.0), pixel=2, west=WEST + 6)
    heights = whole_grid(tmp_path, ["fine.tif", "b.tif", "a.tif"])[0]
    assert heights[-1].tolist() == [1, 1, 1, 3, 3, 3, 1.75, 2, 2, 2]  # 1.75 is on a joint.


def test_tiles_whose_pixels_differ_slightly_leave_no_gap(tmp_path):
    write_plane(tmp_path / "a.tif", (20, 20), (2, 0, WEST, 0, -2, NORTH))
    write_plane(tmp_path / "b.tif", (20, 20), (2.013, 0, WEST + 40, 0, -2.013, NORTH + 0.2))
    heights, x, y, _ = whole_grid(tmp_path, "*.tif")
    assert heights.shape == (20, 40)
    assert_allclose(heights, plane(x, y), atol=0.1)


@pytest.mark.parametrize(
    ("crs", "west", "north", "pixel"),
    [(UTM, WEST + 0.1, NORTH, 0.3), ("EPSG:2994", 636e3, 849e3, 3), ("EPSG:4326", 9, 50, ARC)],
)
def test_a_distant_tile_changes_no_argument_of_a_task(tmp_path, crs, west, north, pixel):
    def arguments():
        dataset, sources = placed(tmp_path, "elevation", "*.tif")
        (old,) = (source for source in sources if source.path.name == "b.tif")
        grid = mosaic.grid_of(dataset, sources)
        return fingerprint([grid, grid.window(old.bounds), mosaic.touching(sources, old.bounds)])

    write_raster(tmp_path / "b.tif", hills(9, 9), west=west, north=north, pixel=pixel, crs=crs)
    before = arguments()
    west, north = west - 177 * pixel, north - 301 * pixel
    write_raster(tmp_path / "a.tif", hills(9, 9), west=west, north=north, pixel=pixel, crs=crs)
    assert arguments() == before


def test_a_coarser_resolution_averages(tmp_path):
    truth = hills(40, 60)
    write_raster(tmp_path / "a.tif", truth)
    heights, _, _, grid = whole_grid(tmp_path, "a.tif", resolution=4)
    assert grid.resampled
    assert_allclose(heights[::-1], truth.reshape(10, 4, 15, 4).mean(axis=(1, 3)), atol=1e-3)


def test_filling_closes_voids_within_reach_and_nothing_else(tmp_path):
    row, col = np.mgrid[:70, :90]
    truth = (100 + 0.5 * col - 0.2 * row).astype("float32")
    holed = np.where(np.hypot(row - 35, col - 40) < 15, np.nan, truth)
    write_raster(tmp_path / "a.tif", holed)
    write_raster(tmp_path / "b.tif", truth, west=WEST + 100)
    heights = whole_grid(tmp_path, "*.tif", fill_voids=True)[0][::-1]
    assert_array_equal(heights[:, :90][np.isfinite(holed)], truth[np.isfinite(holed)])
    assert_allclose(heights[:, :90], truth, atol=1.5)
    assert np.isnan(heights[:, 90:100]).all()
    partly = whole_grid(tmp_path, "a.tif", fill_voids=5)[0][::-1]
    assert np.isnan(partly[35, 40])
    assert np.isfinite(partly[35, 28])


def test_heights_at_points(tmp_path):
    write_plane(tmp_path / "a.tif", (30, 700), (1, 0, WEST, 0, -1, NORTH))
    dataset, sources = placed(tmp_path, "elevation", "a.tif")
    grid = mosaic.grid_of(dataset, sources)
    x, y = (
        np.random.default_rng(0).uniform((WEST + 1, NORTH - 29), (WEST + 699, NORTH - 1), (99, 2)).T
    )
    assert_allclose(mosaic.heights_at(dataset, sources, grid, x, y), plane(x, y), atol=1e-3)
    assert np.isnan(mosaic.heights_at(dataset, sources, grid, [0, np.nan], [0, 0])).all()
    assert mosaic.heights_at(dataset, sources, grid, [], []).shape == (0,)


def test_classes_are_neither_mixed_nor_converted(tmp_path):
    classes = np.random.default_rng(0).choice([1, 5, 9], (30, 30)).astype("uint8")
    write_raster(tmp_path / "a.tif", classes)
    dataset, sources = placed(tmp_path, "elevation", "a.tif", z_unit="ft")
    grid = mosaic.SampleGrid(WEST + 1.2, NORTH - 28.1, 3, 3)
    found = mosaic.read_classes(dataset, sources, grid, GridWindow(0, 0, 10, 10))
    assert_array_equal(found, classes[::-1][1::3, 1::3])


@pytest.mark.parametrize("wests", [(179.98, -180), (179.98, 180), (-180.02, -180)])
def test_across_the_antimeridian(tmp_path, wests):
    for name, west in zip("ab", wests, strict=True):
        place = {"west": west, "north": -17, "pixel": 0.001, "crs": "EPSG:4326"}
        write_raster(tmp_path / f"{name}.tif", np.full((20, 20), 5.0), **place)
    heights, x, _, _ = whole_grid(tmp_path, "*.tif")
    assert np.ptp(x) == pytest.approx(0.04 * 106_400, rel=0.05)
    assert (heights[2:-2, 2:-2] == 5).all()
