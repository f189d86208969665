import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from farfield.errors import FarfieldError
from farfield.sources.vector.tables import (
    TableLayout,
    describe_table,
    find_column,
    read_table,
    to_numbers,
)
from tests.support.cities import X, Y, read, write_footprints

CLEAN = "x,y,height,name\n10.5,20.25,12.5,Å\n11.5,21,7,b\n"


@pytest.mark.parametrize(
    ("text", "number"),
    [
        ("12,5", 12.5),
        ("12 m", 12),
        (" 12.5M", 12.5),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("1 234,5", 1234.5),
        ("1.234.567", 1234567),
        ("\u22123,5 metres", -3.5),
        ("40 ft", 12.192),
        ("5'6\"", 1.6764),
        ("250 cm", 2.5),
    ],
)
def test_numbers_are_read_as_typed(text, number):
    assert to_numbers([text])[0] == pytest.approx(number)


@pytest.mark.parametrize(
    "text", [None, "", "n/a", "inf", "12 storeys", "3;4", "3-4", [1], "12.5.2020"]
)
def test_anything_else_is_no_number(text):
    assert np.isnan(to_numbers([text])[0])


def test_only_bare_numbers_take_the_files_unit():
    assert to_numbers(["10", "10 m", 10], 0.3048) == pytest.approx([3.048, 10, 3.048])


@given(st.floats(-1e7, 1e7).map(lambda value: round(value, 3)))
@settings(derandomize=True, max_examples=60)
def test_a_decimal_comma_changes_no_number(value):
    assert to_numbers([f"{value:.3f}".replace(".", ",")])[0] == value


@pytest.mark.parametrize(
    "content",
    [
        "\ufeffX;Y;Height;NAME\r\n10,5;20,25;12,5;Å\r\n11,5;21;7;b\r\n".encode(),
        ("Register of 2024, all districts\n\n;;\n" + CLEAN).encode(),
        CLEAN.replace(",", "\t").encode("utf-16"),
        "Easting;Northing;Height (m);Name\n10,5;20,25;12,5;Å\n11,5;21;7;b\n".encode("cp1252"),
        'x, y, height, name\n"10,5", "20,25", "12,5", Å\n11.5, 21, 7, b'.encode(),
        "WKT,height,name\nPOINT (10.5 20.25),12.5,Å\nPOINT (11.5 21),7,b\n".encode(),
    ],
)
def test_an_untidy_csv_equals_the_clean_one(tmp_path, content):
    (path := tmp_path / "table.csv").write_bytes(content)
    table = read_table(path)
    assert shapely.get_coordinates(table.geometry).tolist() == [[10.5, 20.25], [11.5, 21]]
    assert table.columns[find_column(table.columns, ["height"])].tolist() == [12.5, 7]
    assert table.columns[find_column(table.columns, ["name"])].tolist() == ["Å", "b"]
    assert describe_table(path).bounds == (10.5, 20.25, 11.5, 21)


def test_longitudes_and_latitudes_state_their_crs(tmp_path):
    (path := tmp_path / "table.csv").write_text("Lat;Lon;code\n52,1;4,3;007\n")
    assert describe_table(path).crs == "EPSG:4326"
    assert read_table(path).records() == [{"Lat": 52.1, "Lon": 4.3, "code": "007"}]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,height\n10,5,20,25,7\n", "more values"),
        ("a,b\n1,2\n", "no header row"),
        ("", "no header"),
    ],
)
def test_an_ambiguous_csv_is_refused(tmp_path, content, cause):
    (path := tmp_path / "table.csv").write_text(content)
    with pytest.raises(FarfieldError, match=f"table.csv.*{cause}"):
        read_table(path)


def test_one_of_several_layers_must_be_chosen(tmp_path):
    path = tmp_path / "map.gpkg"
    for size, layer in enumerate(("houses", "ponds"), 1):
        write_footprints(path, [shapely.box(0, 0, size, size)], layer=layer)
    with pytest.raises(FarfieldError, match="`layer` to one of: houses, ponds"):
        read_table(path)
    assert describe_table(path, TableLayout("ponds")).bounds == (0, 0, 2, 2)


def test_a_file_that_points_at_others_is_refused(tmp_path):
    write_footprints(tmp_path / "other.gpkg", [shapely.box(0, 0, 1, 1)])
    layer = f"<OGRVRTLayer name='other'><SrcDataSource>{tmp_path}/other.gpkg</SrcDataSource>"
    (path := tmp_path / "a.vrt").write_text(
        f"<OGRVRTDataSource>{layer}</OGRVRTLayer></OGRVRTDataSource>"
    )
    with pytest.raises(FarfieldError, match="points at other files"):
        read_table(path)


def test_reading_leaves_no_file_beside_the_source(tmp_path):
    path = write_footprints(tmp_path / "a.gml", [shapely.box(0, 0, 1, 1)], height=[3.0])
    path.with_suffix(".xsd").unlink()
    assert read_table(path).records()[0]["height"] == 3
    assert [each.name for each in tmp_path.iterdir()] == ["a.gml"]


@pytest.mark.parametrize(
    "content",
    [
        'x,y\n"147,745","6,398,600.5"\n"147,730.5","6,398,610"\n',
        "x;y\n147.745;6.398.600,5\n147.730,5;6.398.610\nSumme;12.797.210,5\n",
        "x;y\n147'745;6'398'600.5\n147'730.5;6'398'610\n",
        "x_m,y_m\n147745,6398600.5\n0,0\n147730.5,6398610\n",
    ],
)
def test_thousands_totals_and_rows_at_zero_move_nothing(tmp_path, content):
    (path := tmp_path / "table.csv").write_text(content)
    assert describe_table(path).bounds == (147730.5, 6398600.5, 147745, 6398610)


def test_zero_is_a_place_among_local_coordinates(tmp_path):
    (path := tmp_path / "table.csv").write_text("x,y\n0,0\n5,5\n10,10\n")
    assert describe_table(path).bounds == (0, 0, 10, 10)


def test_a_japanese_register(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(
        "樹種,経度,緯度\nイチョウ,139.7,35.6\n".encode("cp932")
    )
    assert describe_table(path).crs == "EPSG:4326"
    assert read_table(path).records()[0]["樹種"] == "イチョウ"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16", "utf-8-sig", None])
def test_text_in_vector_files_survives_its_encoding(tmp_path, encoding):
    path = tmp_path / ("a.geojson" if encoding else "a.shp")
    write_footprints(path, [shapely.box(0, 0, 1, 1)], name=["Rådhus €"])
    if encoding:
        path.write_bytes(path.read_text("utf-8").encode(encoding))
    else:
        path.with_suffix(".cpg").unlink()
    assert read_table(path).records() == [{"name": "Rådhus €"}]


@pytest.mark.parametrize("column", ["Height (ft)", "height_ft", "HEIGHT in feet"])
def test_a_unit_in_a_columns_name_counts(tmp_path, column):
    box = shapely.box(X, Y, X + 9, Y + 9)
    path = write_footprints(tmp_path / "a.gpkg", [box], **{column: [100.0]})
    assert read(path)[0].prisms.top == pytest.approx([30.48])


PLACE = shapely.Point(-9.5, 46.2525)


@pytest.mark.parametrize(
    ("header", "row", "crs"),
    [
        ("geom", f'"SRID=4258;{PLACE.wkt}"', "EPSG:4258"),
        (
            "geom",
            shapely.to_wkb(shapely.set_srid(PLACE, 4258), True, include_srid=True),
            "EPSG:4258",
        ),
        ("geometry", PLACE.wkb_hex, None),
        ("Geo Shape", shapely.to_geojson(PLACE), None),
        ("geo_point_2d", "46.2525, -9.5", "EPSG:4326"),
        ("lat;lon", "46.2525 N;9,5° W", "EPSG:4326"),
        ("lat;lon", "46°15'09\"N;9°30'W", "EPSG:4326"),
        ("lat;lon", "N 46° 15\u2032 9\u2033;-9:30:00", "EPSG:4326"),
        ("lat;lon", "46 15 9 N;W 9 30", "EPSG:4326"),
    ],
)
def test_places_as_databases_portals_and_people_write_them(tmp_path, header, row, crs):
    (path := tmp_path / "a.csv").write_text(f"id;{header}\n1;{row}\n", "utf-8")
    info = describe_table(path)
    assert (info.crs, info.bounds) == (crs, pytest.approx(PLACE.bounds))


def test_rows_that_are_astray(tmp_path):
    rows = "lon,lat\n" + "".join(f"9.00{n},47.00{n}\n" for n in range(30))
    (path := tmp_path / "a.csv").write_text(f"{rows}-9999,-9999\n")
    info = describe_table(path)
    assert (info.crs, info.bounds, info.warnings) == ("EPSG:4326", (9, 47, 9.009, 47.009), ())
    path.write_text(f"{rows}47,9\n")
    assert describe_table(path).warnings[0].endswith(": 1 (31)")


def test_footprints_across_the_antimeridian_stay_neighbours(tmp_path):
    shapes = [shapely.box(x, -16.8, x + 1e-4, -16.7999).wkt for x in (179.999, -179.999)]
    (path := tmp_path / "a.csv").write_text("WKT;height\n" + "".join(f"{s};5\n" for s in shapes))
    assert np.ptp(read(path, crs="EPSG:4326")[0].prisms.xy[:, 0]) == pytest.approx(224, abs=1)


def test_shapes_may_be_large_but_not_nested_without_end(tmp_path):
    many = shapely.multipolygons(
        [shapely.box(X + 9 * n, Y, X + 9 * n + 5, Y + 5) for n in range(1500)]
    )
    cells = [
        many.wkt,
        many.wkb_hex,
        "GEOMETRYCOLLECTION(" * 100_000 + PLACE.wkt + ")" * 100_000,
        "010700000001000000" * 100_000 + PLACE.wkb_hex,
    ]
    (path := tmp_path / "a.csv").write_text("id;geom\n" + "".join(f"1;{c}\n" for c in cells))
    assert read_table(path).geometry.tolist() == [many, many, None, None]


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_the_only_accent_is_in_the_last_row(tmp_path, encoding):
    text = "x,y,name\n" + "1,2,oak\n" * 40_000 + "1,2,Café"
    (path := tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_table(path, rows=range(40_000, 40_001)).records()[0]["name"] == "Café"


def test_a_shapefile_without_an_encoding_whose_field_cuts_a_letter(tmp_path):
    path = write_footprints(tmp_path / "a.shp", [shapely.box(0, 0, 1, 1)], name=["Rådhus Malmö"])
    path.with_suffix(".cpg").unlink()
    table = path.with_suffix(".dbf")
    table.write_bytes(table.read_bytes().replace("ö".encode(), b"\xc3 "))
    assert read_table(path).records() == [{"name": "Rådhus Malm"}]
