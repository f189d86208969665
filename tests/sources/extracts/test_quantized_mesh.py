"""Quantized-mesh terrain, from our own export and from another writer."""

import gzip
import json
import shutil

import numpy as np
import pytest
import rasterio
from scipy.interpolate import LinearNDInterpolator

import farfield
from farfield.catalog.declaration import Declaration
from farfield.exporters.quantized_tile import TileMesh, encode_tile
from farfield.processing.build import run_build
from farfield.sources.extracts import terrain_tile
from farfield.sources.raster import mosaic
from tests.support.rasters import NORTH, UTM, WEST, hills, located, placed, write_raster
from tests.support.servers import serving
from tests.support.tile_sets import CORNER, LEFT, SIDE, TOP, ZOOM

HEIGHTS = hills(129, 129)


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exported")
    dem = {"kind": "elevation", "path": write_raster(folder / "dem.tif", HEIGHTS, pixel=10)}
    ground = {"kind": "terrain", "elevation": "dem", "tolerance": 0.05}
    tables = {"datasets": {"dem": dem}, "representations": {"ground": ground}}
    scene = farfield.build(Declaration.model_validate(tables), output=folder / "a.h5", jobs=1)
    farfield.export(scene, "quantized-mesh", folder / "tiles")
    return folder / "tiles"


def heights_at(path, rows, cols, **keys):
    dataset, sources = placed(".", "elevation", str(path), UTM, **keys)
    x, y = WEST + (cols + 0.5) * 10, NORTH - (rows + 0.5) * 10
    return mosaic.heights_at(dataset, sources, mosaic.grid_of(dataset, sources), x, y)


def round_trip(places, heights, triangles):
    mesh = TileMesh(places, heights, np.ones((len(places), 3)), triangles)
    return terrain_tile.sampled(terrain_tile.decode(encode_tile(mesh, (9, 50, 10, 51))), 64)


def test_samples_lie_on_the_triangles():
    random = np.random.default_rng(0)
    places = np.r_[[[0, 0], [1, 0], [0, 1], [1, 1]], random.integers(32768, size=(40, 2)) / 32767]
    heights = random.uniform(100, 200, len(places))
    oracle, (rows, cols) = LinearNDInterpolator(places, heights), np.mgrid[:64, :64] / 64
    found = round_trip(places, heights, oracle.tri.simplices)
    assert np.abs(found - oracle(cols, 1 - rows)).max() < 0.01


def test_more_than_65536_vertices_have_wide_and_padded_indices():
    heights, (rows, cols) = hills(257, 257), np.mgrid[:257, :257]
    corners = (rows * 257 + cols)[:-1, :-1].reshape(-1, 1)
    triangles = (corners + np.array([0, 257, 258, 0, 258, 1])).reshape(-1, 3)
    places = np.column_stack([cols.ravel(), 256 - rows.ravel()]) / 256
    assert (
        np.abs(round_trip(places, heights.ravel(), triangles) - heights[:-1:4, :-1:4]).max() < 0.05
    )


def test_our_export_reads_back_without_its_padding(exported, tmp_path):
    rows, cols = np.mgrid[4:125, 4:125]
    assert np.abs(heights_at(exported, rows, cols) - HEIGHTS[rows, cols]).max() < 1
    assert np.isnan(
        heights_at(exported, np.array([-4, 133, 60, 60]), np.array([60, 60, -4, 133]))
    ).all()
    written = farfield.init([exported], tmp_path / "scene.toml")
    assert "layer.json" in written.read_text()
    assert farfield.validate(written).ok


def test_gzipped_tiles_by_url_missing_ones_and_damaged_ones(exported, tmp_path):
    def messages(path):
        found = located(tmp_path, a={"kind": "elevation", "path": path})[1]
        return " ".join(each.message for each in found.problems + found.warnings)

    copy, rows = shutil.copytree(exported, tmp_path / "tiles"), np.arange(10, 120)
    finest = sorted(copy.glob(f"{json.loads((copy / 'layer.json').read_text())['maxzoom']}/*/*"))
    for tile in finest:
        tile.write_bytes(gzip.compress(tile.read_bytes()))
    with serving(tmp_path) as server:
        url = f"{server.url}/tiles/layer.json"
        assert np.array_equal(heights_at(url, rows, rows), heights_at(exported, rows, rows))
        assert len(server.requests) == 1 + len(finest)
        finest[0].unlink()
        for path in url, "tiles":
            assert f"1 of its {len(finest)} tiles is missing" in messages(path)
        finest[1].write_bytes(gzip.decompress(finest[1].read_bytes())[:200])
        for path in url, "tiles":
            assert f"{finest[1].name}: damaged or truncated" in messages(path)
        with serving(exported) as elsewhere:
            text = (copy / "layer.json").read_text().replace('"{z}', f'"{elsewhere.url}/{{z}}')
            (copy / "layer.json").write_text(text)
            assert "not under the declared URL" in messages(url)
            assert "outside its folder" in messages("tiles")
    assert not elsewhere.requests


def test_a_real_hill(data):
    _, (source,) = placed(data / "tile-archives", "elevation", "pietersberg_quantized_mesh")
    assert source.survey.bounds == pytest.approx((5.674, 50.817, 5.702, 50.828), abs=0.001)
    assert 30 < source.survey.heights[0] < source.survey.heights[1] < 154


def test_mercator_tiles_with_rows_from_the_north_need_no_list(tmp_path):
    places, heights = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]), np.array([50.0, 50, 52, 52])
    mesh = TileMesh(places, heights, np.ones((4, 3)), np.array([[0, 1, 3], [0, 3, 2]]))
    (tmp_path / f"{ZOOM}/{LEFT}").mkdir(parents=True)
    (tmp_path / f"{ZOOM}/{LEFT}/{TOP}.terrain").write_bytes(encode_tile(mesh, (9, 50, 10, 51)))
    layer = {"format": "quantized-mesh-1.0", "projection": "EPSG:3857", "scheme": "slippyMap"}
    (tmp_path / "layer.json").write_text(json.dumps(layer | {"tiles": ["{z}/{x}/{y}.terrain"]}))
    found = located(tmp_path, a={"kind": "elevation", "path": "layer.json"})[1]
    west, _, _, north = found.sources["a"][0].survey.bounds
    assert [west + SIDE / 128, north - SIDE / 128] == pytest.approx(CORNER, abs=1e-3)
    assert found.provenance["a"]["vertical_crs"] == "ellipsoidal height"


def test_a_changed_tile_makes_a_build_stale(exported, tmp_path):
    copy = shutil.copytree(exported, tmp_path / "tiles")
    declaration = farfield.init([copy], tmp_path / "scene.toml")
    assert run_build(declaration, jobs=1).stale["ground"]
    assert not run_build(declaration, jobs=1).stale["ground"]
    finest = copy.glob(f"{json.loads((copy / 'layer.json').read_text())['maxzoom']}/*/*")
    max(finest, key=lambda tile: tile.stat().st_size).unlink()
    assert run_build(declaration, dry_run=True).stale["ground"]


def test_the_bottom_of_a_steep_pit_is_no_padding(tmp_path):
    places = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0.5, 0.5]])
    triangles = np.array([[corner, (corner + 1) % 4, 4] for corner in range(4)])
    mesh = TileMesh(places, np.array([300.0] * 4 + [200]), np.ones((5, 3)), triangles)
    (tmp_path / "15/34406").mkdir(parents=True)
    (tmp_path / "15/34406/25577.terrain").write_bytes(encode_tile(mesh, (9, 50, 10, 51)))
    layer = {"format": "quantized-mesh-1.0", "tiles": ["{z}/{x}/{y}.terrain"]}
    (tmp_path / "layer.json").write_text(json.dumps(layer))
    with rasterio.open(placed(tmp_path, "elevation", "layer.json")[1][0].path) as raster:
        assert (raster.read().min(), raster.read().max()) == pytest.approx((200, 300), abs=0.1)
