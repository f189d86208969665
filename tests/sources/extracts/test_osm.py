"""An OpenStreetMap extract becomes a town in one `init`."""

import tomllib
from itertools import chain

import pytest
import shapely

import farfield
from farfield.errors import FarfieldError
from farfield.sources.vector.tables import TableLayout, read_table
from tests.support.rasters import located, placed

WAYS = {
    "building=yes height=24": [(0, 0), (4, 0), (4, 3), (0, 3), (0, 0)],
    "building=house building:levels=2": [(40, 40), (44, 40), (44, 43), (40, 43), (40, 40)],
    "building:part=yes height=40": [(1, 1), (2, 1), (2, 2), (1, 2), (1, 1)],
    "building=yes location=underground": [(9, 0), (12, 0), (12, 3), (9, 0)],
    "highway=primary": [(0, 5), (44, 5)],
    "highway=primary tunnel=yes": [(0, 6), (44, 6)],
    "railway=tram": [(0, 7), (44, 7)],
    "natural=water": [(5, 10), (15, 10), (15, 15), (5, 10)],
    "landuse=forest leaf_type=needleleaved": [(5, 20), (15, 20), (15, 26), (5, 20)],
    "leisure=park": [(20, 10), (28, 10), (28, 16), (20, 10)],
    "landuse=retail": [(20, 20), (28, 20), (28, 26), (20, 20)],
    "natural=tree_row": [(30, 10), (30, 15)],
    "natural=coastline": [(35, 2), (35, 60)],
}


@pytest.fixture
def town(tmp_path):
    """Places are in ten thousandths of a degree."""
    places = {place: n for n, place in enumerate(dict.fromkeys(chain(*WAYS.values())), 1)}
    text = "".join(
        f'<node id="{n}" lon="{9 + x / 1e4:.4f}" lat="{50.55 + y / 1e4:.4f}"/>'
        for (x, y), n in places.items()
    )
    text += '<node id="99" lon="9.001" lat="50.553"><tag k="natural" v="tree"/></node>'
    for number, (tags, corners) in enumerate(WAYS.items(), 1):
        text += f'<way id="{number}">' + "".join(f'<nd ref="{places[each]}"/>' for each in corners)
        pairs = (tag.split("=") for tag in tags.split())
        text += "".join(f'<tag k="{key}" v="{value}"/>' for key, value in pairs) + "</way>"
    (tmp_path / "town.osm").write_text(f'<?xml version="1.0"?><osm version="0.6">{text}</osm>')
    return tmp_path / "town.osm"


def table_of(path, layer, **keys):
    _, (source,) = placed(path.parent, "features", path.name, layer=layer, **keys)
    return read_table(source.path, TableLayout(layer))


def test_its_features_are_sorted_into_themes(town):
    assert sorted(table_of(town, "buildings").columns["osm_way_id"]) == ["1", "2", "3"]
    assert list(table_of(town, "roads").columns["osm_id"]) == ["5"]
    assert list(table_of(town, "railways").columns["osm_id"]) == ["7"]
    assert set(table_of(town, "green").columns["cover"]) == {"wood", "park"}
    assert list(table_of(town, "woods").columns["cover"]) == ["needleleaved"]
    assert len(table_of(town, "trees").fids) == 1 + 8  # The row is 56 m long.
    sea, _ = table_of(town, "water").geometry
    assert sea.contains(shapely.Point(9.0038, 50.552))
    assert sea.bounds[0] == pytest.approx(9.0035)
    box = [9, 50.55, 9.0003, 50.551]
    assert table_of(town, "roads", bounds=box).geometry[0].bounds[2] == 9.0003
    assert shapely.total_bounds(table_of(town, "buildings", bounds=box).geometry)[2] == 9.0004


def test_init_draws_every_theme(town):
    written = farfield.init([town], town.with_suffix(".toml"))
    scene = tomllib.loads(written.read_text())
    drawn = {
        scene["datasets"][each[key]]["layer"]: each
        for each in scene["representations"].values()
        for key in {"buildings", "plants", "features"} & each.keys()
        if each["kind"] != "semantics"
    }
    assert {layer: each["kind"] for layer, each in drawn.items()} == {
        **{"buildings": "mesh", "woods": "vegetation", "trees": "vegetation"},
        **dict.fromkeys(("green", "water", "railways", "roads"), "vectors"),
    }
    assert drawn["green"]["order"] < drawn["water"]["order"] < drawn["roads"]["order"]
    assert drawn["roads"]["on"] == "ground"
    houses = scene["datasets"]["town_buildings"]
    assert (houses["path"], houses["height"], houses["storeys"]) == (
        "town.osm",
        "height",
        "building:levels",
    )
    assert farfield.validate(written, deep=True).ok


def test_bounds_cut_any_vector_file(town):
    found = table_of(town, "lines", bounds=[9, 50.55, 9.001, 50.55065])
    assert sorted(found.columns["osm_id"]) == ["3", "5", "6"]
    assert shapely.total_bounds(found.geometry)[2] == 9.001


def test_bounds_do_not_flatten_a_city_model(tmp_path):
    (tmp_path / "a.gml").write_text("<CityModel/>")
    keys = {"kind": "buildings", "path": "a.gml", "bounds": [0, 0, 1, 1]}
    assert "`bounds` cannot cut" in located(tmp_path, a=keys)[1].problems[0].message


def test_a_truncated_extract_is_named(town):
    town.write_bytes(town.read_bytes()[:-300])
    with pytest.raises(FarfieldError, match=r"town\.osm: "):
        farfield.init([town], town.with_suffix(".toml"))


def test_a_real_extract(data, tmp_path):
    path = data / "vectors/helsinki.osm.pbf"
    assert len(table_of(path, "trees").fids) >= 649
    assert 600 < len(table_of(path, "buildings").fids) <= 500 + 139
    (tmp_path / "cut.osm.pbf").write_bytes(path.read_bytes()[:-30_000])
    with pytest.raises(FarfieldError, match=r"cut\.osm\.pbf: "):
        farfield.init([tmp_path / "cut.osm.pbf"], tmp_path / "a.toml")
