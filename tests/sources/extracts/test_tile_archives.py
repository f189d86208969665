"""MBTiles, PMTiles and tile folders give back the pictures, heights and features put into them."""

import sqlite3
import tomllib
import zlib
from contextlib import closing

import numpy as np
import pytest
import rasterio
import shapely
from pmtiles import writer

import farfield
from farfield.errors import FarfieldError
from farfield.sources.extracts import basemaps, themes
from farfield.sources.extracts.feature_rows import TaggedShape
from farfield.sources.raster import elevation
from farfield.sources.vector.tables import TableLayout, read_table
from tests.support import commands
from tests.support.rasters import hills, located, placed
from tests.support.servers import serving
from tests.support.tile_sets import (
    CORNER,
    LEFT,
    SIDE,
    TOP,
    ZOOM,
    allowed_extras,
    encoded,
    picture_tiles,
    vector_tiles,
    write_tiles,
)

NAMES = ["a.mbtiles", "a.pmtiles", "a"]
HEIGHTS = hills(512, 512).astype(np.float64)
PICTURE = np.random.default_rng(0).integers(60, 256, (256, 256, 3), np.uint8)


def declared(folder, *files, **keys):
    path = farfield.init(files, folder / "scene.toml", overwrite=True, **keys)
    assert farfield.validate(path).ok
    return tomllib.loads(path.read_text())


def pixels_of(folder, path, **keys):
    with rasterio.open(placed(folder, "imagery", path, **keys)[1][0].path) as raster:
        return np.moveaxis(raster.read(), 0, 2), raster.bounds


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("encoding", ["terrain-rgb", "terrarium"])
def test_init_finds_encoded_heights_and_they_lie_in_their_place(tmp_path, name, encoding):
    path = write_tiles(tmp_path / name, picture_tiles(encoded(HEIGHTS, encoding), 256))
    (keys,) = declared(tmp_path, path)["datasets"].values()
    assert keys == {"kind": "elevation", "path": name, "encoding": encoding}
    dataset, sources = placed(tmp_path, "elevation", name)
    rows, cols = np.random.default_rng(0).integers(512, size=(2, 50))
    x, y = CORNER[:, None] + np.array([cols + 0.5, -0.5 - rows]) * SIDE / 256
    found = [elevation.probe(dataset, s, *s.placement.apply_xy(x, y)) for s in sources]
    assert np.abs(np.nanmax(found, axis=0) - HEIGHTS[rows, cols]).max() < 0.051


def test_a_stated_encoding_settles_a_level_sea(tmp_path):
    tiles = picture_tiles(encoded(np.full((16, 16), 128.5), "terrarium"), 16)  # A plain grey.
    path = write_tiles(tmp_path / "a.mbtiles", tiles, encoding="terrarium")
    assert declared(tmp_path, path)["datasets"]["elevation"]["encoding"] == "terrarium"


@pytest.mark.parametrize("name", NAMES)
def test_missing_tiles_are_counted_and_a_damaged_one_is_named(tmp_path, name):
    tiles = picture_tiles(np.tile(PICTURE, (2, 3, 1)), 256)
    del tiles[ZOOM, LEFT + 1, TOP], tiles[ZOOM, LEFT + 2, TOP + 1]
    write_tiles(tmp_path / name, tiles)
    found = located(tmp_path, a={"kind": "imagery", "path": name, "tile_scheme": "xyz"})[1]
    (warning,) = found.warnings
    assert warning.message == f"{name}: 2 of the 6 tiles across it at zoom 15 are missing"
    tiles[ZOOM, LEFT, TOP] = tiles[ZOOM, LEFT, TOP][:9000]
    path = write_tiles(tmp_path / f"b{name}", tiles)
    with pytest.raises(FarfieldError, match=rf"b{name}.*{LEFT}/{TOP}"):
        farfield.init([path], tmp_path / "scene.toml")


@pytest.mark.parametrize("name", NAMES[:2])
def test_a_truncated_archive_is_named(tmp_path, name):
    path = write_tiles(tmp_path / name, picture_tiles(PICTURE, 64))
    path.write_bytes(path.read_bytes()[:100_000])
    with pytest.raises(FarfieldError, match=rf"{name}: .*truncated"):
        farfield.init([path], tmp_path / "scene.toml")


@pytest.mark.parametrize("name", NAMES[:2])
def test_bounds_and_zoom_choose_the_pixels(tmp_path, name):
    write_tiles(tmp_path / name, picture_tiles(PICTURE, 64))
    (west, north), step = CORNER, SIDE / 64
    box = [west + 50 * step, north - 200 * step, west + 130 * step, north - 70 * step]
    pixels, bounds = pixels_of(tmp_path, name, bounds=box)
    assert np.array_equal(pixels[..., :3], PICTURE[70:200, 50:130])
    assert list(bounds) == pytest.approx(box, abs=1e-3)
    assert pixels_of(tmp_path, name, zoom=ZOOM - 1)[0].shape == (64, 64, 4)
    (problem,) = located(tmp_path, a={"kind": "imagery", "path": name, "zoom": 3})[1].problems
    assert "no `zoom` 3, but 14 to 15" in problem.message


def test_zoom_chooses_the_level_of_a_folder(tmp_path):
    write_tiles(tmp_path / "a", picture_tiles(np.tile(PICTURE, (1, 2, 1)), 256))
    for zoom, count in (None, 2), (ZOOM - 1, 1):
        assert len(placed(tmp_path, "imagery", "a", zoom=zoom)[1]) == count
    (problem,) = located(tmp_path, a={"kind": "imagery", "path": "a", "zoom": 3})[1].problems
    assert "no `zoom` 3" in problem.message


def test_the_black_collar_of_jpeg_is_clear_but_a_shadow_is_not(tmp_path):
    picture = np.full((128, 128, 3), 150, np.uint8)
    picture[:, :20] = picture[30:50, 30:50] = 0
    write_tiles(tmp_path / "a.mbtiles", picture_tiles(picture, 64, "JPEG"), "jpg")
    alpha = pixels_of(tmp_path, "a.mbtiles")[0][..., 3]
    assert not alpha[:, :20].any()
    assert alpha[:, 25:].all()


def test_an_area_of_pmtiles_by_url_costs_its_tiles_and_leaf_directories(tmp_path, monkeypatch):
    monkeypatch.setattr(
        writer,
        "optimize_directories",
        lambda entries, _: writer.build_roots_leaves(entries, 16)[:3],
    )
    picture = np.tile(PICTURE, (2, 2, 1))
    picture[::16, ::16, 0] = np.arange(32)
    picture[::16, ::16, 1] = np.arange(32)[:, None]
    picture[:16, :64] = 9  # Equal tiles are stored once.
    path = write_tiles(tmp_path / "a.pmtiles", picture_tiles(picture, 16))
    assert int.from_bytes(path.read_bytes()[48:56], "little") > 0
    assert np.array_equal(pixels_of(tmp_path, "a.pmtiles")[0][..., :3], picture)
    (west, north), cut = CORNER, picture[160:208, 320:352]
    box = [west + 20 * SIDE, north - 13 * SIDE, west + 22 * SIDE, north - 10 * SIDE]
    with serving(tmp_path) as server:
        url = f"{server.url}/a.pmtiles"
        assert np.array_equal(pixels_of(tmp_path, url, bounds=box)[0][..., :3], cut)
        assert server.sent < path.stat().st_size / 25
        arguments = "-o", tmp_path / "a.toml", "--bounds", ",".join(map(str, box))
        done = commands.farfield("init", f"{url}?key=hunter2", *arguments)
    assert done.status == 0
    assert "hunter2" not in done.out + done.err
    keys = tomllib.loads((tmp_path / "a.toml").read_text())["datasets"]["imagery"]
    assert keys == {"kind": "imagery", "path": f"{url}?key=hunter2", "bounds": box}


def features_of(folder, path, layer, **keys):
    """In the units of `vector_tiles`."""
    _, (source,) = placed(folder, "features", path, layer=layer, **keys)
    table = read_table(source.path, TableLayout(layer))
    shapes = shapely.transform(table.geometry, lambda xy: (xy - CORNER) / SIDE * [4096, -4096])
    return list(zip(shapes, table.records(), strict=True))


@pytest.mark.parametrize(("name", "extent"), [*zip(NAMES, [4096] * 3, strict=True), ("a", 512)])
def test_features_are_joined_across_edges_and_neighbours_are_not(tmp_path, name, extent):
    court = shapely.box(3900, 3900, 4300, 4300) - shapely.box(4000, 4000, 4200, 4200)
    row = [shapely.box(4050, top, 4150, top + 80) for top in (500, 580, 660)]
    slanted = shapely.Polygon([(4000, 1000), (4301, 1107), (4250, 1250), (3949, 1143)])
    road = shapely.LineString([(100, 333), (7000, 2111), (7100, 7000), (1000, 5003)])
    points = shapely.points([(4096, 700), (4100, 4090), (10, 10)])
    shapes = {"houses": [court, slanted, *row], "lanes": [road], "signs": points}
    layers = {key: [(shape, {"height": 9}) for shape in each] for key, each in shapes.items()}
    write_tiles(tmp_path / name, vector_tiles(layers, extent=extent), "pbf")
    for layer, expected in shapes.items():
        found = features_of(tmp_path, name, layer)
        assert len(found) == len(expected)
        for shape, record in found:
            assert shapely.get_num_geometries(shape) == 1
            assert shapely.hausdorff_distance(shape, expected).min() < 1.5 * 4096 / extent
            assert record["height"] == 9
    first = (CORNER[[0, 1, 0, 1]] + np.array([0, -1, 1, 0]) * SIDE / 2).tolist()
    assert len(features_of(tmp_path, name, "signs", bounds=first)) == 1


@pytest.mark.parametrize("extra", allowed_extras().values(), ids=list(allowed_extras()))
def test_what_the_specification_allows_in_a_tile_hides_no_feature(tmp_path, extra):
    tiles = vector_tiles({"signs": [(shapely.Point(9, 9), {"name": "a"})]}, 1)
    for name, arranged in ("a", lambda tile: extra + tile), ("b", lambda tile: tile + extra):
        write_tiles(tmp_path / name, {at: arranged(tile) for at, tile in tiles.items()}, "pbf")
        assert [record["name"] for _, record in features_of(tmp_path, name, "signs")] == ["a"]


def test_a_coarse_layer_does_not_coarsen_the_others(tmp_path):
    tower = shapely.Point(4096, 500).buffer(60)
    fine = vector_tiles({"houses": [(tower, {"height": 9})]})
    coarse = vector_tiles({"signs": [(shapely.Point(99, 99), {"name": "a"})]}, extent=256)
    write_tiles(tmp_path / "a", {at: fine[at] + coarse[at] for at in fine}, "pbf")
    ((shape, _),) = features_of(tmp_path, "a", "houses")
    assert shapely.hausdorff_distance(shape, tower) < 2


def test_a_layer_of_a_later_version_is_counted(tmp_path):
    tiles = vector_tiles({"signs": [(shapely.Point(9, 9), {"name": "a"})]}, 1)
    later = allowed_extras()["a later version"]
    path = write_tiles(tmp_path / "a.mbtiles", {at: t + later for at, t in tiles.items()}, "pbf")
    done = commands.farfield("init", path, "-o", tmp_path / "a.toml")
    assert done.status == 0 and "a version after 2 are left out: 1" in done.out + done.err


BASEMAPS = {
    "OpenMapTiles": {
        "building": {"render_height": 21},
        "transportation": {"class": "minor"},
        "water": {"class": "lake"},
        "landcover": {"class": "wood", "subclass": "forest"},
    },
    "Protomaps": {
        "buildings": {"kind": "building", "height": 21},
        "roads": {"kind": "minor_road", "kind_detail": "residential"},
        "water": {"kind": "water"},
        "landuse": {"kind": "forest"},
    },
}


@pytest.mark.parametrize("layers", BASEMAPS.values(), ids=list(BASEMAPS))
def test_a_basemap_becomes_buildings_roads_water_and_woods(tmp_path, layers):
    house, lake, wood = (shapely.box(4000, top, 4200, top + 150) for top in (0, 300, 600))
    shapes = house, shapely.LineString([(3000, 200), (5000, 200)]), lake, wood
    layers = {name: [(s, tags)] for (name, tags), s in zip(layers.items(), shapes, strict=True)}
    scene = declared(tmp_path, write_tiles(tmp_path / "a.pmtiles", vector_tiles(layers), "pbf"))
    kinds = {each.get("layer"): each["kind"] for each in scene["datasets"].values()}
    assert kinds == {
        **{"buildings": "buildings", "woods": "plants", None: "elevation"},
        **dict.fromkeys(("green", "water", "roads"), "features"),
    }
    assert features_of(tmp_path, "a.pmtiles", "buildings")[0][1]["height"] == 21
    assert features_of(tmp_path, "a.pmtiles", "roads")[0][1]["highway"] == "residential"


def test_a_vector_tile_that_is_added_or_cut_short_is_noticed(tmp_path):
    points = [(shapely.Point(at, at), {"name": "a"}) for at in (100, 5000)]
    tiles = vector_tiles({"signs": points})
    write_tiles(tmp_path / "a", {(ZOOM, LEFT, TOP): tiles[ZOOM, LEFT, TOP]}, "pbf")
    assert len(features_of(tmp_path, "a", "signs")) == 1
    write_tiles(tmp_path / "a", {(ZOOM, LEFT + 1, TOP + 1): tiles[ZOOM, LEFT + 1, TOP + 1]}, "pbf")
    assert len(features_of(tmp_path, "a", "signs")) == 2
    (tmp_path / f"a/{ZOOM}/{LEFT}/{TOP}.pbf").write_bytes(tiles[ZOOM, LEFT, TOP][:-3])
    with pytest.raises(FarfieldError, match=f"truncated.* {ZOOM}/{LEFT}/{TOP}"):
        farfield.init([tmp_path / "a"], tmp_path / "scene.toml")


def test_real_archives(data, tmp_path):
    folder = data / "tile-archives"
    pixels, _ = pixels_of(folder, "sertig_ortho.mbtiles")
    with rasterio.open(folder / "sertig_ortho.mbtiles") as oracle:
        middle = np.moveaxis(oracle.read((1, 2, 3)), 0, 2)[300:900, 300:800]
    assert (
        np.abs(pixels[300:900, 300:800, :3].mean(axis=(0, 1)) - middle.mean(axis=(0, 1))).max() < 1
    )
    centre = [11.24, 43.765, 11.27, 43.78]
    houses = features_of(folder, "firenze_vector.pmtiles", "buildings", bounds=centre)
    assert len({record["mvt_id"] for _, record in houses}) == len(houses) > 3000
    scene = declared(tmp_path, folder / "world_cities.mbtiles")
    assert scene["datasets"]["world_cities"]["bounds"] == [-88, 27, -64, 51]
    cities = features_of(folder, "world_cities.mbtiles", "cities", bounds=[-88, 35, -76, 45])
    assert {record["name"] for _, record in cities} == {"Chicago", "Toronto", "Washington, D.C."}


@pytest.mark.parametrize("pack", [bytes, zlib.compress])
@pytest.mark.parametrize("form", ["application/x-protobuf", None])
def test_vector_mbtiles_are_known_by_their_tiles(tmp_path, pack, form):
    tiles = vector_tiles({"signs": [(shapely.Point(9, 9), {"name": "a"})]}, 1)
    path = write_tiles(tmp_path / "a.mbtiles", {at: pack(t) for at, t in tiles.items()}, form)
    if form is None:
        with closing(sqlite3.connect(path)) as database, database:
            database.execute("drop table metadata")
    assert features_of(tmp_path, "a.mbtiles", "signs")[0][1]["name"] == "a"


def test_tiles_of_no_bytes_or_one_pixel_are_voids(tmp_path):
    tiles = picture_tiles(PICTURE, 128)
    tiles[ZOOM, LEFT, TOP] = picture_tiles(np.zeros((1, 1, 4), np.uint8), 1)[ZOOM, LEFT, TOP]
    write_tiles(tmp_path / "a.mbtiles", tiles | {(ZOOM, LEFT + 1, TOP): b""})
    pixels, _ = pixels_of(tmp_path, "a.mbtiles")
    assert not pixels[:128, :, 3].any()
    assert np.array_equal(pixels[128:, :, :3], PICTURE[128:])


def tiles_from_corner(across, down):
    return (CORNER[[0, 1, 0, 1]] + np.array([0, -down, across, 0]) * SIDE).tolist()


@pytest.mark.parametrize("row", ["{y}", "{-y}"])
def test_a_template_fetches_the_finest_tiles_within_bounds(tmp_path, row):
    tiles = picture_tiles(PICTURE, 64)
    if row == "{-y}":
        tiles = {(z, x, 2**z - 1 - y): data for (z, x, y), data in tiles.items()}
    write_tiles(tmp_path / "ortho", tiles)
    with serving(tmp_path) as server:
        url, box = f"{server.url}/ortho/{{z}}/{{x}}/{row}.png?key=abc", tiles_from_corner(3, 2)
        assert np.array_equal(pixels_of(tmp_path, url, bounds=box)[0][..., :3], PICTURE[:128, :192])
        assert len({each for each in server.requests if f"/{ZOOM}/" in each}) == 6
        assert all(each.endswith("?key=abc") for each in server.requests)
        sent = server.sent
        (keys,) = (
            d for d in declared(tmp_path, url, bounds=box)["datasets"].values() if "bounds" in d
        )
        assert keys == {"kind": "imagery", "path": url, "bounds": box}
        assert server.sent - sent < 100
        assert not pixels_of(tmp_path, url, bounds=box, zoom=ZOOM - 1)[0][..., :3].any()


def test_a_template_of_vectors_and_wrong_templates(tmp_path):
    def problem(path, **keys):
        return (
            located(tmp_path, a={"kind": "features", "path": path, **keys})[1].problems[0].message
        )

    write_tiles(tmp_path, vector_tiles({"lakes": [(shapely.box(9, 9, 5000, 99), {"a": 1})]}), "pbf")
    with serving(tmp_path) as server:
        url, box = f"{server.url}/{{z}}/{{x}}/{{y}}.pbf", tiles_from_corner(2, 2)
        ((shape, _),) = features_of(tmp_path, url, "lakes", bounds=box)
        assert shape.bounds == pytest.approx((9, 9, 5000, 99), abs=0.1)
        assert "give `bounds`" in problem(url)
        assert "no tile within `bounds`" in problem(url, bounds=box, zoom=3)
        assert "more than 100,000 tiles" in problem(url, bounds=box, zoom=25)
        assert "anything else in braces" in problem(url + "?key={key}", bounds=box)
        server.fault = lambda _: 403
        assert "password or token" in problem(url + "?key=old", bounds=box)


def test_glaciers_cellars_and_roads_being_built_belong_to_no_theme():
    area, line = shapely.box(0, 0, 9, 9), shapely.LineString([(0, 0), (9, 9)])
    layers = {
        "water_polygons": [TaggedShape(area, {"kind": kind}) for kind in ("glacier", "water")],
        "building": [TaggedShape(area, {"underground": under}) for under in ("true", "false")],
        "transportation": [
            TaggedShape(line, {"class": c}) for c in ("minor_construction", "minor")
        ],
    }
    found = themes.with_themes({}, basemaps.tagged(layers), "EPSG:3857")
    assert {name: len(rows) for name, rows in found.items()} == dict.fromkeys(
        ("water", "buildings", "roads"), 1
    )


def test_bounds_that_find_only_coarse_tiles_are_a_warning(tmp_path):
    write_tiles(tmp_path / "a.mbtiles", picture_tiles(PICTURE, 256))
    beside = (np.array(tiles_from_corner(1, 1)) - [SIDE, 0, SIDE, 0]).tolist()
    keys = {"kind": "imagery", "path": "a.mbtiles", "bounds": beside}
    (warning,) = located(tmp_path, a=keys)[1].warnings
    assert "of zoom 15, are not in the area read; zoom 14 is used" in warning.message
    assert not located(tmp_path, a=keys | {"zoom": 14})[1].warnings
