"""The rasters of the shared data, against rasterio's own reading of them."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose
from rasterio.warp import transform
from scipy.ndimage import map_coordinates

from farfield.sources.crs import LOCAL
from farfield.sources.raster import imagery, mosaic
from farfield.sources.recognition import rasters as recognition
from tests.support.rasters import located, whole_grid

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

FORMATS = "formats/raster/"
HEIGHTS = [
    *("autzen/dsm_4ft.tif", "bilbao/DEM.tif", "bilbao/BDSM.tif", "bilbao/CDSM.tif"),
    *("delft/dsm_50cm.tif", "delft/dtm_50cm.tif", "everest/mt_everest_90m.tif"),
    *(f"gothenburg/{name}_KRbig.tif" for name in ("DSM", "DEM", "CDSM")),
    *("gothenburg/landcover.tif", "provence-srtm/N43E006.hgt", "provence-srtm/N43E007.hgt"),
    *("tokyo-fuji/dtm_15m_west.tif", "tokyo-fuji/dtm_15m_east.tif"),
    *(FORMATS + name for name in ("CDSM_KRbig.asc", "big_butte_16bit.png", "nan_tiny.tif")),
    *(FORMATS + name for name in ("big_butte.tif", "big_butte_south_up.tif", "cog_nodata_nan.tif")),
    *(FORMATS + name for name in ("float_raster_with_nodata.tif", "olinda_dem_utm25s.tif")),
]
PHOTOS = [
    *("autzen/autzen.jpg", "brighton-beach/orthophoto.tif"),
    "everest/LE71400412000304SGS00_RGB.tif",
    *(FORMATS + name for name in ("cog_rgba.tif", "cog_rgb_mask.tif", "rotated.tif")),
]
OTHER_PICTURES = [
    *(FORMATS + name for name in ("RGBA.uint16.tif", "landsat_band_uint16.tif")),
    *(FORMATS + name for name in ("olinda_landsat_6band.tif", "palette_landcover.tif")),
]


def pixels_under(file, crs, x, y):
    if crs != LOCAL:
        x, y = np.array(transform(crs, file.crs, x, y))
    a, b, c, d, e, f = file.transform[:6]
    return np.linalg.solve([[b, a], [e, d]], [x - c, y - f]) - 0.5


@pytest.mark.parametrize("name", HEIGHTS)
def test_heights(data, name):
    assert recognition.recognise(data / name).confidence > imagery.recognise(data / name).confidence
    declaration, found = located(data, a={"kind": "elevation", "path": name})
    dataset, sources = declaration.datasets["a"], found.sources["a"]
    grid = mosaic.grid_of(dataset, sources)
    cols, rows = (span[max(len(span) // 2 - 100, 0) :][:200] for span in (grid.cols, grid.rows))
    heights = mosaic.read_heights(dataset, sources, grid, cols[0], rows[0], len(cols), len(rows))
    x, y = np.meshgrid(grid.x0 + np.array(cols) * grid.dx, grid.y0 + np.array(rows) * grid.dy)
    with rasterio.open(data / name) as file:
        stored = file.read(1, masked=True).astype("float32").filled(np.nan)
        at = pixels_under(file, found.crs, x.ravel(), y.ravel())
    stored *= 0.3048 if "4ft" in name else 1
    nearest = map_coordinates(stored, at, order=0, mode="grid-constant", cval=np.nan)
    assert (np.isnan(nearest) != np.isnan(heights.ravel())).mean() < 0.002
    expected = map_coordinates(stored, at, order=1, cval=np.nan) if grid.resampled else nearest
    known = np.isfinite(expected)
    assert known.any()
    if grid.resampled and grid.dx > 100:  # Pixels that the projection squeezes are averaged.
        assert np.nanmin(stored) <= np.nanmin(heights) < np.nanmax(heights) <= np.nanmax(stored)
    else:
        slack = np.ptp(expected[known]) / 1000 if grid.resampled else 1e-4
        assert_allclose(heights.ravel()[known], expected[known], atol=slack)


@pytest.mark.parametrize("name", PHOTOS + OTHER_PICTURES)
def test_pictures(data, name):
    as_heights = recognition.recognise(data / name)
    assert imagery.recognise(data / name).confidence > (as_heights.confidence if as_heights else 0)
    declaration, found = located(data, a={"kind": "imagery", "path": name})
    dataset, sources = declaration.datasets["a"], found.sources["a"]
    west, south, east, north = sources[0].bounds
    offsets = (np.arange(150) - 74.5) * (texel := mosaic.resolution_of(sources) * 0.7)
    x, y = np.meshgrid((west + east) / 2 + offsets, (south + north) / 2 + offsets)
    box = x.min() - texel / 2, y.min() - texel / 2, x.max() + texel / 2, y.max() + texel / 2
    colours = mosaic.read_colours(dataset, sources, box, 150, 150).reshape(-1, 4)
    with rasterio.open(data / name) as file:
        at = pixels_under(file, found.crs, x.ravel(), y.ravel())
        first, opaque = (
            file.read(1),
            map_coordinates((file.dataset_mask() > 0) * 1.0, at, order=1) > 0.999,
        )
    assert (colours[opaque, 3] > 200).all()
    if name in PHOTOS:
        assert_allclose(colours[opaque, 0], map_coordinates(first, at, order=1)[opaque], atol=1.5)
    else:
        assert 20 < colours[opaque, :3].mean() < 200


def test_fuji_in_colours(data):
    heights = whole_grid(data, FORMATS + "fuji_terrain_rgb.png")[0]
    assert 0 < heights.min() < 100 and 3700 < heights.max() < 3776


def test_srtm_tiles_join_without_a_gap(data):
    heights, x, y, _ = whole_grid(data, "provence-srtm/*.hgt")
    (east,), (north,) = transform("EPSG:4326", "EPSG:32632", [7], [43.5])
    assert np.isfinite(heights[(abs(x - east) < 3000) & (abs(y - north) < 50_000)]).all()


@pytest.mark.parametrize(
    ("folder", "heights", "picture", "crs", "warned"),
    [
        ("autzen", "dsm_4ft.tif", "autzen.jpg", "EPSG:2993", {"crs", "z_unit"}),
        ("everest", "mt_everest_90m.tif", "LE7*.tif", "EPSG:32645", set()),
    ],
)
def test_scenes(data, folder, heights, picture, crs, warned):
    datasets = {
        "a": {"kind": "elevation", "path": heights},
        "b": {"kind": "imagery", "path": picture},
    }
    _, found = located(data / folder, **datasets)
    assert (found.crs, found.problems) == (crs, [])
    assert {warning.key[-1] for warning in found.warnings} == warned
