import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from farfield.exporters import export_scene
from farfield.exporters.quantized_mesh import _lattice
from farfield.exporters.quantized_tile import TileMesh, encode_tile
from tests.support import export_scene as town
from tests.support.export_scene import SOUTH, WEST
from tests.support.exports import read_by_node
from tests.support.rasters import hills, write_raster
from tests.support.terrain import build_terrain

GEOID = 47.0
RADII = np.array([6378137.0, 6378137.0, 6356752.314245])


def decoded(folder):
    """By level, x and y: what HERE's decoder reads, and each vertex's degrees and height."""
    files = sorted(folder.rglob("*.terrain"))
    tiles = {}
    for file, tile in zip(files, read_by_node("terrain", files), strict=True):
        level, x, y = map(int, file.relative_to(folder).with_suffix("").parts)
        tile["uvh"] = u, v, h = np.reshape(tile["vertexData"], (3, -1)) / 32767
        low, high = tile["header"]["minHeight"], tile["header"]["maxHeight"]
        side = 180 / 2**level
        tile["places"] = np.array(
            [(x + u) * side - 180, (y + v) * side - 90, low + h * (high - low)]
        )
        tile["triangles"] = np.reshape(tile["triangleIndices"], (-1, 3))
        tiles[level, x, y] = tile
    return json.loads((folder / "layer.json").read_text()), tiles


@pytest.fixture(scope="module")
def exported(hill_town, tmp_path_factory):
    folder = tmp_path_factory.mktemp("terrain")
    export_scene(hill_town, "quantized-mesh", folder, geoid=GEOID)
    return decoded(folder)


def test_the_layer_lists_exactly_the_tiles_and_each_has_its_parent(exported):
    layer, tiles = exported
    listed = [
        (level, x, y)
        for level, rectangles in enumerate(layer["available"])
        for each in rectangles
        for x in range(each["startX"], each["endX"] + 1)
        for y in range(each["startY"], each["endY"] + 1)
    ]
    assert sorted(listed) == sorted(tiles)
    assert {(0, 0, 0), (0, 1, 0)} < tiles.keys()
    assert all((level - 1, x // 2, y // 2) in tiles for level, x, y in tiles if level)
    assert "47.00 m" in layer["description"]


def test_each_tile_is_covered_once_and_names_its_edges(exported):
    for tile in exported[1].values():
        u, v, _ = tile["uvh"]
        a, b, c = (u + 1j * v)[tile["triangles"]].T
        areas = ((b - a).conj() * (c - a)).imag / 2
        assert areas.min() > 0
        assert areas.sum() == pytest.approx(1)
        for side, on in {"west": u == 0, "south": v == 0, "east": u == 1, "north": v == 1}.items():
            assert sorted(tile[f"{side}Indices"]) == np.flatnonzero(on).tolist()


def test_the_finest_tiles_follow_the_source_with_its_normals(exported):
    layer, tiles = exported
    area, to_scene = 0, Transformer.from_crs(4326, town.CRS, always_xy=True)
    to_earth = Transformer.from_crs(town.CRS, 4978, always_xy=True)
    for tile in (tile for key, tile in tiles.items() if key[0] == layer["maxzoom"]):
        lon, lat, height = tile["places"]
        xyz = np.column_stack([*to_scene.transform(lon, lat), height])
        corners = xyz[tile["triangles"]]
        corners = corners[(corners[..., 2] > 100).all(axis=1)]
        area += shapely.area(shapely.polygons(corners)).sum()
        x, y, z = corners.mean(axis=1).T
        # Twice the terrain's tolerance, and the rounding of heights.
        assert np.abs(z - GEOID - town.ground(x, y)).max(initial=0) < 0.23

        inner = (np.abs(xyz[:, :2] - (WEST + 300, SOUTH + 300)) < 290).all(axis=1)
        if inner.sum() > 1:
            x, y, _ = xyz[inner].T
            west, east, south, north = (
                np.transpose(to_earth.transform(x + dx, y + dy, town.ground(x + dx, y + dy)))
                for dx, dy in ((-1, 0), (1, 0), (0, -1), (0, 1))
            )
            true = np.cross(east - west, north - south)
            true /= np.abs(true).sum(axis=1, keepdims=True)  # The north needs no folding.
            stored = np.reshape(tile["normals"], (-1, 2))[inner] / 127.5 - 1
            assert np.abs(stored - true[:, :2]).mean() < 0.015
    assert area == pytest.approx(598**2, rel=0.015)


def test_headers_never_cull_what_is_in_sight(exported):
    random, to_earth = np.random.default_rng(1), Transformer.from_crs(4979, 4978, always_xy=True)
    hidden = 0
    for (level, _, _), tile in exported[1].items():
        header, points = tile["header"], np.transpose(to_earth.transform(*tile["places"]))
        centre = [header[f"boundingSphereCenter{axis}"] for axis in "XYZ"]
        farthest = np.linalg.norm(points - centre, axis=1).max()
        assert farthest == pytest.approx(header["boundingSphereRadius"], abs=0.01)
        guard = np.array([[header[f"horizonOcclusionPoint{axis}"] for axis in "XYZ"]])
        for _ in range(10 * (level > 1)):
            eye = centre / RADII + random.normal(size=3) * 10 ** random.uniform(-2.5, 0)
            eye *= 1.00001 / np.linalg.norm(eye)
            if not in_sight(eye, guard)[0]:
                hidden += 1
                assert not in_sight(eye, points / RADII).any()
    assert hidden > 50


def in_sight(eye, points):
    """Whether the straight way to each misses the unit sphere."""
    way = points - eye
    nearest = (-(way @ eye) / (way * way).sum(axis=1)).clip(0, 1)
    return np.linalg.norm(eye + nearest[:, None] * way, axis=1) > 1 - 1e-12


def test_a_terrain_across_the_antimeridian_keeps_both_sides_and_fills_its_void(tmp_path):
    x, y = Transformer.from_crs(4326, 32760, always_xy=True).transform(180, -17)
    heights = np.full((60, 60), 500.0)
    heights[10:20, 10:20] = np.nan
    place = {"west": round(x) - 3000, "north": round(y) + 3000, "pixel": 100, "crs": "EPSG:32760"}
    export_scene(town.build_terrain(tmp_path, heights, **place), "quantized-mesh", tmp_path / "a")
    layer, tiles = decoded(tmp_path / "a")
    areas = np.zeros(2)
    for (level, column, _), tile in tiles.items():
        corners = tile["places"].T[tile["triangles"]]
        if level == layer["maxzoom"]:
            high = shapely.polygons(corners[(corners[..., 2] > 499).all(axis=1)])
            areas[int(column > 1)] += shapely.area(high).sum() * 111.2**2 * np.cos(np.radians(17))
    assert areas == pytest.approx([17.2, 17.2], abs=0.4)


def test_a_tile_of_more_than_65536_vertices_has_wide_indices(tmp_path):
    samples, triangles = _lattice(256)
    mesh = TileMesh(samples / 256, samples[:, 0] * 1.0, np.ones((len(samples), 3)), triangles)
    (tmp_path / "a").write_bytes(encode_tile(mesh, (10, 50, 11, 51)))
    (tile,) = read_by_node("terrain", [tmp_path / "a"])
    places = np.rint(np.reshape(tile["vertexData"], (3, -1)).T[:, :2] * 256 / 32767)
    assert (places[tile["triangleIndices"]] == samples[triangles.ravel()]).all()


def test_a_fine_survey_deepens_only_the_tiles_over_it(tmp_path):
    files = [
        write_raster(tmp_path / "wide.tif", hills(40, 40), pixel=16),
        write_raster(tmp_path / "fine.tif", hills(64, 64, relief=0.2), pixel=1 / 16),
    ]
    scene, _ = build_terrain(tmp_path, [str(path) for path in files])
    report = export_scene(scene, "quantized-mesh", tmp_path / "tiles")
    layer = json.loads((tmp_path / "tiles" / "layer.json").read_text())
    assert layer["maxzoom"] == len(layer["available"]) - 1 == 21
    assert report.written["tile"] < 10 * 22
