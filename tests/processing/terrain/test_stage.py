"""The terrain stage, from raster files to decoded tiles."""

import numpy as np
import pytest
import rasterio

from farfield.catalog.terrain.payload import decode
from farfield.errors import FarfieldError
from tests.support.rasters import NORTH, WEST, hills, write_raster
from tests.support.surfaces import distances, grid_triangles, hausdorff, scattered_on
from tests.support.terrain import build_terrain, cuts, facts, roots, triangles_of


def surface_of(z, pixel=1.0, diagonals="level"):
    """That of an array written by `write_raster`."""
    x = WEST + pixel * (np.arange(z.shape[1]) + 0.5)
    y = NORTH - pixel * (np.arange(z.shape[0]) + 0.5)
    return grid_triangles(x, y[::-1], z[::-1], diagonals)


def every_tile(scene):
    tiles = roots(scene)
    for tile in tiles:
        tiles += tile.children
    return tiles


def finest(scene):
    return list(cuts(scene))[-1]


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    """Long enough for two levels that are built from summaries, with masts, a wall and voids."""
    folder = tmp_path_factory.mktemp("strip")
    z = hills(22, 4300, relief=10.0)
    z[7, 101::500] += 150
    z[5:15, 2000:2100] += 60
    z[8:12, 3000:3300] = z[:, 3500:3540] = np.nan
    z[9:11, 3151:3153] = 230
    scene, _ = build_terrain(folder, write_raster(folder / "strip.tif", z))
    return scene, z


def test_every_level_is_within_its_error_of_the_source(strip):
    scene, z = strip
    source = surface_of(z)
    for tiles in cuts(scene):
        error = max(tile.node["error"] for tile in tiles)
        assert hausdorff(triangles_of(tiles), source, 30_000) <= error * 1.0001


def test_errors_about_halve_down_to_a_twentieth_of_the_spacing(strip):
    errors = np.array([max(tile.node["error"] for tile in tiles) for tiles in cuts(strip[0])])
    assert len(errors) == 9
    assert errors[-1] <= np.float32(0.05) == np.float32(facts(strip[0])["tolerance"])
    assert errors[2:-2] / errors[3:-1] == pytest.approx(2, rel=0.05)
    # The summaries keep the masts, but the island that floats 30 m over its void costs them some.
    assert 12 <= errors[1] <= errors[0] < 35


def test_nodes_enclose_their_meshes_and_their_children(strip):
    for tile in every_tile(strip[0]):
        node, used = tile.node, tile.triangles.reshape(-1, 3)
        assert (node["low"] <= used.min(0) + 1e-6).all()
        assert (node["high"] >= used.max(0) - 1e-6).all()
        for child in (child.node for child in tile.children):
            assert child["error"] <= node["error"]
            assert child["texel"] <= node["texel"]
            assert (child["low"] >= node["low"]).all()
            assert (child["high"] <= node["high"]).all()


def test_the_scene_has_the_bounds_of_the_samples(strip):
    scene, z = strip
    expected = WEST + 0.5, NORTH - 21.5, np.nanmin(z), WEST + 4299.5, NORTH - 0.5, np.nanmax(z)
    assert scene.bounds == pytest.approx(expected, abs=1e-6, rel=0)
    assert not facts(scene)["resampled"]
    assert 0.02 < facts(scene)["void_share"] < 0.04


def test_skirts_face_outwards_and_only_where_tiles_meet(strip):
    skirted = [tile for tile in finest(strip[0]) if len(tile.mesh[2])]
    assert skirted
    for tile in skirted:
        vertices, _, skirt = tile.mesh
        corners = (tile.points - [0, 0, 1] * vertices[:, 3:])[skirt]
        normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        middle = (tile.node["low"] + tile.node["high"]) / 2
        assert (np.einsum("nd,nd->n", normals, corners[:, 0] - middle) > 0).all()
        y = corners[..., 1].mean(axis=1)
        assert (np.abs(y - (NORTH - 11)) < 10.5).all()


def test_a_damaged_part_is_refused_or_safe_to_draw(strip):
    random = np.random.default_rng(0)
    refused = 0
    for tile in every_tile(strip[0])[::9]:
        part = tile.part(0)[0]
        data = np.frombuffer(tile.stored(part), np.uint8)
        for trial in range(20):
            broken = data[: random.integers(len(data))] if trial < 3 else data.copy()
            if trial >= 3:
                broken[random.integers(len(data) if trial % 2 else 6)] = random.integers(256)
            try:
                words = decode(part, broken.tobytes()).view(np.uint16)
            except ValueError:
                refused += 1
            else:
                assert words[4 * part["shape"][0] :].max() < part["shape"][0]
    assert refused > 100


@pytest.mark.parametrize("tolerance", [0.0, 0.004, 0.3, 5.0])
def test_detail_stops_at_the_tolerance(tmp_path, tolerance):
    z = hills(70, 90)
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z), tolerance=tolerance)
    triangles = triangles_of(finest(scene))
    distance = hausdorff(triangles, surface_of(z), 10_000)
    assert tolerance / 10 <= distance <= max(tolerance, np.ptp(z) / 10_000)


@pytest.mark.parametrize("shape", [(1, 1), (1, 300), (40, 1), (2, 2)])
def test_the_smallest_rasters_have_a_surface(tmp_path, shape):
    z = hills(*shape)
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z, pixel=10.0))
    y, x = np.mgrid[: shape[0], : shape[1]]
    samples = np.column_stack([WEST + 10 * x.ravel() + 5, NORTH - 10 * y.ravel() - 5, z.ravel()])
    assert distances(samples, triangles_of(finest(scene))).max() <= 0.5
    assert min(scene.bounds[3] - scene.bounds[0], scene.bounds[4] - scene.bounds[1]) == 10


def test_a_raster_with_no_surface_names_the_file(tmp_path):
    z = np.full((9, 9), np.nan, np.float32)
    z[::2, ::2] = 5
    with pytest.raises(FarfieldError, match=r"dots\.tif.*no surface"):
        build_terrain(tmp_path, write_raster(tmp_path / "dots.tif", z))


@pytest.mark.parametrize("nodata", [-9999.0, -32768.0, 3.4e38, np.nan])
def test_voids_are_holes_or_filled(tmp_path, nodata):
    z = hills(40, 50)
    z[10:25, 20:35] = np.nan
    path = write_raster(tmp_path / "a.tif", np.nan_to_num(z, nan=nodata), nodata=nodata)
    scene, _ = build_terrain(tmp_path, path)
    assert hausdorff(triangles_of(finest(scene)), surface_of(z), 5000) <= 0.05
    filled, _ = build_terrain(tmp_path, {"path": path, "fill_voids": True})
    assert facts(filled)["void_share"] == 0 < facts(scene)["void_share"]


def test_abutting_overlapping_and_south_up_files_give_the_same_terrain(tmp_path):
    z = hills(60, 90)
    whole, _ = build_terrain(tmp_path, write_raster(tmp_path / "whole.tif", z))
    expected = triangles_of(finest(whole))
    pieces = [
        write_raster(tmp_path / "a.tif", z[:, :40]),
        write_raster(tmp_path / "b.tif", z[:35, 40:], west=WEST + 40),
        write_raster(
            tmp_path / "c.tif", z[:29:-1, 35:], transform=(1, 0, WEST + 35, 0, 1, NORTH - 60)
        ),
    ]
    mosaic, _ = build_terrain(tmp_path, pieces)
    assert np.array_equal(triangles_of(finest(mosaic)), expected)


@pytest.mark.parametrize(
    ("name", "resampled"),
    [
        ("rotated.tif", True),
        ("nan_tiny.tif", True),
        ("cog_nodata_nan.tif", None),
        ("float_raster_with_nodata.tif", None),
        ("CDSM_KRbig.asc", False),
        ("big_butte_south_up.tif", False),
        ("big_butte_16bit.png", False),
    ],
)
def test_real_formats_build_without_spikes(tmp_path, data, name, resampled):
    path = data / "formats" / "raster" / name
    with rasterio.open(path) as file:
        values = np.ma.masked_invalid(file.read(1, masked=True).astype(float))
    scene, _ = build_terrain(tmp_path, path, walls=False, tolerance=float(np.ma.ptp(values)) / 8)
    heights = triangles_of(roots(scene))[..., 2]
    margin = max(tile.node["error"] for tile in roots(scene))
    assert values.min() - margin <= heights.min() < heights.max() <= values.max() + margin
    assert resampled in (None, facts(scene)["resampled"])
    assert ("resampled" in facts(scene)["errors_refer_to"]) == facts(scene)["resampled"]


def test_a_changed_file_rebuilds_only_its_shards_and_their_ancestors(tmp_path):
    def write(index, seed):
        z = hills(8, 1100, seed, relief=4.0)
        return write_raster(tmp_path / f"{index}.tif", z, west=WEST + 1100 * index)

    paths = [write(index, index) for index in range(5)]
    _, first = build_terrain(tmp_path, paths, tolerance=0.5)
    write(4, 9)
    scene, second = build_terrain(tmp_path, paths, tolerance=0.5)
    assert second.shards_built + second.shards_reused == first.shards_built
    assert 0 < second.shards_built <= second.shards_reused
    (tmp_path / "clean").mkdir()
    clean, _ = build_terrain(tmp_path / "clean", paths, tolerance=0.5)
    assert [tile.shard.digest for tile in roots(scene)] == [t.shard.digest for t in roots(clean)]


def test_normals_come_from_the_samples_at_every_level(tmp_path):
    """Ripples far under any mesh's error, on a slope."""
    y, x = np.mgrid[:30, :600]
    z = (0.3 * x + 0.2 * y + 0.3 * np.sin(x / 6)).astype(np.float32)
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z))
    for tile in every_tile(scene)[::3]:
        xy = scattered_on(tile.triangles, 200)[:, :2]
        xy = xy[(np.abs(xy - (WEST + 300, NORTH - 15)) < (294, 10)).all(axis=1)]
        if len(xy):
            east = 0.3 + 0.05 * np.cos((xy[:, 0] - WEST - 0.5) / 6)
            expected = np.column_stack([-east, east * 0 + 0.2]) / np.hypot(east, 1.02)[:, None]
            assert np.abs(tile.texels_at(1, xy)[:, :2] / 127.5 - 1 - expected).max() < 0.028


@pytest.mark.parametrize("pixel", [4.0, 1.0, 0.5, 0.3, 1 / 16])
def test_imagery_lands_in_place_at_its_own_resolution(tmp_path, pixel):
    """Stripes one pixel wide, over a part of the terrain, with magenta hidden under alpha 0."""
    z = hills(20, 24, relief=3.0)
    side = round(16 / pixel)
    picture = np.full((side, side, 4), 255, np.uint8)
    picture[:, ::2, :3] = 0
    picture[side // 2 :] = 255, 0, 255, 0
    colours = ["red", "green", "blue", "alpha"]
    image = write_raster(tmp_path / "p.tif", picture, pixel=pixel, colours=colours)
    scene, _ = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z), image)
    assert hausdorff(triangles_of(finest(scene)), surface_of(z), 5000) <= 0.0501
    column, row = (index.ravel() for index in np.mgrid[:side, :side])
    centres = np.column_stack([WEST + (column + 0.5) * pixel, NORTH - (row + 0.5) * pixel])
    checked = 0
    for tile in every_tile(scene):
        if tile.node["parts"][2] < 0:
            continue
        inside = ((centres >= tile.node["low"][:2]) & (centres <= tile.node["high"][:2])).all(
            axis=1
        )
        if not inside.any():
            continue
        texels = tile.texels_at(2, centres[inside]).astype(int)
        assert (np.abs(texels[:, 0] - texels[:, 1]) < 12).all()
        if not tile.children:
            shown = row[inside] < side // 2
            away_from_edge = column[inside] > 0  # where colour is spread, against a fringe
            assert np.array_equal((texels[:, 3] > 0)[away_from_edge], shown[away_from_edge])
            contrast = np.where(column[inside] % 2, texels[:, 1], 255 - texels[:, 1])[shown]
            if pixel in (1.0, 0.5, 1 / 16):  # texels coincide with the pixels
                assert (contrast > 240).all()
            assert contrast.sum() >= 170 * len(contrast)
            checked += shown.sum()
    assert checked > side * side / 3


def test_much_finer_imagery_splits_the_shards(tmp_path):
    z = hills(12, 12, relief=3.0)
    image = write_raster(
        tmp_path / "p.tif",
        np.full((64, 64, 3), 200, np.uint8),
        west=WEST + 5,
        north=NORTH - 5,
        pixel=1 / 512,
    )
    scene, report = build_terrain(tmp_path, write_raster(tmp_path / "a.tif", z), image)
    assert report.shards_built > 5
    tiles, point = finest(scene), np.array([[WEST + 5.06, NORTH - 5.06]])
    assert hausdorff(triangles_of(tiles), surface_of(z), 5000) <= 0.0501
    (tile,) = (
        t for t in tiles if ((t.node["low"][:2] < point) & (point < t.node["high"][:2])).all()
    )
    assert tile.node["scale"][0] / (256 * tile.node["extra"][4]) == pytest.approx(1 / 512)
    assert np.abs(tile.texels_at(2, point)[0] - (200, 200, 200, 255)).max() < 8
    slope = np.gradient(z)[1][4:6, 4:6].mean()
    assert tile.texels_at(1, point)[0, 0] / 127.5 - 1 == pytest.approx(-slope, abs=0.05)
