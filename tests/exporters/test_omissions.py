"""Exports show what pictures show, or say that they do not."""

import json

import numpy as np
import pytest

import farfield
from farfield.exporters import export_scene
from tests.support.cities import (
    X,
    Y,
    box_corners,
    random_town,
    solid,
    write_cityjson,
    write_footprints,
)
from tests.support.clouds import write_las
from tests.support.declarations import box, write_declaration, write_site
from tests.support.exports import Glb


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    write_site(folder := tmp_path_factory.mktemp("site"))
    return folder


def built(site, datasets=None, **representations):
    return farfield.build(write_declaration(site / "s.json", representations, datasets), jobs=1)


def exported(scene, **options):
    report = export_scene(scene, "gltf", scene.path.with_suffix(".glb"), **options)
    file = Glb(report.output)
    origin = np.subtract(file.json["asset"]["extras"]["origin"], (X, Y, 0))
    drawn = list(file.drawn())
    return report, ids_of(drawn), np.concatenate([each.positions for each in drawn]) + origin


def ids_of(drawn):
    return {feature["feature_id"] for each in drawn for feature in each.features or ()}


@pytest.mark.parametrize(
    ("keys", "expected", "said"),
    [
        ({"replace": {"design": "a"}}, {"b", "x==", "hall"}, "`semantics.replace`"),
        ({"replace": {"design": "a"}, "plan": "before"}, {"a", "b", "x=="}, "'design' is left out"),
        ({"hide": "use = home"}, {"a"}, "2 features left out by `semantics.hide`"),
        ({"hide": "b#1"}, {"a", "x=="}, "`semantics.hide`"),
        ({"highlight": "a"}, {"a", "b", "x=="}, "`semantics.highlight` is for pictures"),
    ],
)
def test_hidden_replaced_and_unbuilt_buildings_are_left_out(site, keys, expected, said):
    report, ids, _ = exported(built(site, mesh={}, semantics=keys))
    assert ids == expected
    assert said in " ".join(report.notes)
    assert not report.warnings


def test_a_hidden_parcel_takes_its_buildings_and_names_one_that_it_would_cut(site):
    keys = {"features": "parcels", "hide": "east"}
    houses = site / "across.gpkg"
    shapes = [box(4, 6, 12, 18), box(12, 6, 30, 18), box(34, 6, 42, 14)]
    write_footprints(houses, shapes, id=["off", "across", "on"], height=[5.0] * 3)
    datasets = {"houses": {"path": houses.name}}
    report, ids, _ = exported(built(site, datasets, mesh={"terrain": "terrain"}, semantics=keys))
    assert ids == {"off", "across"}
    assert report.warnings[0].endswith("these stay whole: across")


def test_a_hidden_part_goes_and_the_one_under_it_stays(site):
    objects = {"block": {"type": "Building", "children": ["low", "high"]}}
    for first, name in ((0, "low"), (8, "high")):
        objects[name] = {"type": "BuildingPart", "parents": ["block"], "geometry": [solid(first)]}
    write_cityjson(site / "two.city.json", objects, box_corners() + box_corners(z=6.0))
    datasets = {"houses": {"path": "two.city.json"}}
    report, _, positions = exported(built(site, datasets, mesh={}, semantics={"hide": "high"}))
    assert positions[:, 2].max() == pytest.approx(6, abs=0.01)
    assert report.written["triangle"] == 10


def test_no_level_of_detail_holds_a_hidden_building(site):
    shapes, heights = random_town(12, 300)
    heights[7] = 200
    write_footprints(site / "town.gpkg", shapes, id=np.arange(len(shapes)), height=heights)
    scene = built(site, {"houses": {"path": "town.gpkg"}}, mesh={}, semantics={"hide": 7})
    assert scene.manifest.representations["mesh"].nodes > 1
    assert exported(scene, error=1000)[2][:, 2].max() < 150
    export_scene(scene, "3dtiles", site / "tiles")
    ids = ids_of(each for tile in (site / "tiles").rglob("*.glb") for each in Glb(tile).drawn())
    assert ids == {str(each) for each in range(len(shapes))} - {"7"}


def test_points_follow_their_classes_and_hidden_features(site):
    x, y = np.mgrid[0.5:48, 0.5:48].reshape(2, -1)
    roof = (x > 6) & (x < 20) & (y > 6) & (y < 18)
    classes = np.where(roof, 6, np.where(y > 40, 9, 2))
    xyz = np.column_stack([X + x, Y + y, 100 + 8 * roof])
    write_las(site / "roof.las", xyz, crs="EPSG:32632", classification=classes)
    keys = {"hide_classes": 9, "planes": False}
    scene = built(site, {"scan": {"path": "roof.las"}}, points=keys, semantics={"hide": "a"})
    positions = exported(scene)[2]
    assert len(positions) == (classes == 2).sum()
    assert (positions.max(axis=0)[1:] < (40, 101)).all()


def test_a_surface_model_says_that_it_stays_whole(site, caplog):
    scene = built(site, terrain={"elevation": "dsm"}, semantics={"hide": "a"})
    farfield.export(scene, "gltf", site / "dsm.glb")
    assert "'terrain' does not follow `semantics.hide`" in caplog.text


@pytest.mark.parametrize(
    "keys", [{"mesh": "reconstruction", "hide": "fit_error < 9"}, {"hide": "a"}]
)
def test_cityjson_leaves_out_hidden_buildings(site, keys):
    scene = built(site, terrain={}, reconstruction={}, semantics=keys)
    assert scene.info()["representations"]["reconstruction"]["buildings"] == 1
    export_scene(scene, "cityjson", site / "out.json")
    assert json.loads((site / "out.json").read_bytes())["CityObjects"] == {}
