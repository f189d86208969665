import json
from collections import Counter

import numpy as np
import pytest

import farfield
from farfield.demo.village import House, survey_village
from farfield.exporters import cityjson as writer
from tests.support.commands import farfield as run
from tests.support.commands import python
from tests.support.villages import SOUTH, WEST, declare

VOLUMES = {"flat": 960, "gabled": 1260, "courtyard": 576 * 7.5, "stepped": 352 * 6 + 480}


@pytest.fixture(scope="module")
def catalog(tmp_path_factory):
    houses = [House(design, 24 + 48 * n, 24, 20 * n + 9) for n, design in enumerate(VOLUMES)]
    heights = survey_village(houses, (192, 48), clutter=False).heights
    heights[4:10, 4:10] = 3
    path = declare(
        tmp_path_factory.mktemp("city"), heights, at=(WEST - 72, SOUTH), min_building_area=20
    )
    return farfield.build(path, jobs=1).path


@pytest.fixture(scope="module")
def exported(catalog):
    path = catalog.with_name("roofs.city.json")
    outcome = run("export", catalog, "--format", "cityjson", "-o", path)
    assert outcome.status == 0, outcome.err
    return path, outcome


def buildings(path):
    """From west to east: each object, its rings of vertex numbers, and all vertices in metres."""
    city = json.loads(path.read_bytes())
    vertices = np.multiply(city["vertices"], city["transform"]["scale"])
    found = [(each, each["geometry"][0]["boundaries"][0]) for each in city["CityObjects"].values()]
    return sorted(found, key=lambda pair: vertices[pair[1][0][0][0], 0]), vertices


def area_vector(rings, vertices):
    return (
        sum(np.cross(vertices[r], np.roll(vertices[r], -1, axis=0)).sum(axis=0) for r in rings) / 2
    )


def read_by_cjio(path):
    """In a process of its own, since importing cjio changes how `json` writes floats."""
    script = """
import json, sys
from cjio import cityjson
city = cityjson.reader(open(sys.argv[1], encoding="utf-8"))
print(json.dumps({
    "version": city.get_version(),
    "epsg": city.get_epsg(),
    "types": [each["type"] for each in city.j["CityObjects"].values()],
    "box": city.calculate_bbox(),
    "cleaned": city.remove_duplicate_vertices() + city.remove_orphan_vertices(),
}))
"""
    outcome = python("-c", script, path)
    assert outcome.status == 0, outcome.err
    return outcome.json


def test_cjio_reads_it_and_finds_nothing_to_clean(exported):
    read = read_by_cjio(exported[0])
    assert (read["version"], read["epsg"], read["cleaned"]) == ("2.0", 32632, 0)
    assert read["types"] == ["Building"] * 4
    stated = json.loads(exported[0].read_bytes())["metadata"]["geographicalExtent"]
    assert stated == pytest.approx(read["box"], abs=1e-3)
    assert stated[0] == pytest.approx(WEST - 56.4, abs=0.5)


def test_solids_are_closed_and_face_outward(exported):
    found, vertices = buildings(exported[0])
    for (building, shell), volume in zip(found, VOLUMES.values(), strict=True):
        assert building["geometry"][0]["type"] == "Solid"
        rings = [ring for face in shell for ring in face]
        edges = Counter(edge for r in rings for edge in zip(r, r[1:] + r[:1], strict=True))
        assert all(uses == edges[end, start] == 1 for (start, end), uses in edges.items())
        enclosed = sum(area_vector(face, vertices) @ vertices[face[0][0]] for face in shell) / 3
        assert enclosed == pytest.approx(volume, rel=0.04)


def test_surfaces_are_planar_and_named_for_what_they_are(exported):
    found, vertices = buildings(exported[0])
    for building, shell in found:
        semantics = building["geometry"][0]["semantics"]
        kinds = [semantics["surfaces"][value]["type"] for value in semantics["values"][0]]
        assert set(kinds) == {"RoofSurface", "WallSurface", "GroundSurface"}
        for kind, face in zip(kinds, shell, strict=True):
            normal = area_vector(face, vertices)
            normal /= np.linalg.norm(normal)
            assert np.ptp(vertices[np.concatenate(face)] @ normal) < 1e-3
            expected = {1: "RoofSurface", 0: "WallSurface", -1: "GroundSurface"}
            assert kind == expected[round(normal[2])]
        assert 0.01 < building["attributes"]["fit_error_median"] < 0.06
        assert building["attributes"]["fit_error"] < building["attributes"]["fit_error_max"]
    assert len(found[2][1][-1]) == 2, "the courtyard is a hole in the floor"


def test_what_was_skipped_is_listed_with_the_reason(exported, catalog):
    assert "Wrote 4 buildings" in exported[1].out
    assert "smaller than min_building_area" in exported[1].out
    report = run("export", catalog, "--format", "cityjson", "-o", exported[0], "--json").json
    (shed,) = report["skipped"]
    assert (shed["area"], shed["position"]) == (9, [WEST - 69.75, SOUTH + 2.25])


def test_a_scene_with_no_buildings_gives_an_empty_valid_file(tmp_path):
    scene = farfield.build(declare(tmp_path, np.zeros((9, 9), np.float32)), jobs=1)
    assert run("export", scene.path, "--format", "cityjson", "-o", tmp_path / "a.json").status == 0
    assert read_by_cjio(tmp_path / "a.json")["types"] == []


def test_mistakes_are_explained_and_harm_no_file(catalog, tmp_path):
    def export(*more, output=tmp_path / "a.json", format="cityjson"):
        outcome = run("export", catalog, "--format", format, "-o", output, *more)
        return outcome.status, outcome.err

    before = catalog.read_bytes()
    for (status, message), expected in [
        (export(format="CityJSN"), "did you mean 'cityjson'"),
        (export("--layers", "walls"), "has no layer 'walls'"),
        (export(output=catalog), "belongs to the catalog"),
        (export(output=tmp_path), "is not a file"),
    ]:
        assert status == 2
        assert expected in message
    status, message = export(output=catalog.with_name("surface.tif") / "a.json")
    assert status == 1
    assert "cannot write" in message
    assert catalog.read_bytes() == before
    assert not list(tmp_path.iterdir())


def test_a_failed_export_leaves_the_earlier_file(catalog, tmp_path, monkeypatch):
    def disk_full(*_):
        raise OSError(28, "No space left on device")

    output = tmp_path / "a.json"
    output.write_text("earlier")
    monkeypatch.setattr(writer.shutil, "copyfileobj", disk_full)
    outcome = run("export", catalog, "--format", "cityjson", "-o", output)
    assert outcome.status == 1
    assert "No space left" in outcome.err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
