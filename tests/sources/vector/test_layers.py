import pytest
import shapely

from farfield.errors import FarfieldError
from farfield.sources.vector.tables import TableLayout, describe_table, layers_of, read_table
from tests.support.cities import write_footprints

TRACK = '<trk><trkseg><trkpt lat="47" lon="9"/><trkpt lat="47.1" lon="9.2"/></trkseg></trk>'
ROUTE = '<rte><rtept lat="47" lon="9"/><rtept lat="47.1" lon="9.2"/></rte>'
FOLDERS = (
    "<Folder><name>empty</name></Folder><Folder><name>walk</name><Placemark><LineString>"
    "<coordinates>9,47 9.2,47.1</coordinates></LineString></Placemark></Folder>"
)
CORNERS = {4: (9, 47), 2: (9.2, 47), 3: (9.2, 47.1)}
NODES = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y) in CORNERS.items())
WAY = '<way id="{}"><nd ref="4"/><nd ref="2"/><nd ref="3"/><nd ref="4"/>{}</way>'


def gpx(content):
    return f'<?xml version="1.0"?><gpx version="1.1" creator="test">{content}</gpx>'


def osm(*ways):
    tags = ("".join(f'<tag k="{k}" v="{v}"/>' for k, v in way.items()) for way in ways)
    content = "".join(WAY.format(number, each) for number, each in enumerate(tags, 1))
    return f'<?xml version="1.0"?>\n<osm version="0.6">{NODES}{content}</osm>'


@pytest.mark.parametrize(
    ("name", "content", "shape"),
    [
        ("a.gpx", gpx(TRACK), "line"),
        ("a.gpx", gpx(ROUTE), "line"),
        ("a.kml", f"<kml><Document>{FOLDERS}</Document></kml>", "line"),
        ("a.osm", osm({"building": "yes"}), "polygon"),
    ],
)
def test_the_only_layer_with_rows_is_read(tmp_path, name, content, shape):
    (path := tmp_path / name).write_text(content)
    info = describe_table(path)
    assert (info.count, info.shape, info.bounds) == (1, shape, pytest.approx((9, 47, 9.2, 47.1)))


def test_an_empty_layer_is_read_only_by_name(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", [], layer="none")
    write_footprints(path, [shapely.box(0, 0, 1, 1)], layer="houses")
    assert layers_of(path) == ["houses"]
    assert [describe_table(path, TableLayout(name)).count for name in (None, "none")] == [1, 0]


def test_only_layers_with_rows_are_offered(tmp_path):
    (path := tmp_path / "a.gpx").write_text(gpx(f'<wpt lat="47" lon="9"/>{TRACK}'))
    with pytest.raises(FarfieldError, match=r"one of: waypoints, tracks$"):
        describe_table(path)
    assert describe_table(path, TableLayout("track_points")).count == 2


def test_packed_tags_become_columns(tmp_path):
    tall = {"building": "yes", "note": "&quot;height&quot;=>&quot;1&quot;", "height": "22 m"}
    (path := tmp_path / "a.osm").write_text(osm(*[{"building": "yes"}] * 250, tall))
    assert "height" in describe_table(path).columns
    assert "min_height" not in describe_table(path).columns
    assert read_table(path, columns=["height"]).columns["height"][-2:].tolist() == [None, "22 m"]
