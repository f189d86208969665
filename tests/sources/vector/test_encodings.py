"""A table's text is read in the declared encoding, and a guess is never silent."""

import zipfile

import pytest
import shapely

from farfield.errors import FarfieldError
from farfield.sources.vector.tables import TableLayout, describe_table, read_table
from tests.support.cities import write_footprints

TEXTS = {
    "cp1251": "Липа",
    "cp1250": "Dąb szypułkowy",
    "gbk": "银杏",
    "cp932": "ソメイヨシノ",
    "cp1252": "Chêne €",
}
FORMS = ["csv", "geojson", "gpkg", "mif", "shp", "shp ansi", "shp ansi zip", "shp said to be utf-8"]
KML = (
    '<?xml version="1.0" encoding="windows-1251"?><kml xmlns="http://www.opengis.net/kml/2.2">'
    "<Placemark><name>Липа</name><Point><coordinates>9,47</coordinates></Point></Placemark></kml>"
)


def write(folder, form, word, encoding, rows=1):
    """A table whose last row has `word` in the column `label`."""
    raw = word.encode(encoding)
    path = folder / f"a.{form.split()[0]}"
    if form == "csv":
        path.write_bytes(b"x,y,label\n" + b"1,2,a\n" * (rows - 1) + b"1,2," + raw)
        return path
    mark = "Q" * len(raw)
    write_footprints(path, [shapely.box(0, 0, 1, 1)] * rows, label=["a"] * (rows - 1) + [mark])
    table = path.with_suffix({".shp": ".dbf", ".mif": ".mid"}.get(path.suffix, path.suffix))
    content = table.read_bytes().replace(mark.encode(), raw)
    table.write_bytes(content[:29] + b"\x57" + content[30:] if "ansi" in form else content)
    if form.startswith("shp") and "said" not in form:
        path.with_suffix(".cpg").unlink()
    if "zip" not in form:
        return path
    with zipfile.ZipFile(folder / "packed.zip", "w") as archive:
        for side in folder.glob("a.*"):
            archive.write(side, f"data/{side.name}")
    return folder / "packed.zip"


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("encoding", TEXTS)
def test_a_legacy_encoding_is_declared_or_warned_of(tmp_path, form, encoding):
    path = write(tmp_path, form, TEXTS[encoding], encoding)
    layout = TableLayout(encoding=encoding)
    assert read_table(path, layout).records()[0]["label"] == TEXTS[encoding]
    assert describe_table(path, layout).warnings == ()
    (warning,) = describe_table(path).warnings
    assert "not UTF-8" in warning
    assert "`encoding`" in warning
    if encoding in ("cp1252", "cp932"):
        assert read_table(path).records()[0]["label"] == TEXTS[encoding]


@pytest.mark.parametrize("form", FORMS)
def test_utf_8_needs_no_key_and_gets_no_warning(tmp_path, form):
    path = write(tmp_path, form, "Липа", "utf-8")
    assert read_table(path).records()[0]["label"] == "Липа"
    info = describe_table(path)
    assert (info.warnings, bool(info.revisions)) == ((), "ansi" in form)


@pytest.mark.parametrize("form", ["csv", "geojson", "shp", "shp ansi"])
def test_the_only_accent_is_far_down(tmp_path, form):
    info = describe_table(write(tmp_path, form, "Chêne", "cp1252", rows=5100))
    assert "Windows-1252, which gives 'Chêne'" in info.warnings[0]
    assert info.revisions == ()


def test_a_shapefile_that_names_its_code_page(tmp_path):
    path = write(tmp_path, "shp", "Липа", "cp1251")
    path.with_suffix(".cpg").write_text("1251")
    assert describe_table(path).warnings == ()
    for layout in (None, TableLayout(encoding="cp1251")):
        assert read_table(path, layout).records() == [{"label": "Липа"}]


@pytest.mark.parametrize("suffix", ["kml", "gml"])
def test_xml_in_an_encoding_that_gdal_lacks(tmp_path, suffix):
    if suffix == "gml":
        path = write(tmp_path, suffix, "Липа", "cp1251")
    else:
        (path := tmp_path / "a.kml").write_text(KML, "cp1251")
    with pytest.raises(FarfieldError, match="set `encoding`"):
        describe_table(path)
    assert "Липа" in read_table(path, TableLayout(encoding="cp1251")).records()[0].values()


@pytest.mark.parametrize("form", ["csv", "geojson", "shp"])
def test_a_declared_encoding_that_does_not_fit(tmp_path, form):
    path = write(tmp_path, form, "Chêne", "cp1252")
    assert "is not utf-8" in describe_table(path, TableLayout(encoding="utf-8")).warnings[0]


@pytest.mark.parametrize("declared", [None, "utf-16"])
def test_a_byte_order_mark_states_the_encoding(tmp_path, declared):
    (path := tmp_path / "a.csv").write_text("x,y,label\n1,2,a\n1,2,Липа\n", "utf-16")
    assert describe_table(path, TableLayout(encoding=declared)).warnings == ()


def test_a_header_is_read_in_the_declared_encoding(tmp_path):
    (path := tmp_path / "a.csv").write_bytes("Широта;Долгота\n55,7;37,6\n".encode("cp1251"))
    with pytest.raises(FarfieldError, match=r"no header row.*`encoding`"):
        describe_table(path)
    info = describe_table(path, TableLayout(encoding="cp1251"))
    assert (info.crs, info.bounds) == ("EPSG:4326", (37.6, 55.7, 37.6, 55.7))
