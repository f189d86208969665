"""Files in archives and in oddly named folders read as the plain ones do."""

import gzip
import zipfile

import pytest
import shapely

from tests.processing.sources import test_buildings_citygml as gml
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
