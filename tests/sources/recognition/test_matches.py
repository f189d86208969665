import numpy as np
import pyogrio.raw
import pytest
import shapely
from pyproj import Transformer
from shapely import affinity

from farfield.sources.recognition.matches import matches_of
from tests.support.rasters import NORTH, UTM, WEST


def write(path, shapes, crs=UTM, layer=None, **columns):
    to_file = Transformer.from_crs(UTM, crs, always_xy=True).transform
    shapes = shapely.transform(
        np.array(shapes), lambda xy: np.column_stack(to_file(xy[:, 0] + WEST, xy[:, 1] + NORTH))
    )
    cells = [
        np.array([value] * len(shapes), object if isinstance(value, str) else float)
        for value in columns.values()
    ]
    keys = {"crs": crs, "layer": layer, "geometry_type": shapes[0].geom_type}
    pyogrio.raw.write(path, shapely.to_wkb(shapes), cells, list(columns), **keys)
    return path


def grid(width, depth, gap, columns=5, rows=4):
    corners = np.mgrid[:columns, :rows].reshape(2, -1).T * (width + gap, depth + gap)
    plain = [shapely.box(x, y, x + width, y + depth) for x, y in corners]
    return [affinity.rotate(box, 25, (0, 0)) for box in plain]


def blobs(radius):
    random, turn = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 20, endpoint=False)
    outlines = radius * random.uniform(0.8, 1.2, (6, 20)) * np.exp(1j * turn)
    return [shapely.Polygon(np.c_[z.real + 3 * radius * n, z.imag]) for n, z in enumerate(outlines)]


HOUSES = grid(12, 9, 8)
ROADS = [shapely.box(0, 50 * n, 300, 50 * n + 6) for n in range(6)]


@pytest.mark.parametrize("crs", [UTM, "EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize(
    ("shapes", "columns", "reason"),
    [
        (blobs(700), {}, "km2"),
        (blobs(700), {"height": 20}, "km2"),
        (grid(200, 150, 20), {}, "30,000 m2"),
        (blobs(15), {}, "right angles"),
        (grid(18, 20, 0), {}, "tile"),
        (grid(30, 30, 0), {"parcel_id": "7/2", "height": 12}, "parcel_id"),
        (grid(120, 90, 0), {"max_height": 12}, "tile"),
        (blobs(5), {"treeID": 7, "height": 20}, "treeID"),
        (ROADS, {}, "thin"),
        (HOUSES, {"type": "Meadow"}, "meadow"),
        (grid(40, 30, 10), {"Flurstueck": "12"}, "Flurstueck"),
    ],
)
def test_land_is_not_taken_for_buildings(tmp_path, shapes, columns, reason, crs):
    (match,) = matches_of(write(tmp_path / "a.gpkg", shapes, crs, **columns))
    assert match.kind == "features"
    assert reason in match.warning and "`kind" in match.warning


@pytest.mark.parametrize("shapes", [blobs(700), grid(40, 40, 0)])
def test_a_name_does_not_make_buildings_of_land(tmp_path, shapes):
    assert matches_of(write(tmp_path / "buildings.geojson", shapes))[0].kind == "features"


@pytest.mark.parametrize(
    ("shapes", "columns"),
    [
        (HOUSES, {}),
        (HOUSES, {"parcel_id": "7", "landuse": "residential"}),
        (grid(6, 11, 0, 20, 2), {}),
        (grid(14, 16, 0, 12, 1), {}),
        (grid(40, 30, 15), {}),
        (grid(30, 30, 0), {"height": 20}),
        (grid(200, 150, 20), {"building": "warehouse"}),
        (blobs(15), {"height": 20}),
    ],
)
def test_footprints_stay_buildings_without_a_word(tmp_path, shapes, columns):
    (match,) = matches_of(write(tmp_path / "a.geojson", shapes, "EPSG:4326", **columns))
    assert (match.kind, match.warning) == ("buildings", "")


@pytest.mark.parametrize("name", ["water_street", "district_5", "forest_hill"])
def test_houses_are_buildings_under_any_name(tmp_path, name):
    assert matches_of(write(tmp_path / f"{name}.geojson", HOUSES))[0].kind == "buildings"


@pytest.mark.parametrize(("cover", "kind"), [("forest", "plants"), ("water", "features")])
def test_woods_by_name_must_not_be_something_else_by_attribute(tmp_path, cover, kind):
    assert matches_of(write(tmp_path / "forest.geojson", blobs(90), cover=cover))[0].kind == kind


def test_the_layer_of_houses_is_found_among_more_parcels(tmp_path):
    path = write(tmp_path / "a.gpkg", grid(30, 30, 0, 8, 8), layer="one")
    write(path, HOUSES, layer="two")
    write(path, shapely.points(range(5), 0), layer="three", species="Quercus robur")
    matches = matches_of(path)
    found = [(match.kind, match.suggestion.keys["layer"]) for match in matches]
    assert found == [("buildings", "two"), ("plants", "three")]
    assert matches[0].suggestion.comment.endswith("their own: one")


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("delft/bgt_pand.sqlite", "buildings"),
        ("gothenburg/buildings.shp", "buildings"),
        ("formats/vector/dcbuildings.shp", "buildings"),
        ("delft/bgt_wegdeel.sqlite", "features"),
        ("delft/bgt_waterdeel.sqlite", "features"),
        ("delft/bgt_begroeidterreindeel.sqlite", "features"),
        ("vectors/fuji_lakes.geojson", "features"),
    ],
)
def test_real_polygons_need_no_names(data, tmp_path, name, kind):
    source = data / name
    for part in source.parent.glob(f"{source.stem}.*"):
        (tmp_path / f"a{part.suffix}").write_bytes(part.read_bytes())
    assert matches_of(tmp_path / f"a{source.suffix}")[0].kind == kind


@pytest.mark.parametrize(
    ("heights", "kind"),
    [
        ((418, 423, 423, 418), "buildings"),
        ((412, 412, 430, 430), "buildings"),
        ((400,) * 4, "features"),
    ],
)
def test_the_faces_of_a_large_roof_are_no_parcels(tmp_path, heights, kind):
    faces = [
        [(WEST + x, NORTH + y + 20 * far, z[far]) for x, far in ((0, 0), (60, 0), (60, 1), (0, 1))]
        for y, z in ((0, heights[:2]), (20, heights[2:]))
    ]
    cells, path = shapely.to_wkb(shapely.polygons(faces)), tmp_path / "a.gpkg"
    pyogrio.raw.write(path, cells, [], [], crs=UTM, geometry_type="Polygon Z")
    assert matches_of(path)[0].kind == kind
