"""Extracts are shared among datasets, stay where they are, and are deleted when they are old."""

import os

import shapely

import farfield
from farfield.sources.extracts import cache
from farfield.sources.extracts.cache import Extract, cached
from farfield.sources.extracts.origin import LocalFile
from tests.support.rasters import located
from tests.support.servers import serving
from tests.support.tile_sets import vector_tiles, write_tiles


def test_datasets_share_an_extract_from_a_server_that_tells_no_versions(tmp_path):
    layers = {
        "buildings": [(shapely.box(100, 100, 200, 200), {"height": 9})],
        "roads": [(shapely.LineString([(0, 300), (900, 300)]), {"kind": "minor_road"})],
    }
    write_tiles(tmp_path / "a.pmtiles", vector_tiles(layers, 1), "pbf")
    with serving(tmp_path, versions=False) as server:
        keys = {"kind": "features", "path": f"{server.url}/a.pmtiles"}
        datasets = {layer: keys | {"layer": layer} for layer in layers}
        first = located(tmp_path, **datasets)[1]
        assert (first.problems, len(server.requests)) == ([], 1)
        assert located(tmp_path, **datasets)[1].sources["roads"] == first.sources["roads"]
        assert farfield.validate(farfield.init([keys["path"]], tmp_path / "scene.toml")).ok


def test_a_full_cache_loses_what_was_unused_longest_but_nothing_of_today(tmp_path, monkeypatch):
    def made(name):
        def write(folder):
            (folder / name).write_bytes(bytes(100))
            return Extract(folder / name)

        cache._trim.cache_clear()
        return cached(LocalFile(tmp_path / "source"), name, write).path

    (tmp_path / "source").touch()
    paths = {name: made(name) for name in "abcd"}
    for days, name in enumerate("abcd"):
        os.utime(paths[name].parents[1] / "record.json", (days * 86400,) * 2)
    monkeypatch.setattr(cache, "MOST_BYTES", 250)
    assert made("a") == paths["a"]
    assert [name for name, path in paths.items() if path.exists()] == ["a", "d"]
    monkeypatch.setattr(cache, "MOST_BYTES", 0)
    assert made("b").exists()
    assert (paths["a"].exists(), paths["d"].exists()) == (True, False)
