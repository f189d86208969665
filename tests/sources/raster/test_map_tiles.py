import json
import math

import numpy as np
import pytest
from PIL import Image

from farfield.sources.locate import locate
from tests.support.rasters import digest, hills, located, whole_grid, write_raster

ZOOM, X, Y = 12, 2139, 1448
TILES = {"kind": "elevation", "path": f"{ZOOM}/*/*.png"}
BOUNDS = [8.0, 46.44, 8.08, 46.55]


def lon_lat(x, y):
    latitude = math.atan(math.sinh(math.pi * (1 - 2 * y / 2**ZOOM)))
    return x / 2**ZOOM * 360 - 180, math.degrees(latitude)


def write_tiles(folder, x, rows):
    """Tiles from north to south, with heights that rise by 1 m a row."""
    (folder / f"{ZOOM}/{x}").mkdir(parents=True)
    for index, row in enumerate(rows):
        heights = np.tile(np.arange(256, dtype=np.uint16)[:, None] + 1000 + 256 * index, 256)
        Image.fromarray(heights).save(folder / f"{ZOOM}/{x}/{row}.png")


def write_scheme(folder, scheme):
    write_tiles(folder, X, [y if scheme == "xyz" else 2**ZOOM - 1 - y for y in (Y, Y + 1)])


def tile_map(profile, crs, box, sets=""):
    edges = 'minx="{}" miny="{}" maxx="{}" maxy="{}"'.format(*box)
    return (
        f'<TileMap><SRS>{crs}</SRS><BoundingBox {edges}/><Origin x="{box[0]}" y="{box[1]}"/>'
        f'<TileSets profile="{profile}">{sets}</TileSets></TileMap>'
    )


@pytest.mark.parametrize(
    ("scheme", "name", "content"),
    [
        ("tms", "tilemapresource.xml", tile_map("mercator", "EPSG:3857", BOUNDS)),
        ("tms", "tilemapresource.xml", "<TileMap/>"),
        ("xyz", "tilemapresource.xml", tile_map("mercator", "EPSG:900913", BOUNDS)),
        ("tms", "metadata.json", json.dumps({"scheme": "tms"})),
        ("tms", "metadata.json", json.dumps({"bounds": "8.0,46.44,8.08,46.55"})),
        ("xyz", "metadata.json", json.dumps({"scheme": "tms", "bounds": BOUNDS})),
        ("xyz", "tiles.json", json.dumps({"tilejson": "3.0.0"})),
        ("tms", "leaflet.html", "L.tileLayer('./{z}/{x}/{y}.png', {tms: 1})"),
    ],
)
def test_a_sidecar_is_followed(tmp_path, scheme, name, content):
    write_scheme(tmp_path, scheme)
    (tmp_path / name).write_text(content)
    _, found = located(tmp_path, a=TILES)
    assert found.centre == pytest.approx(lon_lat(X + 0.5, Y + 1), abs=1e-3)
    assert (found.warnings, found.provenance["a"]["tile_scheme"]) == ([], scheme)


def test_the_scheme_is_assumed_aloud_and_can_be_declared(tmp_path):
    write_scheme(tmp_path, "tms")
    _, assumed = located(tmp_path, a=TILES)
    assert [warning.key[-1] for warning in assumed.warnings] == ["tile_scheme"]
    assert assumed.centre[1] < 0
    heights, _, y, _ = whole_grid(tmp_path, TILES["path"], tile_scheme="tms")
    column = heights[:, heights.shape[1] // 2]
    assert (np.diff(column[np.isfinite(column)]) <= 0).all()
    assert y.mean() == pytest.approx(5_150_000, abs=1000)


@pytest.mark.parametrize("scheme", ["xyz", "tms"])
def test_other_data_tell_the_scheme(tmp_path, scheme):
    write_scheme(tmp_path, scheme)
    photo = hills(4, 4).astype(np.uint8)
    write_raster(tmp_path / "b.tif", photo, west=8.02, north=46.5, pixel=1e-3, crs="EPSG:4326")
    declaration, found = located(tmp_path, a=TILES, b={"kind": "imagery", "path": "b.tif"})
    assert found.centre == pytest.approx(lon_lat(X + 0.5, Y + 1), abs=1e-3)
    assert [warning.key[-1] for warning in found.warnings] == ["tile_scheme"] * (scheme == "tms")
    assert locate(declaration, tmp_path, ["a"], None, digest).centre == found.centre
    assert bool(found.sources["a"][0].revisions) == (scheme == "tms")


@pytest.mark.parametrize("top_side", [180, 360])
def test_the_geodetic_profile(tmp_path, top_side):
    side = top_side / 2**ZOOM
    x, y = int(188.04 / side), int(136.5 / side)
    write_tiles(tmp_path, x, [y])
    (tmp_path / "tilemapresource.xml").write_text(tile_map("geodetic", "EPSG:4326", BOUNDS))
    expected = (x + 0.5) * side - 180, (y + 0.5) * side - 90
    assert located(tmp_path, a=TILES)[1].centre == pytest.approx(expected, abs=1e-3)


def test_a_grid_of_its_own(tmp_path):
    write_tiles(tmp_path, 1, [3, 2])
    sets = f'<TileSet order="{ZOOM}" units-per-pixel="2"/>'
    content = tile_map("raster", "EPSG:32632", (500_000, 5_600_000, 501_000, 5_602_000), sets)
    (tmp_path / "tilemapresource.xml").write_text(content)
    _, found = located(tmp_path, a=TILES)
    assert found.provenance["a"]["bounds"] == [500_512, 5_601_024, 501_024, 5_602_048]


def test_a_damaged_tile_map_is_named(tmp_path):
    write_scheme(tmp_path, "tms")
    (tmp_path / "tilemapresource.xml").write_text("<TileMap")
    assert "tilemapresource.xml: it is damaged" in located(tmp_path, a=TILES)[1].problems[0].message
