"""`init` tells what a tileset holds; real ones and Farfield's own exports are read."""

import logging
import shutil
import tomllib

import numpy as np
import pytest
from scipy.spatial import KDTree

import farfield
from farfield.catalog.declaration import Declaration
from farfield.errors import FarfieldError
from farfield.sources.buildings.batch import BuildingBatch
from farfield.sources.buildings.reader import read_batches
from farfield.sources.locate import locate
from farfield.sources.raster import elevation
from tests.support import tilesets as t
from tests.support.cities import (
    CRS,
    X,
    Y,
    box_corners,
    build_city,
    random_town,
    solid,
    write_cityjson,
    write_footprints,
)
from tests.support.clouds import build_cloud, write_las
from tests.support.rasters import hills, write_raster
from tests.support.servers import serving
from tests.support.tiles_read import attributes, buildings, points, surface
from tests.support.tilesets import GltfWriter, tile, tileset, write

NOWHERE = {"metadata": {}}


def declared(tmp_path, *files):
    farfield.init(files, tmp_path / "scene.toml", overwrite=True)
    return tomllib.loads((tmp_path / "scene.toml").read_text(encoding="utf-8"))["datasets"]


def test_a_folder_is_one_dataset_whatever_lies_in_it(tmp_path, caplog):
    files = t.street() | {"a.json": tileset(tile("b/0.glb"), False), "wall.png": t.picture("red")}
    files["b/0.glb"] = GltfWriter().boxes((0, 0, 0), image="../wall.png").glb()
    files["tileset.json"] = tileset(tile("coarse.b3dm", tile("a.json"), tile("tiles/1.b3dm")))
    folder = write(tmp_path / "data/ward", files).parent
    with caplog.at_level(logging.WARNING):
        for given in (folder, folder / "tileset.json", folder / "*"):
            wanted = {"kind": "buildings", "path": "data/ward/tileset.json"}
            assert declared(tmp_path, given) == {"ward": wanted}
    assert not caplog.messages


def test_a_mixed_tileset_is_a_dataset_of_each_kind(tmp_path):
    files = {"a.b3dm": t.house("a"), "b.glb": GltfWriter().hill(image=t.picture("red")).glb()}
    files["c.pnts"] = t.pnts(3, POSITION=np.eye(3, dtype=np.float32))
    write(tmp_path / "site", files | {"tileset.json": tileset(tile(None, *map(tile, files)))})
    shutil.make_archive(tmp_path / "site", "zip", tmp_path / "site")
    for name in ("site", "site.zip"):
        found = {k: v.get("content") for k, v in declared(tmp_path, tmp_path / name).items()}
        assert found == {
            "site_buildings": "objects",
            "site_photogrammetry": "surfaces",
            "site_points": None,
        }
        assert not farfield.validate(tmp_path / "scene.toml", deep=True).errors


def test_a_url_is_declared_with_its_bounds(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.extracts.cache.extracts_folder", lambda: tmp_path / "c")
    write(tmp_path / "www/ward", t.street())
    with serving(tmp_path / "www") as server:
        url, bounds = f"{server.url}/ward/tileset.json", t.degrees(90, -9, 110, 9)
        text = farfield.init([url], tmp_path / "scene.toml", bounds=bounds).read_text("utf-8")
    wanted = {"kind": "buildings", "path": url, "bounds": bounds}
    assert tomllib.loads(text)["datasets"] == {"ward": wanted}
    assert set(server.requests) == {"/ward/tileset.json", "/ward/tiles/1.b3dm"}


def test_bounds_beside_a_url_s_tiles_are_named_as_the_cause(tmp_path, monkeypatch):
    monkeypatch.setattr("farfield.sources.extracts.cache.extracts_folder", lambda: tmp_path / "c")
    write(tmp_path / "www/ward", t.street())
    with serving(tmp_path / "www") as server:
        url, bounds = f"{server.url}/ward/tileset.json", t.degrees(9000, -9, 9100, 9)
        with pytest.raises(FarfieldError, match="nothing lies within the bounds"):
            farfield.init([url], tmp_path / "scene.toml", bounds=bounds)


def test_a_tileset_without_its_tiles_is_an_error(tmp_path):
    with pytest.raises(FarfieldError, match=r"no points; tiles that are missing.*1 \(a\.b3dm\)"):
        declared(tmp_path, write(tmp_path, {"tileset.json": tileset(tile("a.b3dm"))}))


@pytest.mark.parametrize("crs", [CRS, None])
def test_an_export_reads_back_with_its_attributes(tmp_path, crs):
    stated = {
        "a": {"高さ": 6.5, "listed": True, "first name": "<b>é", "floors": 2},
        "b": {"高さ": 9.0, "floors": 3},
    }
    corners = np.array([*box_corners(), *box_corners(X + 30)]) - (0 if crs else np.array([X, Y, 0]))
    objects = {
        name: {"type": "Building", "attributes": each, "geometry": [solid(8 * number)]}
        for number, (name, each) in enumerate(stated.items())
    }
    write_cityjson(tmp_path / "a.city.json", objects, corners.tolist(), **({} if crs else NOWHERE))
    declared(tmp_path, tmp_path / "a.city.json")
    farfield.export(farfield.build(tmp_path / "scene.toml", jobs=1), "3dtiles", tmp_path / "out")
    (dataset,) = declared(tmp_path, tmp_path / "out").values()
    batch, _ = buildings(tmp_path / dataset["path"], crs)
    assert attributes(batch) == stated and set(batch.objects.types) == {"Building"}
    assert attributes(batch)["a"]["listed"] is True
    wanted = np.stack(
        [corners.reshape(2, 8, 3).min(axis=1), corners.reshape(2, 8, 3).max(axis=1)], 1
    )
    assert batch.bounds()[np.argsort(batch.objects.ids)] == pytest.approx(wanted, abs=0.02)


def test_an_exported_town_on_terrain_reads_back_with_both_drawn(tmp_path):
    shapes, heights = random_town(9, 120)
    path = write_footprints(tmp_path / "town.gpkg", shapes, height=heights)
    place = {"west": X - 640, "north": Y + 640, "pixel": 20, "crs": CRS}
    ground = write_raster(tmp_path / "ground.tif", hills(64, 64), **place)
    scene, _ = build_city(tmp_path, {"path": path, "height": "height"}, ground)
    farfield.export(scene, "3dtiles", tmp_path / "out")
    text = farfield.init([tmp_path / "out"], tmp_path / "back.toml").read_text("utf-8")
    kinds = {each["kind"] for each in tomllib.loads(text)["representations"].values()}
    assert {"mesh", "photomesh"} <= kinds


def test_exported_points_read_back_with_colour_and_class(tmp_path):
    random = np.random.default_rng(0)
    xyz = random.uniform(0, 30, (200, 3)) + np.array([X, Y, 400])
    colours, classes = random.integers(0, 256, (200, 3)), random.integers(2, 7, 200)
    write_las(tmp_path / "a.las", xyz, crs=CRS, color=colours * 257, classification=classes)
    scene = build_cloud(tmp_path / "a.las", tmp_path / "a.h5")
    farfield.export(scene, "3dtiles", tmp_path / "out")
    cloud, _ = points(tmp_path / "out", CRS)
    apart, rows = KDTree(cloud.xyz).query(xyz)
    assert len(cloud.xyz) == 200 and apart.max() < 0.05
    assert (cloud.classes[rows] == classes).all()
    assert np.abs((cloud.color[rows] >> 8) - colours).max() <= 8


def test_tokyo_stands_on_its_terrain_only_with_a_geoid(data, tmp_path):
    files = [data / "tokyo-plateau/minato", data / "tokyo-fuji/dtm_15m_east.tif"]
    for grid, gap in [([], 36.5), ([data / "geoids/us_nga_egm96_15.tif"], 0)]:
        keys = declared(tmp_path, *files, *grid)
        document = tomllib.loads((tmp_path / "scene.toml").read_text(encoding="utf-8"))
        declaration = Declaration.model_validate({"scene": document["scene"], "datasets": keys})
        found = locate(declaration, tmp_path, keys, None, lambda files: str(files[0]))
        (city,), (ground,) = found.sources["minato"], found.sources["dtm_15m_east"]
        batch = BuildingBatch.join(list(read_batches(declaration.datasets["minato"], city)))
        x, y, _ = batch.bounds().mean(axis=1).T
        under = elevation.probe(declaration.datasets["dtm_15m_east"], ground, x, y)
        assert np.nanmedian(batch.objects.ground - under) == pytest.approx(gap, abs=1.5)
        assert any("not converted" in each.message for each in found.warnings) == (not grid)


def test_every_sample_is_declared_and_read(data, tmp_path):
    samples = [*data.glob("3d-tiles/*/*/tileset.json"), *data.glob("3d-tiles/compressed/*.b3dm")]
    assert len(samples) > 35
    for path in [*samples, data / "3d-tiles/compressed/helsinki_points_meshopt.glb"]:
        for dataset in declared(tmp_path, path).values():
            read = {"buildings": buildings, "points": points, "photogrammetry": surface}
            found, said = read[dataset["kind"]](path, None)
            assert len(found) and "missing" not in said, path


def test_real_tilesets_have_what_their_publishers_state(data):
    batch, _ = buildings(data / "tokyo-plateau/minato", None)
    assert len(set(batch.objects.ids)) == 807
    assert {each["city_name"] for each in batch.objects.attributes} == {"東京都港区"}
    stated = [[each["_zmin"], each["_zmax"]] for each in batch.objects.attributes]
    assert np.ptp(batch.bounds()[..., 2], axis=1) == pytest.approx(np.ptp(stated, axis=1), abs=0.1)
    meshes, _ = surface(data / "dayanta", None)
    assert sum(len(mesh.triangles) for mesh in meshes) == 65_337
    heights = np.concatenate([mesh.positions[:, 2] for mesh in meshes])
    assert (heights.min(), heights.max()) == pytest.approx((404, 490), abs=1)


def test_bounds_cut_a_tileset_on_disk(tmp_path):
    path, bounds = write(tmp_path / "set", t.street()), t.degrees(90, -9, 210, 9)
    written = farfield.init([path], tmp_path / "scene.toml", bounds=bounds)
    (keys,) = tomllib.loads(written.read_text())["datasets"].values()
    assert keys["bounds"] == bounds
