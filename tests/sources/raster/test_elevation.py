"""Every way in which heights are stored gives the heights that were meant."""

import gzip
import zipfile
from contextlib import nullcontext

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import rasterio.warp
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from rasterio.control import GroundControlPoint

from farfield.errors import FarfieldError
from farfield.sources.raster import imagery, mosaic
from farfield.sources.readers import READERS
from farfield.sources.recognition import rasters as recognition
from tests.support.rasters import NORTH, UTM, WEST, hills, located, placed, whole_grid, write_raster

HEIGHTS = np.round(hills(30, 41))
VOID = np.zeros(HEIGHTS.shape, bool)
VOID[5:12, 20:33] = VOID[:, 0] = True
WITH_VOID = np.where(VOID, np.nan, HEIGHTS)


def problem(folder, path, **keys):
    (found,) = located(folder, a={"kind": "elevation", "path": path, **keys})[1].problems
    return found.message


def vrt(source, band='dataType="Float32"'):
    return f"""<VRTDataset rasterXSize="41" rasterYSize="30"><SRS>{UTM}</SRS>
    <GeoTransform>{WEST}, 1, 0, {NORTH}, 0, -1</GeoTransform>
    <VRTRasterBand {band} band="1">{source}</VRTRasterBand></VRTDataset>"""


def simple_source(name):
    filename = f'<SourceFilename relativeToVRT="1">{name}</SourceFilename>'
    return f"<SimpleSource>{filename}<SourceBand>1</SourceBand></SimpleSource>"


@pytest.mark.parametrize("tag", ["right", "none", "other"])
@pytest.mark.parametrize(
    ("dtype", "marker"),
    [
        *(("float32", marker) for marker in (-9999, -99999, 3.4e38, -3.4e38, np.nan, -np.inf)),
        *(("float64", -1.7e308), ("int16", -32768), ("int16", 32767), ("uint16", 65535)),
    ],
)
def test_usual_markers_are_voids_whatever_the_tag_says(tmp_path, dtype, marker, tag):
    stored = np.where(VOID, np.array(marker, dtype), HEIGHTS.astype(dtype))
    write_raster(
        tmp_path / "a.tif", stored, nodata={"right": marker, "none": None, "other": 0}[tag]
    )
    assert_array_equal(whole_grid(tmp_path, "a.tif")[0][::-1], WITH_VOID)


@pytest.mark.parametrize("way", ["tag", "key", "mask", "alpha"])
def test_other_voids(tmp_path, way):
    stored, opaque = np.where(VOID, 7, HEIGHTS).astype("uint16"), (~VOID * 255).astype("uint8")
    options = {"tag": {"nodata": 7}, "mask": {"mask": opaque}, "alpha": {"alpha": "YES"}}
    stored = np.dstack([stored, opaque]) if way == "alpha" else stored
    write_raster(tmp_path / "a.tif", stored, **options.get(way, {}))
    heights = whole_grid(tmp_path, "a.tif", nodata=7 if way == "key" else None)[0]
    assert_array_equal(heights[::-1], WITH_VOID)


def test_a_height_map_that_uses_all_sixteen_bits_keeps_its_peak(tmp_path):
    ramp = np.linspace(0, 65535, 600).reshape(20, 30).astype("uint16")
    Image.fromarray(ramp).save(tmp_path / "a.png")
    heights, x, y, _ = whole_grid(tmp_path, "a.png", z_scale=0.01, pixel_size=4)
    assert_allclose(heights[::-1], ramp * 0.01, rtol=1e-6)
    assert (x.min(), y.min(), x.max(), y.max()) == (2, 2, 118, 78)


def test_scale_offset_and_unit_tags(tmp_path):
    stored = np.where(VOID, -32768, (HEIGHTS - 150) * 100).astype("int16")
    write_raster(tmp_path / "a.tif", stored, scales=[0.01], offsets=[150], units=["ft"])
    heights = whole_grid(tmp_path, "a.tif", z_offset=-3)[0]
    assert_allclose(heights[::-1], WITH_VOID * 0.3048 - 3, atol=1e-4)


def test_pixel_is_point_puts_the_first_sample_on_the_tie_point(tmp_path):
    tags = {
        33550: (10.0, 10.0, 0.0),
        33922: (0.0, 0.0, 0.0, WEST, NORTH, 0.0),
        34735: (1, 1, 0, 3, 1024, 0, 1, 1, 1025, 0, 1, 2, 3072, 0, 1, 32632),
    }
    Image.fromarray(HEIGHTS).save(tmp_path / "a.tif", tiffinfo=tags)
    heights, x, y, _ = whole_grid(tmp_path, "a.tif")
    assert (x[-1, 0], y[-1, 0], heights[-1, 0]) == (WEST, NORTH, HEIGHTS[0, 0])


@pytest.mark.parametrize("name", ["a.asc", "a.asc.gz"])
@pytest.mark.parametrize(("anchor", "shift"), [("corner", 1), ("center", 0)])
def test_esri_ascii(tmp_path, anchor, shift, name):
    head = f"ncols 3\r\nnrows 2\r\nxll{anchor} 1000\r\nyll{anchor} 2000\r\ncellsize 2\r\n"
    text = f"{head}NODATA_value -1\r\n1 2 3\r\n4 -1 6.5\r\n".encode()
    (tmp_path / name).write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    heights, x, y, _ = whole_grid(tmp_path, name)
    assert_array_equal(heights, [[4, np.nan, 6.5], [1, 2, 3]])
    assert (x[0, 0], y[0, 0]) == (1000 + shift, 2000 + shift)


@pytest.mark.parametrize("name", ["S09W073.hgt", "S09W073.SRTMGL3.hgt.zip", "download.zip"])
def test_srtm(tmp_path, name):
    row, col = np.mgrid[:1201, :1201]
    content = (row + 2 * col).astype(">i2").tobytes()
    if name.endswith("zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.writestr("S09W073.hgt", content)
    else:
        (tmp_path / name).write_bytes(content)
    dataset, sources = placed(tmp_path, "elevation", name)
    (x,), (y,) = rasterio.warp.transform("EPSG:4326", "EPSG:32718", [-72.75], [-8.5])
    height = mosaic.heights_at(dataset, sources, mosaic.grid_of(dataset, sources), x, y)
    assert height == pytest.approx(600 + 2 * 300, abs=0.01)


def test_png_with_world_and_projection_files(tmp_path):
    Image.fromarray(HEIGHTS.astype("uint16")).save(tmp_path / "a.png")
    (tmp_path / "a.pgw").write_text(f"2\n0\n0\n-2\n{WEST}\n{NORTH}\n")
    (tmp_path / "a.prj").write_text(rasterio.CRS.from_string(UTM).to_wkt(version="WKT1_ESRI"))
    heights, x, y, _ = whole_grid(tmp_path, "a.*")
    assert_array_equal(heights[::-1], HEIGHTS)
    assert (x[-1, 0], y[-1, 0]) == (WEST, NORTH)
    before = located(tmp_path, a={"kind": "elevation", "path": "a.png"})[1]
    assert (before.crs, before.warnings) == (UTM, [])
    (tmp_path / "a.pgw").write_text(f"3\n0\n0\n-3\n{WEST}\n{NORTH}\n")
    assert placed(tmp_path, "elevation", "a.png")[1] != before.sources["a"]


def test_a_vrt_is_read_and_changes_with_its_members(tmp_path):
    (tmp_path / "a.vrt").write_text(vrt(simple_source("parts/a.tif")))
    digests = set()
    for lift in (0, 1):
        write_raster(tmp_path / "parts/a.tif", HEIGHTS + lift)
        assert_array_equal(whole_grid(tmp_path, "a.vrt")[0][::-1], HEIGHTS + lift)
        digests.add(placed(tmp_path, "elevation", "a.vrt")[1][0].digest)
    assert len(digests) == 2


def test_a_vrt_must_name_local_rasters(tmp_path):
    (tmp_path / "a.vrt").write_text(vrt(simple_source("gone.tif")))
    assert "gone.tif" in problem(tmp_path, "a.vrt")
    (tmp_path / "a.vrt").write_text(vrt(simple_source("a.vrt")))
    assert "itself" in problem(tmp_path, "a.vrt")
    (tmp_path / "notes.bin").write_bytes(bytes(41 * 30))
    (tmp_path / "in").mkdir()
    raw = '<SourceFilename relativeToVRT="1">../notes.bin</SourceFilename>'
    (tmp_path / "in/a.vrt").write_text(vrt(raw, 'dataType="Byte" subClass="VRTRawRasterBand"'))
    assert "outside its own folder" in problem(tmp_path, "in/a.vrt")


@pytest.mark.parametrize("encoding", ["terrain-rgb", "terrarium"])
def test_heights_in_colours_are_recognised(tmp_path, encoding):
    truth = hills(30, 41, relief=90).astype(float)
    code = (truth + 10000) * 10 if encoding == "terrain-rgb" else (truth + 32768) * 256
    code = np.round(code).astype(int)
    pixels = np.dstack([code >> 16, code >> 8 & 255, code & 255, ~VOID * 255]).astype("uint8")
    path = write_raster(tmp_path / "a.png", pixels)
    assert_allclose(
        whole_grid(tmp_path, "a.png")[0][::-1], np.where(VOID, np.nan, truth), atol=0.051
    )
    assert recognition.recognise(path).keys == {"encoding": encoding}
    assert recognition.recognise(path).confidence > imagery.recognise(path).confidence


def test_web_tiles_are_placed_by_their_paths(tmp_path):
    (tmp_path / "12/3626").mkdir(parents=True)
    Image.new("RGB", (256, 256), (1, 138, 136)).save(tmp_path / "12/3626/1617.png")
    found = located(tmp_path, a={"kind": "elevation", "path": "12/*/*.png"})[1]
    assert found.centre == pytest.approx((138.735, 35.353), abs=0.002)  # The tile of Mt Fuji.
    assert_allclose(np.nanmax(whole_grid(tmp_path, "12/*/*.png")[0]), 100)


def test_a_photo_is_not_taken_for_heights(tmp_path):
    photo = np.random.default_rng(0).integers(90, 160, (20, 20, 3), "uint8")
    path = write_raster(tmp_path / "a.tif", photo)
    assert "`encoding`" in problem(tmp_path, "a.tif")
    assert "has 3" in problem(tmp_path, "a.tif", band=4)
    assert recognition.recognise(path) is None
    assert_array_equal(whole_grid(tmp_path, "a.tif", band=2)[0][::-1], photo[..., 1])


def test_one_of_several_layers_must_be_named(tmp_path):
    for name, lift in (("dtm", 0), ("dsm", 5)):
        options = {"RASTER_TABLE": name, "APPEND_SUBDATASET": "YES"}
        part = write_raster(tmp_path / f"{name}.tif", HEIGHTS + lift)
        rasterio.shutil.copy(part, tmp_path / "a.gpkg", driver="GPKG", **options)
    assert "`layer`" in problem(tmp_path, "a.gpkg")
    assert_array_equal(whole_grid(tmp_path, "a.gpkg", layer="dsm")[0][::-1], HEIGHTS + 5)


def test_control_points_place_a_regular_grid_only(tmp_path):
    def write(bend):
        corners = [(0, 0), (0, 41), (30, 0), (30, 41)]
        points = [GroundControlPoint(r, c, WEST + c + bend * r * c, NORTH - r) for r, c in corners]
        write_raster(tmp_path / "a.tif", HEIGHTS, transform=(1, 0, 0, 0, 1, 0), gcps=points)

    write(0)
    heights, x, _, _ = whole_grid(tmp_path, "a.tif")
    assert_array_equal(heights[::-1], HEIGHTS)
    assert x[0, 0] == pytest.approx(WEST + 0.5)
    write(0.02)
    assert "gdalwarp" in problem(tmp_path, "a.tif")


@pytest.mark.parametrize("side", [200, 800])
@pytest.mark.parametrize("name", ["a.tif", "a.png", "a.jpg", "a.asc"])
def test_truncated_files_are_named_before_any_build(tmp_path, name, side):
    path = write_raster(tmp_path / name, hills(side, side).astype("uint8"))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 9 // 10])
    message = problem(tmp_path, name)
    assert name in message
    assert "truncated" in message


@pytest.mark.parametrize("content", [b"", b"<html>Not found</html>", b"II*\0\xff\xff\0\0"])
@pytest.mark.parametrize("name", ["a.tif", "N43E006.hgt", "a.zip", "a.gz"])
def test_files_of_a_wrong_format_are_named(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    assert name in problem(tmp_path, name)
    assert recognition.recognise(tmp_path / name) is None
    with pytest.raises(FarfieldError, match=name) if name[-1] in "ft" else nullcontext():
        assert imagery.recognise(tmp_path / name) is None


def test_damage_between_the_surveyed_patches_is_named_when_it_is_read(tmp_path):
    path = write_raster(tmp_path / "a.tif", hills(800, 800), compress="deflate")
    content = bytearray(path.read_bytes())
    start = len(content) // 3
    content[start : start + 20_000] = bytes(20_000)
    path.write_bytes(content)
    with pytest.raises(FarfieldError, match=r"a\.tif: damaged"):
        whole_grid(tmp_path, "a.tif")
    dataset, (source,) = placed(tmp_path, "elevation", "a.tif")
    with pytest.raises(FarfieldError, match=r"a\.tif: damaged"):
        READERS["elevation"].read_through.load()(dataset, source)


def test_a_point_cloud_serves_as_heights(tmp_path):
    points = [(WEST + x, NORTH + y, 100 + x + 2 * y) for x in range(9) for y in range(7)]
    np.savetxt(tmp_path / "a.xyz", points, fmt="%.2f")
    heights, x, y, _ = whole_grid(tmp_path, "a.xyz", crs=UTM)
    assert heights.shape == (7, 9)
    assert_allclose(heights, 100 + (x - WEST) + 2 * (y - NORTH))
