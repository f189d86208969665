"""Small sound sources of each format that is copied to an extract, for `fuzzing`."""

import json
from functools import partial

import numpy as np
import shapely
from scipy.spatial import Delaunay

from farfield.exporters.quantized_tile import TileMesh, encode_tile
from farfield.sources.extracts import cache
from tests.support import tile_sets
from tests.support.clouds import ORIGIN
from tests.support.fuzzing import damaged_bytes, damaged_json
from tests.support.octrees import scattered, write_copc, write_ept
from tests.support.rasters import located
from tests.support.scans import write_e57


def write_sources(folder):
    """For each file to damage: the keys of its dataset."""
    xyz = scattered(300)
    write_copc(folder / "a.copc.laz", xyz)
    for form in "binary", "laszip":
        write_ept(folder / form, xyz[:12], form)
    write_e57(folder / "a.e57", [(xyz[:9], [1, 0, 0, 0], [0, 0, 0], {})])

    pictures = tile_sets.picture_tiles(np.full((8, 8, 3), 99, np.uint8), 4)
    shapes = shapely.box(4000, 9, 4200, 99), shapely.LineString([(9, 9), (5000, 99)])
    layers = {"a": [(shape, {"name": "b", "height": 3}) for shape in shapes]}
    vectors = tile_sets.vector_tiles(layers)
    for name in "a.mbtiles", "a.pmtiles":
        tile_sets.write_tiles(folder / name, pictures)
    tile_sets.write_tiles(folder / "vectors", vectors, "mvt")

    places = np.array([[0, 0], [1, 0], [0, 1], [1, 1], [0.3, 0.6]])
    mesh = TileMesh(places, np.arange(5.0), np.ones((5, 3)), Delaunay(places).simplices)
    (folder / "terrain/12/4300").mkdir(parents=True)
    (folder / "terrain/12/4300/3200.terrain").write_bytes(encode_tile(mesh, (9, 50, 10, 51)))
    available = [[]] * 12 + [[{"startX": 4300, "endX": 4300, "startY": 3200, "endY": 3200}]]
    layer = {"tiles": ["{z}/{x}/{y}.terrain"], "available": available, "scheme": "tms"}
    (folder / "terrain/layer.json").write_text(json.dumps(layer | {"format": "quantized-mesh-1.0"}))

    box = [*ORIGIN[:2].tolist(), *(ORIGIN[:2] + 200).tolist()]
    binary, laszip = ({"kind": "points", "path": form} for form in ("binary", "laszip"))
    terrain = {"kind": "elevation", "path": "terrain/layer.json"}
    return {
        folder / "a.copc.laz": {"kind": "points", "path": "a.copc.laz", "bounds": box},
        folder / "a.e57": {"kind": "points", "path": "a.e57"},
        folder / "binary/ept.json": binary,
        folder / "binary/ept-hierarchy/0-0-0-0.json": binary,
        min(folder.glob("binary/ept-data/*")): binary,
        min(folder.glob("laszip/ept-data/*")): laszip,
        folder / "a.mbtiles": {"kind": "imagery", "path": "a.mbtiles"},
        folder / "a.pmtiles": {"kind": "imagery", "path": "a.pmtiles"},
        min(folder.glob("vectors/*/*/*")): {"kind": "features", "path": "vectors"},
        folder / "terrain/layer.json": terrain,
        folder / "terrain/12/4300/3200.terrain": terrain,
    }


def extract_trials(folder, rounds):
    cache.extracts_folder = lambda: folder / "extracts"
    for path, keys in write_sources(folder).items():
        random, content = np.random.default_rng(0), path.read_bytes()
        assert not _problems(folder, keys), _problems(folder, keys)
        for number in range(rounds):
            damage = damaged_json if path.suffix == ".json" and number % 4 else damaged_bytes
            # COPC has its hierarchy at the end.
            step = -1 if path.name.endswith(".copc.laz") and number % 2 else 1
            path.write_bytes(damage(content[::step], random)[::step])
            yield f"{path.name} {number}", partial(_check, folder, keys)
        path.write_bytes(content)


def _problems(folder, keys):
    return [each.message for each in located(folder, a=keys)[1].problems]


def _check(folder, keys):
    for message in _problems(folder, keys):
        names = *keys["path"].split("/"), "ept.json", "crop them"
        assert any(name in message for name in names), message
