"""An area takes in what stands on it, and not what borders it or passes over it."""

import numpy as np
import pytest
import shapely

import farfield
from tests.support.cities import CRS, X, Y, write_footprints
from tests.support.declarations import box
from tests.support.pixel_features import feature_ids, share_as_picked
from tests.support.rasters import write_raster

GROUND = 100
# West, south, east, north, bottom, top. The road is from y = 40 to 52, and the lane at y = 110.
BLOCKS = {
    "beside": (10, 52, 30, 70, 0, 40),
    "bridge": (40, 35, 55, 70, 12, 30),
    "walkway": (62, 40, 68, 52, 8, 12),
    "at lane": (20, 112, 40, 124, 0, 20),
    "terraced": (80, 52, 92, 66, 0, 10),
    "penthouse": (82, 54, 90, 62, 10, 16),
    "next door": (92, 52, 104, 66, 0, 25),
    "straddling": (84, 72, 110, 84, 0, 6),
}
LANE = shapely.LineString([(X, Y + 110), (X + 120, Y + 110)])
AREAS = {"road": box(0, 40, 120, 52), "lane": LANE, "parcel": box(80, 52, 92, 90)}
CAMERA = farfield.Camera((X + 45, Y - 30, 230), (X + 60, Y + 70, GROUND))


@pytest.fixture(scope="module")
def renderer(tmp_path_factory):
    folder = tmp_path_factory.mktemp("areas")
    level = np.full((16, 16), GROUND, np.float32)
    dem = write_raster(folder / "dem.tif", level, west=X - 10, north=Y + 140, pixel=10, crs=CRS)
    bottoms, tops = np.array(list(BLOCKS.values()), float)[:, 4:].T
    shapes = [box(*each[:4]) for each in BLOCKS.values()]
    blocks = write_footprints(folder / "blocks.gpkg", shapes, height=tops, min_height=bottoms)
    land = write_footprints(folder / "land.gpkg", list(AREAS.values()), id=list(AREAS))
    declaration = farfield.Declaration(
        datasets={
            "dem": {"kind": "elevation", "path": dem},
            "blocks": {"kind": "buildings", "path": blocks, "min_height": "min_height"},
            "land": {"kind": "features", "path": land},
        },
        representations={
            "ground": {"kind": "terrain", "elevation": "dem"},
            "city": {"kind": "mesh", "buildings": "blocks", "terrain": "ground"},
            "info": {"kind": "semantics", "features": "land"},
        },
    )
    scene = farfield.build(declaration, output=folder / "scene.h5", jobs=1)
    with farfield.Renderer(scene, (320, 240), without="shadows") as opened:
        yield opened


@pytest.fixture(scope="module")
def plain(renderer):
    return renderer.render(CAMERA)


def on(frame, name, rim=-0.02):
    """The pixels of a block, without a rim around its footprint."""
    west, south, east, north, bottom, top = BLOCKS[name]
    x, y, z = (frame.xyz - (X, Y, GROUND)).transpose(2, 0, 1)
    inside = np.minimum.reduce([x - west, east - x, y - south, north - y]) > rim
    return inside & (z > max(bottom - 0.02, 0.3)) & (z < top + 0.02)


def tinted(renderer, plain, selection):
    renderer.highlight(selection)
    lit = (renderer.render(CAMERA).color != plain.color).any(axis=2)
    renderer.highlight(None)
    return lit


def test_each_pixel_has_the_area_that_a_pick_gives(plain):
    ids = feature_ids(plain)
    assert set(ids[on(plain, "penthouse")]) == {"parcel"}
    assert set(ids[on(plain, "bridge") | on(plain, "beside")]) == {""}
    assert share_as_picked(plain) >= 0.99
    assert share_as_picked(plain, among=plain.layer == plain.layers.index("city")) >= 0.99


@pytest.mark.parametrize("name", ["road", "lane"])
def test_of_a_road_only_the_ground_is_tinted(renderer, plain, name):
    lit, (x, y, z) = tinted(renderer, plain, name), plain.xyz.transpose(2, 0, 1)
    surface = AREAS[name].buffer(2.7 if name == "lane" else -0.3)
    road = shapely.contains_xy(surface, x, y) & (z < GROUND + 0.01)
    assert road.sum() > 300
    assert lit[road].mean() > 0.98
    assert not lit[z > GROUND + 0.3].any()


def test_a_parcel_takes_in_what_stands_on_it_but_not_next_door(renderer, plain):
    lit, x = tinted(renderer, plain, "parcel"), plain.xyz[..., 0] - X
    for name in ("terraced", "penthouse", "straddling"):
        own = on(plain, name) & (x < 91.7)
        assert own.sum() > 50
        assert lit[own].all(), name
    wall = on(plain, "next door") & (plain.xyz[..., 2] > GROUND + 10.1)
    assert (wall & (x < 92.02)).sum() > 20
    assert not lit[wall].any()


def test_hiding_a_road_cuts_no_building(renderer, plain):
    renderer.hide("road")
    frame = renderer.render(CAMERA)
    renderer.hide(None)
    moved = np.linalg.norm(frame.xyz - plain.xyz, axis=2) > 0.01
    assert not moved[on(plain, "beside")].any()
    # A pixel at an edge may go with what is behind it.
    assert moved.sum() < 0.01 * on(plain, "bridge").sum()


def test_a_pick_finds_an_area_where_it_would_be_tinted(plain):
    def picked(name, pixels):
        row, column = np.argwhere(on(plain, name, 0.5) & pixels)[0]
        return (feature := plain.pick(column, row).feature) and feature.id

    over_road = np.abs(plain.xyz[..., 1] - Y - 46) < 4
    assert picked("bridge", over_road) is None
    assert picked("penthouse", True) == "parcel"
