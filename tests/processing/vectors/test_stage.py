"""The tiles of `vectors`, against shapely's distances to their sources."""

import json

import numpy as np
import pyproj
import pytest
import shapely

import farfield
from farfield.catalog.reading import read_declaration
from farfield.catalog.vectors.attributes import summarise
from farfield.catalog.vectors.model import Vectors
from farfield.catalog.vectors.payload import FILL, ID
from farfield.catalog.vectors.style import VectorStyle
from farfield.catalog.vectors.tiles import VectorTree
from farfield.processing.vectors import generalisation, reading, stage, tiles
from farfield.sources.buildings import reader
from farfield.sources.recognition.datasets import find_datasets
from tests.support.rasters import UTM
from tests.support.vectors import CORNER, height, placed, write_ground, write_vectors


@pytest.fixture
def small_tiles(monkeypatch):
    """A thousand features then make spans, buckets, regions and thinned nodes."""
    monkeypatch.setattr(reader, "_ROWS", 200)
    monkeypatch.setattr(reading, "BUCKET", 500)
    monkeypatch.setattr(stage, "REGION", 1500)
    monkeypatch.setattr(tiles, "LEAF", 400)
    monkeypatch.setattr(generalisation, "MOST_PRIMITIVES", 600)


def build(folder, path, dataset=None, *, ground=True, **keys):
    datasets = {"things": {"kind": "features", "path": str(path), **(dataset or {})}}
    representations = {"things": {"kind": "vectors", "features": "things", **keys}}
    if ground:
        datasets["dtm"] = {"kind": "elevation", "path": str(write_ground(folder))}
        representations["ground"] = {"kind": "terrain", "elevation": "dtm"}
    declaration = farfield.Declaration(datasets=datasets, representations=representations)
    return VectorTree(farfield.build(declaration, output=folder / "scene.h5", jobs=1), "things")


def contents(tree, nodes):
    """The ends of strokes, and the triangles."""
    strokes, triangles = [], []
    for node in nodes:
        primitives, origin = tree.tile(node).geometry[0], node.row["origin"]
        corners = np.stack([primitives[key] for key in "abc"], axis=1).astype(float)
        fills = primitives["style"] == FILL
        triangles.append(corners[fills] + origin[:2])
        strokes.append(np.dstack([corners[~fills, :2], corners[~fills, 2]]) + origin)
    return np.concatenate(strokes), shapely.polygons(np.concatenate(triangles))


def leaves(tree):
    return list(tree.cut(None, lambda _: False))


def cuts(tree):
    for depth in range(max(node.depth for node in leaves(tree)) + 1):
        yield list(tree.cut(None, lambda node, depth=depth: node.depth == depth))


def farthest(these, those):
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(these, 6)))
    return shapely.STRtree(those).query_nearest(points, return_distance=True)[1].max()


def test_every_level_of_lines_is_within_its_error_both_ways(tmp_path, small_tiles):
    random = np.random.default_rng(0)
    steps = random.normal(0, 1.2, (700, 8, 2)) + random.normal(0, 1.5, (700, 1, 2))
    lines = shapely.linestrings(random.normal(500, 70, (700, 1, 2)) + steps.cumsum(axis=1))
    lines = placed([*lines, shapely.LineString([(5, 9), (1000, 990)])])
    tree = build(tmp_path, write_vectors(tmp_path / "lines.gpkg", lines))
    counts = []
    for nodes in cuts(tree):
        drawn = shapely.linestrings(contents(tree, nodes)[0][..., :2])
        error = max(node.row["error"] for node in nodes)
        assert max(farthest(drawn, lines), farthest(lines, drawn)) <= error
        counts.append(len(drawn))
    assert error < 0.001 and counts[0] < counts[-1] / 3
    assert any(node.row["texel"] for node in tree.roots(None))
    ids = {each for node in leaves(tree) for each in tree.tile(node).column(ID)}
    assert ids == {str(row + 1) for row in range(len(lines))}


def test_neighbouring_polygons_leave_no_gap_at_any_level(tmp_path, small_tiles):
    random, frame = np.random.default_rng(1), shapely.box(20, 20, 1000, 1000)
    cells = shapely.voronoi_polygons(shapely.multipoints(random.uniform(20, 1000, (12, 2))))
    edges = shapely.union_all([*shapely.boundary(shapely.get_parts(cells)), frame.boundary]) & frame
    wavy = shapely.transform(shapely.segmentize(edges, 4), lambda xy: xy + np.sin(xy[:, ::-1] / 9))
    polygons = placed(shapely.get_parts(shapely.polygonize(shapely.get_parts(wavy))))
    whole = shapely.union_all(polygons)
    tree = build(tmp_path, write_vectors(tmp_path / "zones.gpkg", polygons))
    assert len(list(cuts(tree))) > 2
    for nodes in cuts(tree):
        triangles, error = contents(tree, nodes)[1], max(node.row["error"] for node in nodes)
        drawn = shapely.union_all(triangles)
        assert (whole.buffer(-error - 0.01) - drawn).area < 0.5
        assert (drawn - whole.buffer(error + 0.01)).area == 0
        assert shapely.area(triangles).sum() - drawn.area < 0.5


def test_crowded_specks_keep_their_area(tmp_path, small_tiles):
    x, y = np.random.default_rng(2).uniform(300, 500, (2, 900))
    specks = placed(shapely.box(x, y, x + 0.5, y + 0.5))
    tree = build(tmp_path, write_vectors(tmp_path / "specks.gpkg", specks))
    triangles = contents(tree, tree.roots(None))[1]
    assert len(triangles) < 900 and shapely.area(triangles).sum() == pytest.approx(225, rel=0.05)


PATH = np.array([(100, 100, 150), (500, 480, 260), (900, 200, 170.0)])


def write_as(folder, suffix):
    to_degrees = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True)
    rows = list(zip(*to_degrees.transform(*(PATH[:, :2] + CORNER).T), PATH[:, 2], strict=True))
    gpx = "".join(f'<trkpt lon="{x}" lat="{y}"><ele>{z}</ele></trkpt>' for x, y, z in rows)
    kml = " ".join(",".join(map(str, row)) for row in rows)
    nodes = "".join(f'<node id="{n}" lon="{x}" lat="{y}"/>' for n, (x, y, _) in enumerate(rows, 1))
    way = '<nd ref="1"/><nd ref="2"/><nd ref="3"/><tag k="highway" v="path"/>'
    texts = {
        "gpx": f'<gpx version="1.1" creator="a"><trk><trkseg>{gpx}</trkseg></trk></gpx>',
        "kml": '<kml xmlns="http://www.opengis.net/kml/2.2"><Placemark><LineString>'
        f"<coordinates>{kml}</coordinates></LineString></Placemark></kml>",
        "osm": f'<osm version="0.6">{nodes}<way id="9">{way}</way></osm>',
        "geojson": json.dumps(shapely.geometry.mapping(shapely.LineString(rows))),
    }
    head = "" if suffix == "geojson" else '<?xml version="1.0"?>'
    (path := folder / f"walk.{suffix}").write_text(head + texts[suffix])
    return path


@pytest.mark.parametrize("suffix", ["gpx", "kml", "osm", "geojson"])
def test_init_draws_a_line_from_each_format_in_its_place(tmp_path, suffix):
    files = write_ground(tmp_path), write_as(tmp_path, suffix)
    scene = farfield.build(farfield.init(files, tmp_path / "scene.toml"), jobs=1)
    tree = VectorTree(scene, "walk")
    drawn = shapely.multilinestrings(contents(tree, leaves(tree))[0][..., :2] - CORNER)
    assert shapely.hausdorff_distance(drawn, shapely.LineString(PATH)) < 0.02


def test_own_heights_are_kept_or_added_to_the_grounds(tmp_path):
    path = write_as(tmp_path, "gpx")
    tree = build(tmp_path, path, altitude="absolute")
    ends = contents(tree, leaves(tree))[0].reshape(-1, 3) - (*CORNER, 0)
    assert all(np.linalg.norm(ends - vertex, axis=1).min() < 0.01 for vertex in PATH)
    flat = write_vectors(tmp_path / "flat.gpkg", placed([shapely.LineString(PATH[:, :2])]))
    tree = build(tmp_path, flat, {"z_offset": 30}, altitude="relative")
    x, y, z = (contents(tree, leaves(tree))[0].mean(axis=1) - (*CORNER, 0)).T
    assert len(z) > 100 and abs(z - height(x, y) - 30).max() < 0.2


def test_untidy_features_are_drawn_as_far_as_they_are_on_the_scene(tmp_path):
    bow_tie = shapely.Polygon([(100, 100), (300, 300), (300, 100), (100, 300)])
    mixed = shapely.GeometryCollection([shapely.Point(9, 9), shapely.MultiPolygon([bow_tie])])
    far, long = shapely.Point(90_000, 0), shapely.LineString([(-2e5, 700), (2e5, 700)])
    path = write_vectors(tmp_path / "odd.gpkg", placed([mixed, None, far, long, shapely.Point()]))
    tree = build(tmp_path, path)
    strokes, triangles = contents(tree, leaves(tree))
    assert shapely.area(triangles).sum() == pytest.approx(20_000)
    assert np.ptp(strokes[..., 0]) < 1100
    assert tree.entry.warnings == [
        "2 features have no geometry",
        "1 feature has no place on the scene",
    ]


def test_without_a_surface_features_are_at_their_own_heights(tmp_path):
    tree = build(tmp_path, write_as(tmp_path, "gpx"), ground=False)
    assert tree.scene.bounds[2::3] == (150, 260)


def test_a_style_rebuilds_nothing(tmp_path):
    path = write_vectors(tmp_path / "a.gpkg", placed([shapely.Point(9, 9)]), name=["a"], n=[1])
    before = build(tmp_path, path).entry.inputs
    style = {"color_by": "n", "filter": "n > 0", "label": "name", "size_by": "n", "dash": [2, 2]}
    assert build(tmp_path, path, **style).entry.inputs == before


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('color = "crimsn"', "did you mean 'crimson'"),
        ('color_by = "clas"', "did you mean 'class'"),
        ('label = "{nmae} hut"', "did you mean 'name'"),
        ('filter = "bed > 3"', "did you mean 'beds'"),
        ('filter = "beds >"', "where a value should be"),
        ('width = "8 furlongs"', "give pixels"),
        ('dash = [3, "2 m"]', "all in pixels"),
        ("size = [3, 9]", "need `size_by`"),
        ('size_by = "class"', "give `size` a table"),
        ('altitude = "relative"', "need a terrain"),
        ('color_by = "class"\ncolormap = { hutt = "red" }', "did you mean 'hut'"),
        ('size_by = "class"\nsize = { inn = 3 }', "no feature has the class 'inn'"),
    ],
)
def test_validate_names_a_mistake(tmp_path, keys, message):
    (tmp_path / "huts.csv").write_text("name,class,beds,lon,lat\nAlm,hut,4,9.1,47.1\n")
    (tmp_path / "scene.toml").write_text(
        '[datasets.huts]\nkind = "features"\npath = "huts.csv"\n'
        f'[representations.huts]\nkind = "vectors"\nfeatures = "huts"\n{keys}\n'
    )
    (problem,) = farfield.validate(tmp_path / "scene.toml").problems
    assert message in problem.message


@pytest.mark.parametrize(
    ("name", "shape", "columns", "expected"),
    [
        ("lakes", "area", {"name": ["A", "B"]}, {"fill": "#4f97cf", "label": "name"}),
        ("districts", "area", {"n": [1, 2]}, {"fill": None, "label": None}),
        ("rail", "line", {"color": ["#f00", "navy"]}, {"color_by": "color"}),
        ("ways", "line", {"highway": ["path", "primary"]}, {"width_by": "highway"}),
        ("tops", "point", {"山名": ["a", "b"], "ele": [1, 2]}, {"label_priority": "ele"}),
        ("sites", "point", {"type": ["a", "b"]}, {"color_by": "type"}),
        ("roads", "line", {"n": [1, 2]}, {"ground_cover": True}),
    ],
)
def test_init_takes_a_style_from_names_and_attributes(tmp_path, name, shape, columns, expected):
    points = shapely.points([(200, 200), (700, 700)])
    discs = shapely.buffer(points, 190)
    geometry = {"point": points, "line": shapely.boundary(discs), "area": discs}[shape]
    path = write_vectors(tmp_path / f"{name}.gpkg", placed(geometry), **columns)
    written = farfield.init([write_ground(tmp_path), path], tmp_path / "scene.toml")
    keys = read_declaration(written).representations[name].model_dump()
    assert {key: keys[key] for key in expected} == expected
    assert not farfield.validate(written).problems


@pytest.mark.parametrize("answer", ["buildings", "features", None])
def test_init_asks_once_whether_tiles_of_polygons_are_buildings(tmp_path, answer):
    x, asked = np.arange(6) * 150.0, []
    for tile in range(2):
        plots = shapely.box(x, 400 * tile, x + 70, 400 * tile + 70)
        write_vectors(tmp_path / f"sheet_{tile}.gpkg", placed(plots))
    (dataset,), _ = find_datasets([tmp_path], lambda question: asked.append(question) or answer)
    assert len(asked) == 1 and len(dataset.files) == 2
    assert dataset.kind == (answer or asked[0].guess)
    assert any("Taken for buildings" in note for note in dataset.notes) == (answer is None)


def test_features_all_over_the_globe_leave_the_scene_its_crs_and_bounds(tmp_path):
    _, lat = pyproj.Transformer.from_crs(UTM, 4326, always_xy=True).transform(*CORNER + 500)
    world = [shapely.LineString([(-170, lat), (170, lat)]), shapely.Point(-70, -50)]
    tree = build(tmp_path, write_vectors(tmp_path / "world.gpkg", world, "EPSG:4326"))
    ground = tree.scene.manifest.representations["ground"].bounds
    assert tree.scene.crs == UTM and tree.scene.bounds == ground
    drawn = shapely.multilinestrings(contents(tree, leaves(tree))[0][..., :2])
    assert drawn.distance(shapely.Point(CORNER + 500)) < 0.1 and drawn.length < 1100


@pytest.mark.parametrize(("names", "kind"), [("Top {}", "features"), ("{}", "points")])
def test_a_table_with_heights_is_a_scan_unless_its_rows_have_names(tmp_path, names, kind):
    rows = (f"{9 + n / 99},{47 + n % 7 / 99},{900 + n},{names.format(n)}\n" for n in range(30))
    (tmp_path / "a.csv").write_text("lon,lat,z,name\n" + "".join(rows))
    assert find_datasets([tmp_path])[0][0].kind == kind


@pytest.mark.parametrize(("rows", "kind"), [(30, "features"), (3000, "points")])
def test_a_short_table_without_heights_is_no_scan(tmp_path, rows, kind):
    lines = (f"{47 + n / 9999:.4f},{9 + n % 7 / 99:.4f},{n % 5}.5\n" for n in range(rows))
    (tmp_path / "wells.csv").write_text("lat,lon,nitrate\n" + "".join(lines))
    assert find_datasets([tmp_path])[0][0].kind == kind


def test_init_colours_by_no_attribute_that_many_features_lack(tmp_path):
    lines = placed([shapely.LineString([(100, y), (900, y)]) for y in range(100, 500, 100)])
    path = write_vectors(tmp_path / "tracks.gpkg", lines, type=["a", "b", "", ""])
    written = farfield.init([write_ground(tmp_path), path], tmp_path / "scene.toml")
    assert read_declaration(written).representations["tracks"].color_by is None


@pytest.mark.parametrize(
    ("keys", "shapes", "covers"),
    [
        ({"fill": "blue"}, ["polygons"], True),
        ({"color_by": "use"}, ["polygons"], True),
        ({"color_by": "use"}, ["lines"], False),
        ({"color_by": "use", "fill": "none"}, ["polygons"], False),
        ({"width": "8 m"}, ["lines"], True),
    ],
)
def test_what_is_filled_or_has_a_true_width_covers_the_ground(keys, shapes, covers):
    assert Vectors(features="a", **keys).covers_ground({"shapes": shapes}) is covers


def test_a_legend_lists_the_classes_that_there_are_in_order_and_counts_the_rest():
    def labels(values, **keys):
        style = VectorStyle(Vectors(features="a", color_by="k", **keys), {"k": summarise(values)})
        return [entry["label"] for entry in style.legend("a", ["lines"])["entries"]]

    table = {"low": "green", "medium": "orange", "high": "red"}
    assert labels(["high", "low"], colormap=table) == ["low", "high"]
    assert labels([f"class {n}" for n in range(30)])[24:] == ["and 6 more"]
