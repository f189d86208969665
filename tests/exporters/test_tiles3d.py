import io
import json
import subprocess

import numpy as np
import pytest
import shapely
from PIL import Image
from scipy.spatial import cKDTree

import farfield
from farfield.demo.village import House, survey_village
from farfield.exporters import export_scene, tiles3d
from tests.support import export_scene as town
from tests.support import villages
from tests.support.commands import farfield as run
from tests.support.export_scene import CRS, SOUTH, WEST
from tests.support.exports import Glb, read_by_node, tiles_of
from tests.support.rasters import write_raster
from tools.benchmarks.harness import peer_environment


@pytest.fixture(scope="module")
def exported(hill_town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("tiles")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles3d, "LEVELS_A_FILE", 1)
        farfield.export(hill_town, "3dtiles", folder)
    return folder


def placed(folder, layer, crs=CRS):
    for tile in tiles_of(folder / layer / "tileset.json"):
        for drawn in Glb(tile.path).drawn():
            yield tile, drawn, tile.in_crs(drawn.positions, crs)


def upward(positions, triangles):
    a, b, c = positions[triangles].transpose(1, 0, 2)
    normals = np.cross(b - a, c - a)
    return normals[:, 2] > 0.5 * np.linalg.norm(normals, axis=1)


def test_the_gltf_validator_finds_no_fault(exported):
    files = sorted(exported.rglob("*.glb"))
    assert files == sorted(tile.path for tile in tiles_of(exported / "tileset.json"))
    assert {file.parent.parent.name for file in files} == {"ground", "old town", "cloud"}
    assert [issues for issues in read_by_node("gltf", files) if issues] == []


def test_py3dtiles_reads_every_tileset_and_its_content(exported):
    script = """
import sys
from pathlib import Path
from py3dtiles.tileset.tileset import TileSet

def meshes(tile, folder):
    count = sum(meshes(child, folder) for child in tile.children)
    if tile.content_uri is None:
        return count
    content = tile.get_or_fetch_content(folder)
    if isinstance(content, TileSet):
        return count + meshes(content.root_tile, (folder / tile.content_uri).parent)
    return count + 1

paths = sorted(Path(sys.argv[1]).glob("*/tileset.json"))
TileSet.from_file(Path(sys.argv[1], "tileset.json"))
print(sum(meshes(TileSet.from_file(path).root_tile, path.parent) for path in paths))
"""
    command = [peer_environment("py3dtiles") / "python", "-I", "-c", script, exported]
    done = subprocess.run(command, stdout=subprocess.PIPE, check=True)
    assert len(list(exported.rglob("*.json"))) > 4
    assert int(done.stdout) == len(list(exported.rglob("*.glb")))


def test_ancestors_enclose_the_content_and_the_errors(exported):
    for tile in tiles_of(exported / "tileset.json"):
        points = tile.earth_fixed(np.concatenate([d.positions for d in Glb(tile.path).drawn()]))
        assert tile.json["geometricError"] >= tile.json["extras"]["measuredError"]
        for ancestor, matrix in [*tile.above, (tile.json, tile.matrix)]:
            box = np.reshape(ancestor["boundingVolume"]["box"], (4, 3))
            local = (points - matrix[:3, 3]) @ matrix[:3, :3] - box[0]
            assert np.abs(local @ np.linalg.inv(box[1:])).max() <= 1
            assert ancestor["geometricError"] >= tile.json["geometricError"]


def test_terrain_lies_on_its_source_within_each_tiles_error(exported):
    area = 0
    for tile, drawn, xyz in placed(exported, "ground"):
        corners = xyz[drawn.triangles[upward(xyz, drawn.triangles)]]
        x, y, z = corners.mean(axis=1).T
        assert (
            np.abs(z - town.ground(x, y)).max() <= 1.1 * tile.json["extras"]["measuredError"] + 0.01
        )
        if "children" not in tile.json:
            area += shapely.area(shapely.polygons(corners)).sum()
            x, y, _ = xyz.T
            east = town.ground(x - 0.5, y) - town.ground(x + 0.5, y)
            north = town.ground(x, y - 0.5) - town.ground(x, y + 0.5)
            normals = drawn.attributes["NORMAL"]
            tilt = normals[:, [0, 2]] * (1, -1) / normals[:, [1]]
            assert np.median(np.abs(tilt - np.column_stack([east, north]))) < 0.02
    assert area == pytest.approx((town.SIDE - town.SPACING) ** 2, rel=1e-4)


def test_imagery_is_where_it_was(exported):
    reds = 0
    for _, drawn, xyz in placed(exported, "ground"):
        image = np.array(Image.open(io.BytesIO(drawn.image)), int)
        x, y, _ = xyz[drawn.triangles].mean(axis=1).T
        uv = drawn.attributes["TEXCOORD_0"][drawn.triangles].mean(axis=1)
        column, row = (uv * image.shape[1::-1]).astype(int).T
        red = (x < WEST + 200) & (y > SOUTH + 330)
        clear = (np.abs(x - WEST - 200) > 30) & (np.abs(y - SOUTH - 330) > 30)
        clear &= (np.abs(x - WEST - 300) < 270) & (np.abs(y - SOUTH - 300) < 270)
        wanted = np.where(red[:, None], town.RED, town.BLUE)
        assert np.abs(image[row[clear], column[clear]] - wanted[clear]).max(initial=0) < 25
        reds += (red & clear).sum()
    assert reds > 20


def test_each_building_has_its_own_attributes_and_text_stays_text(exported):
    houses, seen = town.houses(), {}
    for tile, drawn, xyz in placed(exported, "old town"):
        names = np.array([feature["feature_id"] for feature in drawn.features])
        for name in set(names):
            own, outline = xyz[names == name], houses[name][0]
            box = shapely.box(*own[:, :2].min(axis=0), *own[:, :2].max(axis=0))
            if "children" in tile.json:
                assert box.distance(outline) <= tile.json["geometricError"]
            else:
                assert box.bounds == pytest.approx(outline.bounds, abs=0.02)
                seen[name] = drawn.features[names.tolist().index(name)]
    assert seen.keys() == houses.keys()
    for name, (_, attributes) in houses.items():
        for key, value in attributes.items():
            found = seen[name]["gro_e_m2" if key == "größe m²" else key]
            assert (found, type(found)) == (value, type(value))
        assert ("gro_e_m2" in seen[name]) == ("größe m²" in attributes)


def test_points_keep_their_place_colour_and_class(exported):
    source, leaves = town.scan(), []
    for tile, drawn, xyz in placed(exported, "cloud"):
        error = tile.json["extras"]["measuredError"]
        assert cKDTree(source).query(xyz)[0].max() <= error + 0.002
        if "children" not in tile.json:
            leaves.append((xyz, error))
            clear = np.abs(xyz[:, 0] - WEST - 25) > 1
            classes = drawn.attributes["_CLASSIFICATION"][clear, 0]
            assert (classes == np.where(xyz[clear, 0] < WEST + 25, 2, 6)).all()
            srgb = 255 * (drawn.attributes["COLOR_0"][:, :3] / 65535) ** (1 / 2.2)
            assert np.abs(np.median(srgb, axis=0) - town.RED).max() < 12
    exported_points = cKDTree(np.concatenate([xyz for xyz, _ in leaves]))
    assert exported_points.query(source)[0].max() <= max(error for _, error in leaves) + 0.002


def test_a_reconstruction_has_features_and_its_textured_roofs(tmp_path):
    heights = survey_village([House("gabled", 24, 24, 9)], (48, 48), clutter=False).heights
    photo = np.full((*heights.shape, 3), town.RED, np.uint8)
    scene = farfield.build(villages.declare(tmp_path, heights, photo=photo), jobs=1)
    farfield.export(scene, "3dtiles", tmp_path / "out")
    (model,) = villages.models_of(scene)
    drawn = [each for _, each, _ in placed(tmp_path / "out", "roofs", scene.crs)]
    assert {feature["feature_id"] for each in drawn for feature in each.features} == {model.id}
    roof = next(each for each in drawn if each.image)
    image = np.array(Image.open(io.BytesIO(roof.image)), int)
    uv = roof.attributes["TEXCOORD_0"][roof.triangles[upward(roof.positions, roof.triangles)]].mean(
        axis=1
    )
    column, row = (uv * image.shape[1::-1]).astype(int).T
    assert np.abs(np.median(image[row, column], axis=0) - town.RED).max() < 20
    assert not any(read_by_node("gltf", (tmp_path / "out").rglob("*.glb")))


def test_it_says_what_happened_to_the_heights(hill_town, exported, tmp_path):
    def export(*more):
        outcome = run(
            "export",
            hill_town,
            "--format",
            "3dtiles",
            "-o",
            tmp_path / "a",
            "--layers",
            "cloud",
            *more,
        )
        return outcome, next(placed(tmp_path / "a", "cloud"))[2]

    outcome, plain = export()
    assert "heights are unchanged" in outcome.err
    assert "heights are unchanged" in (exported / "tileset.json").read_text()
    outcome, raised = export("--geoid", "47.5")
    assert "47.50 m" in outcome.err
    assert np.abs(raised - plain - (0, 0, 47.5)).max() < 0.002

    rising = np.tile(np.arange(40.5, 50, dtype="f4"), (10, 1))
    grid = write_raster(tmp_path / "a geoid.tif", rising, west=5, north=55, crs="EPSG:4326")
    outcome, raised = export("--geoid", grid)
    longitude = farfield.open(hill_town).manifest.place.longitude
    assert np.abs(raised[:, 2] - plain[:, 2] - (35 + longitude)).max() < 0.01

    grid = write_raster(tmp_path / "far.tif", rising, west=50, north=55, crs="EPSG:4326")
    for wrong, message in ((grid, "no geoid height"), (hill_town, "no geoid"), ("nan", "no geoid")):
        outcome, kept = export("--geoid", wrong)
        assert outcome.status
        assert message in outcome.err
        assert (kept == raised).all()


def test_a_region_and_an_error_prune_the_tree(hill_town, exported, tmp_path):
    region = (WEST + 100, SOUTH + 50, WEST + 400, SOUTH + 300)
    export_scene(hill_town, "3dtiles", tmp_path, region=region, error=3)
    assert not (tmp_path / "cloud").exists()
    for tile, _, xyz in placed(tmp_path, "ground"):
        assert ("children" in tile.json) == (tile.json["geometricError"] > 3.01)
        assert shapely.box(*region).buffer(0.01).contains(shapely.multipoints(xyz))


def test_a_scene_with_no_place_keeps_its_coordinates(tmp_path):
    catalog = town.build_terrain(tmp_path, np.eye(20) + 7, west=1000, north=2000, crs=None)
    report = export_scene(catalog, "3dtiles", tmp_path / "a")
    assert "no place on Earth" in report.notes[0]
    tile = next(tiles_of(tmp_path / "a" / "tileset.json"))
    corner = tile.earth_fixed(next(Glb(tile.path).drawn()).positions).min(axis=0)
    assert corner[:2] == pytest.approx((1000.5, 1980.5), abs=0.001)
    assert json.loads((tmp_path / "a" / "tileset.json").read_text())["asset"]["version"] == "1.1"
    with pytest.raises(farfield.FarfieldError, match="no place on Earth"):
        export_scene(catalog, "quantized-mesh", tmp_path / "b")
