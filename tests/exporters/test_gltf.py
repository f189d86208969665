import numpy as np
import pytest
import shapely
import trimesh

from farfield.exporters import export_scene, glb
from farfield.exporters.attributes import AttributeColumns, encoded
from farfield.exporters.content import Primitive, clipped
from tests.support import export_scene as town
from tests.support.commands import farfield as run
from tests.support.export_scene import SOUTH, WEST
from tests.support.exports import Glb, read_by_node

REGION = (WEST + 20, SOUTH + 10, WEST + 301, SOUTH + 207)


def test_a_region_is_one_valid_file_with_just_what_lies_in_it(hill_town, tmp_path):
    path, region = tmp_path / "a.glb", ",".join(map(str, REGION))
    outcome = run("export", hill_town, "--format", "gltf", "-o", path, "--region", region)
    assert outcome.status == 0
    assert "heights are unchanged" in outcome.err
    assert read_by_node("gltf", [path]) == [[]]
    file, box = Glb(path), shapely.box(*REGION)
    origin, drawn = file.json["asset"]["extras"]["origin"], list(file.drawn())
    layers = {
        name: [d for d in drawn if d.layer == name] for name in ("ground", "old town", "cloud")
    }
    ground = np.concatenate([d.positions[d.triangles] for d in layers["ground"]]) + origin
    assert shapely.area(shapely.polygons(ground)).sum() == pytest.approx(box.area, rel=1e-5)
    names = {feature["feature_id"] for d in layers["old town"] for feature in d.features}
    assert names == {n for n, (shape, _) in town.houses().items() if box.contains(shape.centroid)}
    cloud = np.concatenate([d.positions for d in layers["cloud"]]) + origin
    assert cloud[:, :2].min(axis=0) == pytest.approx(REGION[:2], abs=0.1)
    meshes = [each for each in trimesh.load(path).geometry.values() if hasattr(each, "faces")]
    triangles = sum(len(d.triangles) for d in drawn if d.triangles is not None)
    assert sum(len(mesh.faces) for mesh in meshes) == triangles


def test_a_larger_error_gives_fewer_triangles_that_keep_to_it(hill_town, tmp_path):
    counts = []
    for error in (0.001, 6.0):
        report = export_scene(hill_town, "gltf", tmp_path / "a.glb", layers=["ground"], error=error)
        counts.append(report.written["triangle"])
        assert any("has no level within" in note for note in report.notes) == (error < 1)
    file = Glb(tmp_path / "a.glb")
    x, y, z = (
        np.vstack([d.positions for d in file.drawn()]) + file.json["asset"]["extras"]["origin"]
    ).T
    assert np.median(np.abs(z - town.ground(x, y))) < 6
    assert 0 < file.json["asset"]["extras"]["errors"]["ground"] <= 6
    assert counts[1] < counts[0] / 2


def test_too_much_for_one_file_is_explained(hill_town, tmp_path, monkeypatch):
    monkeypatch.setattr(glb, "MAX_BYTES", 10_000)
    outcome = run("export", hill_town, "--format", "gltf", "-o", tmp_path / "a.glb")
    assert (outcome.status, "smaller region" in outcome.err) == (1, True)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("seed", range(5))
def test_clipping_agrees_with_shapely_and_keeps_winding_and_attributes(seed):
    positions = np.random.default_rng(seed).integers(0, 9, (90, 3)).astype(float)
    whole = Primitive(positions, np.arange(90).reshape(-1, 3), {"twice": 2 * positions})
    cut = clipped(whole, (2, 1.5, 6, 7))

    def areas(primitive, box):
        shapes = shapely.polygons(primitive.positions[primitive.triangles, :2])
        shapes = shapes[shapely.area(shapes) > 1e-9]
        turn = shapely.is_ccw(shapely.get_exterior_ring(shapes))
        return np.bincount(turn, shapely.area(shapely.intersection(shapes, shapely.box(*box))))

    assert areas(cut, (0, 0, 9, 9)) == pytest.approx(areas(whole, (2, 1.5, 6, 7)))
    assert cut.attributes["twice"] == pytest.approx(2 * cut.positions)


def test_a_column_takes_the_one_type_that_loses_nothing():
    records = [
        {"mixed": "01", "big": 2**60 + 1, "wide": 1, "flag": True, "a b": [1, "é"], "a_b": 1},
        {"名前": "東京"},
        {"mixed": 2, "wide": 2.5, "feature_id": "mine", "高さ": float("nan"), "2nd": 2**40},
    ]
    columns = AttributeColumns()
    columns.add(records)
    properties = columns.schema_class()["properties"]
    assert {key: p.get("componentType", p["type"]) for key, p in properties.items()} == {
        **dict.fromkeys(["feature_id", "feature_type", "feature_id_2", "mixed", "big"], "STRING"),
        **{
            "wide": "FLOAT64",
            "flag": "UINT8",
            "a_b": "INT32",
            "a_b_2": "STRING",
            "u540Du524D": "STRING",
            "_2nd": "FLOAT64",
        },
    }
    assert properties["a_b_2"]["name"] == "a b"
    assert properties["u540Du524D"]["name"] == "名前"
    rows = [columns.row("a", "Building", record) for record in records]
    for key, text in {"mixed": "012", "big": str(2**60 + 1), "a_b_2": '[1, "é"]'}.items():
        assert encoded(properties[key], [row.get(key) for row in rows])["values"] == text.encode()
