"""Files in archives and in oddly named folders read as the plain ones do."""

import gzip
import zipfile

import numpy as np
import pytest
import shapely
from PIL import Image

from tests.sources.buildings import test_citygml as gml
from tests.support.cities import (
    Refused,
    X,
    Y,
    box_corners,
    read,
    solid,
    write_cityjson,
    write_footprints,
)
from tests.support.rasters import hills, placed, whole_grid, write_raster

NAMES = ["a.city.json", "a.gml", "a.geojson", "a.gpkg", "a.shp"]


def write_box(folder, name):
    folder.mkdir()
    if name.endswith(".city.json"):
        objects = {"a": {"type": "Building", "geometry": [solid()]}}
        return write_cityjson(folder / name, objects, box_corners())
    if name.endswith(".gml"):
        return gml.write(folder / name, gml.building(gml.solid(gml.polygons(box_corners()))))
    return write_footprints(folder / name, [shapely.box(X, Y, X + 10, Y + 8)], height=[6.0])


def assert_is_the_box(path):
    low, high = read(path)[0].bounds()[0]
    assert [*low[:2], *high] == [X, Y, X + 10, Y + 8, 6]


@pytest.mark.parametrize("name", NAMES)
def test_in_a_folder_of_a_zip_archive(tmp_path, name):
    write_box(tmp_path / "plain", name)
    with zipfile.ZipFile(tmp_path / "download.ZIP", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("readme.txt", "Open data")
        for file in (tmp_path / "plain").iterdir():
            archive.write(file, f"Häuser 2024/{file.name}")
            archive.writestr(f"__MACOSX/Häuser 2024/._{file.name}", "")
    assert_is_the_box(tmp_path / "download.ZIP")


@pytest.mark.parametrize("name", NAMES[:-1])
def test_gzip_whole_and_cut_short(tmp_path, name):
    packed = gzip.compress(write_box(tmp_path / "plain", name).read_bytes())
    (path := tmp_path / f"{name}.gz").write_bytes(packed)
    assert_is_the_box(path)
    path.write_bytes(packed[:-30])
    with pytest.raises(Refused, match=f"{name}.gz: damaged or truncated"):
        read(path)


@pytest.mark.parametrize("name", NAMES)
def test_signs_in_the_name_of_a_folder(tmp_path, name):
    write_box(tmp_path / "plain", name)
    assert_is_the_box((tmp_path / "plain").rename(tmp_path / "!GIS #1 %20 {ä}") / name)


@pytest.mark.parametrize("name", ["a.gml", "a.geojson"])
def test_an_archive_of_several_is_not_read_in_part(tmp_path, name):
    plain = write_box(tmp_path / "plain", name)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for copy in "ab":
            archive.write(plain, copy + name)
    with pytest.raises(Refused, match=r"a\.zip: it holds .*unpack it"):
        read(tmp_path / "a.zip")


@pytest.mark.parametrize("name", ["part-0.csv.gz", "a.ndjson", "a.jsonl"])
def test_lines_of_geojson_under_other_names(tmp_path, name):
    shape = shapely.to_geojson(shapely.box(X, Y, X + 10, Y + 8))
    lines = f'{{"type": "Feature", "properties": {{"height": 6}}, "geometry": {shape}}}\n' * 2
    content = lines.encode()
    (tmp_path / name).write_bytes(gzip.compress(content) if name.endswith(".gz") else content)
    assert read(tmp_path / name, crs="EPSG:32632")[0].prisms.top.tolist() == [6, 6]


def test_a_preview_in_an_archive_is_not_a_second_raster(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(write_raster(tmp_path / "dem.tif", hills(4, 4)), "dem.tif")
        archive.writestr("dem_thumb.jpg", "")
    assert (whole_grid(tmp_path, "a.zip")[0][::-1] == hills(4, 4)).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_sidecars_from_windows_place_a_packed_picture(tmp_path, encoding):
    Image.fromarray(np.full((4, 4), 500, np.uint16)).save(tmp_path / "plain.png")
    (tmp_path / "a.png.gz").write_bytes(gzip.compress((tmp_path / "plain.png").read_bytes()))
    (tmp_path / "a.pgw").write_text("0,5\r\n0\r\n0\r\n-0,5\r\n500000,25\r\n5199999,75", encoding)
    (tmp_path / "a.prj").write_text("EPSG:32632")
    survey = placed(tmp_path, "elevation", "a.png.gz")[1][0].survey
    assert (survey.crs, survey.bounds) == ("EPSG:32632", (500000, 5199998, 500002, 5200000))
    assert {file.name for file in survey.companions} == {"a.pgw", "a.prj"}
