"""Pictures land where they belong, in sensible colours, at every scale."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.warp import transform

from farfield.sources.raster import mosaic
from tests.support.rasters import NORTH, UTM, WEST, located, placed, write_raster

PHOTO = np.random.default_rng(0).integers(1, 256, (24, 36, 3), "uint8")


def picture(folder, path="a.tif", size=(36, 24), box=None, **keys):
    """North row first."""
    dataset, sources = placed(folder, "imagery", path, **keys)
    box = box or (WEST, NORTH - 24, WEST + 36, NORTH)
    return mosaic.read_colours(dataset, sources, box, *size)[::-1]


def test_tiles_give_their_own_pixels_and_exact_means(tmp_path):
    write_raster(tmp_path / "a.tif", PHOTO[:, :17])
    write_raster(
        tmp_path / "b.tif", PHOTO[::-1, 17:], transform=(1, 0, WEST + 17, 0, 1, NORTH - 24)
    )
    assert_array_equal(picture(tmp_path, "*.tif")[..., :3], PHOTO)
    coarse = picture(tmp_path, "*.tif", (8, 16))  # Texels of 4.5 by 1.5 pixels.
    halves = PHOTO.repeat(2, axis=0).repeat(2, axis=1)
    assert_allclose(coarse[..., :3], halves.reshape(16, 3, 8, 9, 3).mean(axis=(1, 3)), atol=1)
    assert (coarse[..., 3] == 255).all()


def test_enlarging_is_bilinear_with_a_sharp_outline(tmp_path):
    write_raster(tmp_path / "a.tif", PHOTO)
    large = picture(tmp_path, size=(148, 96), box=(WEST, NORTH - 24, WEST + 37, NORTH))
    expected = Image.fromarray(PHOTO).resize((144, 96), Image.Resampling.BILINEAR)
    assert_allclose(large[:, :144, :3], np.asarray(expected), atol=1)
    assert (large[:, :144, 3] == 255).all()
    assert (large[:, 144:, 3] == 0).all()


@pytest.mark.parametrize("texels", [40, 100, 300])
@pytest.mark.parametrize(
    ("crs", "affine"),
    [
        (UTM, (0.8, 0.6, WEST, 0.6, -0.8, NORTH)),
        ("EPSG:4326", (1.4e-5, 0, 9, 0, -9e-6, 50)),
        ("EPSG:3857", (1.5, 0, 1_001_875, 0, -1.5, 6_542_000)),
    ],
)
def test_a_spot_lands_where_its_georeference_says(tmp_path, crs, affine, texels):
    row, col = np.mgrid[:90, :90] + 0.5
    spot = 255 * np.exp(-((col - 31.3) ** 2 + (row - 52.6) ** 2) / 30)
    write_raster(tmp_path / "a.tif", spot.round().astype("uint8"), crs=crs, transform=affine)
    a, b, c, d, e, f = affine
    (x,), (y,) = transform(crs, UTM, [a * 31.3 + b * 52.6 + c], [d * 31.3 + e * 52.6 + f])
    box = x - 41, y - 57, x + 59, y + 43
    light = picture(tmp_path, size=(texels, texels), box=box, scene_crs=UTM)[..., 0]
    metres = (np.arange(texels) + 0.5) * 100 / texels
    assert np.average(metres, weights=light.sum(axis=0)) == pytest.approx(41, abs=0.05)
    assert np.average(metres, weights=light.sum(axis=1)) == pytest.approx(43, abs=0.05)


@pytest.mark.parametrize("way", ["alpha", "alpha16", "mask", "nodata", "key", "nan"])
def test_hidden_colour_leaves_no_fringe(tmp_path, way):
    seen = np.tri(24, 36, 5, dtype=bool)
    hidden = {"nodata": (0, 0, 0), "key": (255, 255, 255), "nan": (np.nan,) * 3}.get(
        way, (255, 0, 255)
    )
    pixels = np.where(seen[..., None], (0, 160, 60), hidden)
    if way.startswith("alpha"):
        pixels = np.dstack([pixels, seen * 255])
    options = {
        "alpha16": {"alpha": "YES", "photometric": "RGB"},
        "mask": {"mask": seen},
        "nodata": {"nodata": 0},
    }
    stored = pixels.astype({"alpha16": "uint16", "nan": "float32"}.get(way, "uint8"))
    write_raster(tmp_path / "a.tif", stored, **options.get(way, {}))
    coarse = picture(tmp_path, size=(6, 4), nodata=255 if way == "key" else None)
    assert_allclose(coarse[..., 3], seen.reshape(4, 6, 6, 6).mean(axis=(1, 3)) * 255, atol=0.51)
    assert (coarse[coarse[..., 3] > 0, :3] == (0, 160, 60)).all()


def test_a_fine_inset_lies_over_coarse_cover(tmp_path):
    write_raster(tmp_path / "a.tif", np.full((24, 18), 200, "uint8"))
    write_raster(tmp_path / "b.tif", np.full((2, 3), 100, "uint8"), pixel=12)
    assert picture(tmp_path, "*.tif", (3, 1)).tolist() == [
        [[v, v, v, 255] for v in (200, 150, 100)]
    ]


def test_palette_colours_are_averaged_and_not_their_indices(tmp_path):
    palette = {0: (200, 0, 0), 1: (0, 255, 0), 2: (0, 0, 100), 3: (9, 9, 9)}
    indices = np.tile(np.array([0, 2, 3], "uint8"), (24, 12))
    write_raster(tmp_path / "a.tif", indices, palette=palette, nodata=3)
    assert (picture(tmp_path, size=(12, 8)) == (100, 0, 50, 170)).all()


def test_jpeg_with_a_world_file(tmp_path):
    Image.fromarray(PHOTO).save(tmp_path / "a.jpg", subsampling=0)
    (tmp_path / "a.jgw").write_text(f"1\n0\n0\n-1\n{WEST + 0.5}\n{NORTH - 0.5}\n")
    with Image.open(tmp_path / "a.jpg") as decoded:
        assert_allclose(picture(tmp_path, "a.jpg", crs=UTM)[..., :3], np.asarray(decoded), atol=2)


@pytest.mark.parametrize(
    ("dtype", "factor"), [("uint16", 257), ("uint16", 1), ("float32", 1 / 255)]
)
def test_a_finished_picture_in_a_wider_type_looks_the_same(tmp_path, dtype, factor):
    write_raster(tmp_path / "a.tif", PHOTO.astype(dtype) * factor)
    assert_array_equal(picture(tmp_path)[..., :3], PHOTO)


def test_dark_and_bright_tiles_share_one_stretch(tmp_path):
    ramp = np.tile(np.linspace(400, 3000, 36).astype("uint16"), (24, 1))
    write_raster(tmp_path / "a.tif", ramp[:, :18])
    alone = placed(tmp_path, "imagery", "a.tif")[1][0]
    write_raster(tmp_path / "b.tif", ramp[:, 18:], west=WEST + 18)
    dataset, sources = placed(tmp_path, "imagery", "*.tif")
    halves = [mosaic.read_colours(dataset, [s], s.bounds, 18, 24)[0, :, 0] for s in sources]
    line = np.concatenate(halves).astype(int)
    assert line[0] < 20 and line[-1] > 240
    assert 0 < np.diff(line).min() <= np.diff(line).max() < 12
    assert sources[0].digest != alone.digest  # Its colours changed, so it must be rebuilt.
    declared = picture(tmp_path, "*.tif", stretch=[0, 3000])
    assert_allclose(declared[..., 1], ramp / 3000 * 255, atol=0.51)


@pytest.mark.parametrize(
    ("order", "options", "keys"),
    [
        ([2, 1, 0, 3, 3, 3], {}, {}),
        ([3, 2, 1, 0, 3, 3, 3, 3], {}, {}),
        ([3, 3, 0, 2, 1], {"descriptions": ["nir", "swir", "Red", "Blue", "Green"]}, {}),
        ([2, 1, 0], {"colours": ["blue", "green", "red"]}, {}),
        ([1, 3, 3, 0, 2], {}, {"bands": [4, 1, 5]}),
    ],
)
def test_the_visible_bands_are_found(tmp_path, order, options, keys):
    bands = np.dstack([PHOTO, 255 - PHOTO[..., 0]]).astype("uint16")
    write_raster(tmp_path / "a.tif", bands[..., order] * 10, **options)
    assert_array_equal(picture(tmp_path, stretch=[0, 2550], **keys)[..., :3], PHOTO)


def test_infrared_that_is_labelled_alpha_hides_nothing(tmp_path):
    colours = ["red", "green", "blue", "alpha"]
    write_raster(tmp_path / "a.tif", np.dstack([PHOTO, PHOTO[::-1, :, 0]]), colours=colours)
    assert_array_equal(picture(tmp_path), np.dstack([PHOTO, np.full((24, 36), 255)]))


def test_a_picture_of_the_globe_covers_a_small_scene(tmp_path):
    globe = np.tile(np.arange(360) // 2, (180, 1)).astype("uint8")
    write_raster(tmp_path / "globe.tif", globe, west=-180, north=90, crs="EPSG:4326")
    write_raster(tmp_path / "dem.tif", np.ones((9, 9)))
    declaration, found = located(
        tmp_path,
        globe={"kind": "imagery", "path": "globe.tif"},
        dem={"kind": "elevation", "path": "dem.tif"},
    )
    assert (found.crs, found.problems, found.warnings) == (UTM, [], [])
    box = found.sources["dem"][0].bounds
    colours = mosaic.read_colours(declaration.datasets["globe"], found.sources["globe"], box, 2, 2)
    assert (colours == (94, 94, 94, 255)).all()


def test_a_picture_of_the_globe_continues_past_its_own_edge(tmp_path):
    globe = np.tile(np.repeat(np.array([200, 0, 100], "uint8"), 120), (180, 1))
    write_raster(tmp_path / "globe.tif", globe, west=0, north=90, crs="EPSG:4326")
    write_raster(tmp_path / "dem.tif", np.ones((9, 9)), crs="EPSG:32631", west=2e5, pixel=2e4)
    declaration, found = located(
        tmp_path,
        globe={"kind": "imagery", "path": "globe.tif"},
        dem={"kind": "elevation", "path": "dem.tif"},
    )
    box = 200e3, 5_550e3, 380e3, 5_552e3  # From west of Greenwich to east of it.
    line = mosaic.read_colours(declaration.datasets["globe"], found.sources["globe"], box, 90, 1)[0]
    lon, _ = transform("EPSG:32631", "EPSG:4326", np.arange(201e3, 380e3, 2e3), [5_551e3] * 90)
    assert len(found.sources["globe"]) == 1
    assert (line[:, 3] == 255).all()
    assert_allclose(line[:, 0], np.interp(lon, [-0.5, 0.5], [100, 200]), atol=1)


def test_a_large_picture_is_reduced_piece_by_piece(tmp_path):
    stripes = np.tile(np.array([40, 200], "uint8"), (4096, 2048))
    write_raster(tmp_path / "a.tif", stripes, compress="deflate", tiled=True)
    dataset, sources = placed(tmp_path, "imagery", "a.tif")
    mosaic.read_colours(dataset, sources, (WEST, NORTH - 1, WEST + 1, NORTH), 1, 1)
    tracemalloc.start()
    colours = mosaic.read_colours(dataset, sources, sources[0].bounds, 1, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert colours.tolist() == [[[120, 120, 120, 255]]]
    assert peak < stripes.nbytes * 4 / 6
