from itertools import pairwise

import numpy as np
import pyogrio.raw
import pyproj
import pytest
import shapely

from farfield.sources.buildings.extrusion import triangles_of
from tests.support.cities import CRS, X, Y, volume, write_footprints
from tests.support.standing import stood, top_at

FOOT = 0.3048


def flat(x, z, side=10):
    return shapely.force_3d(shapely.box(X + x, Y, X + x + side, Y + side), z)


def gable(x, eave, ridge):
    """Two faces over 10 x 10 m, with the ridge running east."""
    rows = [(Y, eave), (Y + 5, ridge), (Y + 10, eave)]
    return [
        shapely.Polygon([(X + x, *a), (X + x + 10, *a), (X + x + 10, *b), (X + x, *b)])
        for a, b in pairwise(rows)
    ]


def walls(x, foot, eave):
    ring = shapely.get_coordinates(flat(x, 0)).tolist()
    return [
        shapely.Polygon([(*a, foot), (*b, foot), (*b, eave), (*a, eave)]) for a, b in pairwise(ring)
    ]


def level(z):
    return lambda x, y: z + 0 * x


def tops(batch, *xs):
    return pytest.approx([top_at(batch, X + x, Y + 5) for x in xs], abs=0.01)


@pytest.mark.parametrize("suffix", ["shp", "gpkg", "geojson"])
def test_z_above_the_terrain_is_the_roof(tmp_path, suffix):
    whole = shapely.multipolygons(gable(40, 410, 414))
    shapes = [*gable(0, 418, 423), flat(20, 431), whole, flat(60, 400.3), flat(80, 0)]
    batch, warnings = stood(write_footprints(tmp_path / f"a.{suffix}", shapes), level(400))
    assert tops(batch, 5, 25, 45, 65, 85) == [423, 431, 414, 409, 409]
    assert top_at(batch, X + 45, Y + 2.5) == pytest.approx(412)
    assert batch.bounds()[:, 0, 2] == pytest.approx(398.5)
    assert "taken for the roof (`footprint_z` overrides that): 4" in warnings
    assert "`default_height` (9 m): 2" in warnings
    assert "repaired" not in warnings


def test_a_pitched_roof_gets_walls_that_face_outwards(tmp_path):
    faces = [shapely.reverse(face) for face in gable(0, 8, 12)]
    path = write_footprints(tmp_path / "a.gpkg", [shapely.multipolygons(faces)])
    corners = triangles_of(stood(path, level(1.5))[0]).corners
    assert volume(corners) == pytest.approx(100 * 10)
    assert len(corners) == 4 + 2 * 6


def test_outlines_on_a_steep_hillside_have_no_height(tmp_path):
    def hill(x, y):
        return 100 + 0.6 * (x - X)

    ring = shapely.get_coordinates(flat(0, 0))
    draped = shapely.Polygon(np.column_stack([ring, hill(*ring.T)]))
    shapes = [draped, flat(20, hill(X + 20, Y)), flat(40, hill(X + 50, Y))]
    batch, warnings = stood(write_footprints(tmp_path / "a.gpkg", shapes), hill)
    assert tops(batch, 5, 25, 45) == [112, 124, 136]
    assert "footprint_z" not in warnings


def test_an_attribute_comes_before_z_unless_the_key_says_otherwise(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", [flat(0, 30), flat(20, 40)], height=[7, np.nan])
    for key, expected in {
        None: [17, 40],
        "roof": [30, 40],
        "height": [40, 50],
        "ignore": [17, 19],
    }.items():
        assert tops(stood(path, level(10), footprint_z=key)[0], 5, 25) == expected


def test_z_in_feet(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", [flat(0, 430 / FOOT), flat(20, 400 / FOOT)])
    assert tops(stood(path, level(400), z_unit="ft")[0], 5, 25) == [430, 409]


def test_z_in_another_unit_than_declared_makes_no_skyscrapers(tmp_path):
    path = write_footprints(tmp_path / "a.gpkg", [flat(11 * i, 100 / FOOT) for i in range(8)])
    batch, warnings = stood(path, level(100))
    assert tops(batch, 5) == [109]
    assert "not taken for the roof" in warnings


@pytest.mark.parametrize(
    ("mode", "z", "ground", "expected"),
    [
        ("relativeToGround", 25, 400, 425),
        ("relativeToGround", 25, None, 25),
        ("absolute", 425, 400, 425),
        ("absolute", 425, None, 425),
        ("clampToGround", 425, 400, 409),
    ],
)
def test_extruded_kml(tmp_path, mode, z, ground, expected):
    if "LIBKML" not in pyogrio.list_drivers():
        pytest.skip("GDAL's other KML driver drops altitudeMode")
    to_degrees = pyproj.Transformer.from_crs(CRS, "EPSG:4326", always_xy=True)
    ring = to_degrees.itransform(shapely.get_coordinates(flat(0, 0)))
    (path := tmp_path / "a.kml").write_text(
        '<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><MultiGeometry><Polygon>'
        f"<extrude>1</extrude><altitudeMode>{mode}</altitudeMode><outerBoundaryIs><LinearRing>"
        f"<coordinates>{' '.join(f'{lon},{lat},{z}' for lon, lat in ring)}</coordinates>"
        "</LinearRing></outerBoundaryIs></Polygon></MultiGeometry></Placemark></Document></kml>"
    )
    batch, warnings = stood(path, ground and level(ground))
    assert tops(batch, 5) == [expected]
    assert bool(warnings) == (mode == "clampToGround")


@pytest.mark.parametrize(("ground", "ridge"), [(403, 414), (350, 364), (None, 14)])
def test_a_multipatch_keeps_its_roof_and_stands_on_the_ground(tmp_path, ground, ridge):
    solid = shapely.multipolygons([*walls(0, 400, 410), *gable(0, 410, 414), flat(0, 400)])
    batch, warnings = stood(
        write_footprints(tmp_path / "a.gpkg", [solid]), ground and level(ground)
    )
    assert tops(batch, 5) == [ridge]
    assert top_at(batch, X + 5, Y + 2.5) == pytest.approx(ridge - 2)
    assert not warnings


@pytest.mark.parametrize(
    ("shapes", "expected", "foot"),
    [
        ([flat(0, 12), flat(20, 31)], [12, 31], 0),
        ([*gable(0, 418, 423), flat(20, 431)], [423, 431], 409),
        ([flat(0, 400), flat(20, 400.5)], [9, 9], 0),
        ([flat(0, 34), flat(20, 35)], [9, 9], 0),
    ],
)
def test_without_a_terrain_ridges_and_steps_tell_roofs(tmp_path, shapes, expected, foot):
    batch, warnings = stood(write_footprints(tmp_path / "a.gpkg", shapes))
    assert tops(batch, 5, 25) == expected
    assert batch.bounds()[:, 0, 2] == pytest.approx(foot)
    assert "`footprint_z`" in warnings


@pytest.mark.parametrize(
    ("ground", "heights", "warns"),
    [(400, [412, 425], True), (400, [12, 425], False), (5, [12, 25], False)],
)
def test_heights_that_are_altitudes_are_pointed_out(tmp_path, ground, heights, warns):
    path = write_footprints(tmp_path / "a.gpkg", [flat(0, 0), flat(20, 0)], HOEHE=heights)
    assert ("looks like an altitude" in stood(path, level(ground))[1]) == warns
