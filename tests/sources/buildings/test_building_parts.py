import json

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from farfield.sources.buildings import reader
from farfield.sources.buildings.extrusion import triangles_of
from tests.support.cities import CRS, X, Y, build_city, volume, write_footprints
from tests.support.standing import hit_at, stood, top_at

pytestmark = pytest.mark.filterwarnings("ignore:Normalized.laundered")


def strip(west, east):
    return shapely.box(X + west, Y, X + east, Y + 40)


def tagged(path, *rows):
    """Each row is a shape and its tags."""
    names = dict.fromkeys(name for _, tags in rows for name in tags)
    columns = {name: [str(tags.get(name, "")) for _, tags in rows] for name in names}
    return write_footprints(path, [shape for shape, _ in rows], **columns)


def tops(batch, *xs):
    return [top_at(batch, X + x, Y + 20) for x in xs]


OUTLINE = (strip(0, 60), {"id": "whole", "building": "yes", "height": 80})


def part(west, east, **tags):
    return strip(west, east), {"id": f"from {west}", "building:part": "yes", **tags}


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp"])
def test_parts_are_drawn_in_place_of_their_outline(tmp_path, suffix):
    rows = part(0, 40, height=12), OUTLINE, part(40, 59.9, height=80), part(70, 80, height=5)
    batch, warnings = stood(tagged(tmp_path / f"a.{suffix}", *rows))
    assert tops(batch, 20, 50, 59.95, 75) == pytest.approx([12, 80, None, 5])
    objects, picked = batch.objects, hit_at(batch, X + 20, Y + 20)[1]
    assert (objects.ids[picked], objects.types[picked]) == ("from 0", "BuildingPart")
    assert objects.ids[objects.parent[picked]] == "whole"
    assert (objects.parent < np.arange(4)).all()
    assert ((objects.parent < 0).sum(), warnings) == (2, "")


def test_what_parts_leave_uncovered_keeps_the_outline_s_height(tmp_path):
    batch, _ = stood(tagged(tmp_path / "a.gpkg", OUTLINE, part(0, 20, height=12), part(20, 30)))
    assert tops(batch, 10, 25, 50) == pytest.approx([12, 80, 80])
    assert volume(triangles_of(batch).corners) == pytest.approx(40 * (20 * 12 + 40 * 80))


@pytest.mark.parametrize("base", [{"min_height": 30}, {"building:min_level": 10}])
def test_a_bridge_is_open_below(tmp_path, base):
    rows = OUTLINE, part(0, 20, height=80), part(20, 40, height=36, **base), part(40, 60, height=50)
    batch, _ = stood(tagged(tmp_path / "a.gpkg", *rows))
    assert volume(triangles_of(batch).corners) == pytest.approx(800 * (80 + 6 + 50))


def test_a_part_on_the_roof_leaves_its_building_whole(tmp_path):
    batch, _ = stood(tagged(tmp_path / "a.gpkg", OUTLINE, part(0, 60, min_height=80, height=90)))
    assert volume(triangles_of(batch).corners) == pytest.approx(2400 * 90)


def test_the_parts_of_a_building_count_from_one_ground(tmp_path):
    path = tagged(tmp_path / "a.gpkg", OUTLINE, part(0, 30, height=20), part(30, 60, height=20))
    batch, _ = stood(path, lambda x, y: 100 + 0.2 * (x - X))
    assert tops(batch, 10, 50) == pytest.approx([126, 126], abs=0.01)


def test_overture_names_each_part_s_building(tmp_path):
    path = tagged(
        tmp_path / "a.geojson",
        (strip(0, 60), {"id": "A1", "has_parts": True, "height": 80}),
        (strip(0, 61), {"id": "b", "building_id": "A1", "height": 12}),
        (strip(70, 80), {"id": "c", "building_id": "A1", "num_floors": 2}),
    )
    batch, _ = stood(path)
    assert tops(batch, 30, 75) == pytest.approx([12, 6])
    assert batch.objects.parent.tolist() == [-1, 0, 0]


TAGS = [
    {"building": "yes", "height": "22 m"},
    {"building": "apartments", "building:levels": "5"},
    {"building": "house", "height": "40'6&quot;"},
    {"building": "no", "landuse": "grass", "height": "3"},
    {"landuse": "residential"},
]


def write_osm(path, ways, pitch=20):
    to_degrees = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
    nodes, lines = [], []
    for number, tags in enumerate(ways):
        ring = shapely.get_coordinates(strip(pitch * number, pitch * number + 10))[:4]
        for lon, lat in to_degrees.itransform(ring):
            nodes.append(f'<node id="{len(nodes) + 1}" lon="{lon:.7f}" lat="{lat:.7f}"/>')
        lines.append(f'<way id="{100 + number}">')
        lines += [f'<nd ref="{4 * number + 1 + corner % 4}"/>' for corner in range(5)]
        lines += [*(f'<tag k="{k}" v="{v}"/>' for k, v in tags.items()), "</way>"]
    path.write_text("\n".join(['<osm version="0.6">', *nodes, *lines, "</osm>"]))
    return path


@pytest.mark.parametrize("suffix", ["osm", "gpkg", "shp"])
def test_only_tagged_buildings_are_read_from_an_extract(tmp_path, suffix):
    path = write_osm(tmp_path / "map.osm", TAGS)
    if suffix != "osm":
        meta, _, shapes, values = pyogrio.raw.read(path, layer="multipolygons")
        path = path.with_suffix(f".{suffix}")
        options = {"crs": meta["crs"], "geometry_type": "MultiPolygon"}
        pyogrio.raw.write(path, shapes, values, meta["fields"], **options)
    suggestion = reader.recognise(path)
    batch, warnings = stood(path, **suggestion.keys)
    assert tops(batch, 5, 25, 45, 65, 85) == pytest.approx([22, 15, 40.5 * 0.3048, None, None])
    assert (batch.objects.ids.tolist(), suggestion.count, warnings) == (
        ["100", "101", "102"],
        3,
        "",
    )


def test_a_part_that_gdal_reads_as_a_line_is_drawn(tmp_path):
    ways = [{"building": "yes", "height": "80"}, {"building:part": "yes", "height": "12"}]
    path = write_osm(tmp_path / "map.osm", [*ways, {"highway": "service"}], pitch=2)
    batch, warnings = stood(path, **reader.recognise(path).keys)
    assert tops(batch, 1, 6, 13) == pytest.approx([80, 12, None])
    assert (batch.objects.ids.tolist(), warnings) == (["100", "101"], "")


def test_an_extract_with_no_buildings_is_not_offered(tmp_path):
    assert reader.recognise(write_osm(tmp_path / "map.osm", TAGS[3:])) is None


def test_a_column_of_building_names_drops_no_row(tmp_path):
    rows = (strip(0, 10), {"building": "Library", "height": 5}), (strip(20, 30), {"height": 7})
    assert tops(stood(tagged(tmp_path / "a.gpkg", *rows))[0], 5, 25) == pytest.approx([5, 7])


def test_a_guessed_column_is_named_and_so_are_all_if_none_matches(tmp_path):
    path = tagged(tmp_path / "a.gpkg", (strip(0, 10), {"Gebäudehöhe_ft": 100}))
    batch, warnings = stood(path)
    assert tops(batch, 5) == pytest.approx([30.48])
    assert "'Gebäudehöhe_ft' is taken for `height`" in warnings
    path = tagged(tmp_path / "b.gpkg", (strip(0, 10), {"owner": "a", "q7": 100}))
    _, report = build_city(tmp_path / "scene", path)
    assert "set `height` or `storeys` to one of: owner, q7" in str(report.warnings)


def test_overture_s_parts_may_be_in_a_file_of_their_own(tmp_path):
    wholes = {"id": ["a", "b"], "has_parts": [True, False], "height": [80.0, 7.0]}
    parts = {"id": ["c", "d"], "building_id": ["a", "a"], "num_floors": [4, 20]}
    paths = [
        write_footprints(tmp_path / "parts.gpkg", [strip(0, 40), strip(40, 60)], **parts),
        write_footprints(tmp_path / "wholes.gpkg", [strip(0, 60), strip(70, 80)], **wholes),
    ]
    batch, warnings = stood(paths)
    assert tops(batch, 20, 50, 75) == pytest.approx([12, 60, 7])
    assert (batch.objects.parent.tolist(), warnings) == ([-1, -1, 0, 0], "")


@pytest.mark.parametrize("suffix", ["geojson", "gpkg"])
@pytest.mark.parametrize("column", ["tags", "other_tags"])
@pytest.mark.parametrize("as_json", [False, True])
def test_tags_may_be_packed_as_hstore_or_json(tmp_path, suffix, column, as_json):
    def packed(tags):
        hstore = ", ".join(f'"{key}"=>"{value}"' for key, value in tags.items())
        return {column: json.dumps(tags) if as_json else hstore}

    rows = OUTLINE, part(0, 40, height=12), part(40, 60, height=80)
    path = tagged(tmp_path / f"a.{suffix}", *((shape, packed(tags)) for shape, tags in rows))
    assert tops(stood(path)[0], 20, 50) == pytest.approx([12, 80])
