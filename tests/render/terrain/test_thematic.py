from contextlib import closing

import numpy as np
import pytest
import rasterio
import shapely
from scipy import ndimage

import farfield
from farfield.catalog.colors import ramp_colors
from farfield.lod.camera import perspective
from farfield.render.bake_renderer import BakeRenderer
from tests.support.cities import write_footprints
from tests.support.rasters import NORTH, UTM, WEST, write_raster

SIZE, PIXEL = (240, 180), 10.0
MIDDLE = np.array([WEST + 640, NORTH - 640, 1150])
ABOVE = farfield.Camera(MIDDLE + np.array([0, 0, 2000]), MIDDLE, ortho=900)
OBLIQUE = farfield.Camera(MIDDLE + np.array([100, -600, 600]), MIDDLE, 40)
INK = {"ground.color_by": "height", "ground.colormap": ["white"], "ground.shade": False}
INK |= {"ground.contour_color": "black", "ground.contour_width": 1.5, "ground.contours": 40}


@pytest.fixture(scope="module")
def hill(tmp_path_factory):
    """On a plain that lies at a contour's own height."""
    folder = tmp_path_factory.mktemp("hill")
    y, x = (np.mgrid[:128, :128] - 63.5) * PIXEL
    heights = 1000 + (330 * np.cos(np.hypot(x, 1.2 * y) / 400) - 110).clip(0)
    write_raster(folder / "dtm.tif", heights.astype(np.float32), pixel=PIXEL)
    write_raster(folder / "all.tif", np.ones((4, 4), np.uint8), pixel=320)
    (folder / "scene.toml").write_text(
        """
        datasets.dtm = { kind = "elevation", path = "dtm.tif" }
        datasets.all = { kind = "raster", path = "all.tif" }
        representations.ground = { kind = "terrain", elevation = "dtm", snow_line = 1150 }
        representations.tint = { kind = "overlay", raster = "all", opacity = 0, shade = false }
        """
    )
    return farfield.build(folder / "scene.toml", jobs=1)


def drawn(scene, camera, look, **options):
    with farfield.Renderer(scene, SIZE, without="shadows", look=look, **options) as renderer:
        frame = renderer.render(camera)
        return frame.color[..., :3].astype(int), frame.xyz


def from_file(scene, xyz):
    """The height, slope and aspect of the file's samples, interpolated under each point."""
    with rasterio.open(scene.path.with_name("dtm.tif")) as file:
        heights, corner = file.read(1).astype(float), file.bounds
    at = (corner.top - xyz[..., 1]) / PIXEL - 0.5, (xyz[..., 0] - corner.left) / PIXEL - 0.5
    fields = heights, *np.gradient(heights, PIXEL)
    height, south, east = (ndimage.map_coordinates(each, at, order=1) for each in fields)
    slope, aspect = np.arctan(np.hypot(south, east)), np.arctan2(-east, south)
    return {"height": height, "slope": np.degrees(slope), "aspect": np.degrees(aspect) % 360}


@pytest.mark.parametrize(
    ("by", "ends", "tolerance"),
    [("height", [1000, 1250], 3), ("slope", [0, 50], 1.5), ("aspect", [0, 360], 4)],
)
def test_colours_are_the_legends_for_the_files_heights(hill, by, ends, tolerance):
    look = {"color_by": by, "colormap": "viridis", "range": ends, "shade": False}
    color, xyz = drawn(hill, OBLIQUE, {"ground": look})
    expected = from_file(hill, xyz)
    sloping = (expected["height"] > 1020) & (expected["slope"] > 10)
    sloping &= abs(expected["aspect"] - 180) < 175
    off = abs(color[sloping][:, None] - ramp_colors("viridis")[:, :3]).max(axis=-1)
    values = np.interp(off.argmin(axis=1) + 0.5, [0, 256], ends)
    assert sloping.sum() > 10_000 and not off.min(axis=1).any()
    assert abs(values - expected[by][sloping]).max() < tolerance


def levels_away(scene, xyz, interval):
    """How many pixels each is from a contour of the file, and the pixels between two of them."""
    level = from_file(scene, xyz)["height"] / interval
    change = np.hypot(*np.gradient(level)).clip(1e-9)
    return abs(level - np.rint(level)) / change, 1 / change


@pytest.mark.parametrize("camera", [ABOVE, OBLIQUE], ids=["above", "oblique"])
def test_contours_lie_at_the_files_heights_and_have_their_width(hill, camera, rasteriser):
    color, xyz = drawn(hill, camera, INK | {"ground.index_contours": 0})
    ink, (away, apart) = 1 - color[..., 0] / 255, levels_away(hill, xyz, 40)
    known = from_file(hill, xyz)
    clear = (known["height"] > 1020) & (known["slope"] > 12) & (apart > 7)
    clear &= ndimage.maximum_filter(np.hypot(*np.gradient(xyz[..., 1])), 5) < 20  # no skyline
    assert not ink[clear & (away > 2.25)].any()
    assert ink[clear & (away < 0.25)].mean() > 0.85
    # Pixels within half a pixel of a line are as many as it is long.
    assert ink[clear].sum() / (clear & (away < 0.5)).sum() == pytest.approx(1.5, rel=0.1)
    assert len(np.unique(color[clear])) > 100
    assert ink[known["height"] == 1000].sum() < 0.1 * (known["height"] == 1000).sum() + 1


@pytest.mark.parametrize("samples", [1, 2])
def test_index_contours_are_heavier_and_all_lie_over_an_overlay(hill, samples):
    over = {"ground.index_contours": 3, "tint.opacity": 1, "tint.colormap": ["#ff00ff"]}
    color, xyz = drawn(hill, ABOVE, INK | over, supersample=samples)
    ink, height = 1 - color[..., 0] / 255, from_file(hill, xyz)["height"]
    away = levels_away(hill, xyz, 40)[0]
    light, heavy = (abs(height - level) < 20 for level in (1120, 1080))
    widths = [ink[band].sum() / (band & (away < 0.5)).sum() for band in (light, heavy)]
    assert not color[..., 1].any()
    assert widths == pytest.approx([0.7 * 1.5, 3], rel=0.2)


def test_legends_follow_the_keys(hill):
    with farfield.Renderer(hill, (16, 12), without="shadows") as renderer:
        ground = renderer._engine.named("ground")
        assert ground.legend() is None
        renderer.restyle({"ground.contours": 25, "layout.legend": True})
        assert ground.legend()["entries"][0]["label"] == "every 25 m"
        renderer.restyle({"ground.color_by": "height"})
        ramp = ground.legend()["ramp"]
        assert (ramp["low"], ramp["high"], ground.legend()["unit"]) == (1000, 1220, "m")
        renderer.restyle({"ground.color_by": "aspect"})
        assert [text for _, text in ground.legend()["ramp"]["ticks"]] == list("NESWN")


def test_one_key_takes_snow_and_scree_away(hill):
    made_up, _ = drawn(hill, ABOVE, {})
    plain, _ = drawn(hill, ABOVE, {"layout.invented_detail": False})
    assert made_up.min(axis=-1).max() > 220
    assert plain.max() < 210
    warmer = {"layout.invented_detail": False, "ground.snow_line": 5000}
    assert np.array_equal(plain, drawn(hill, ABOVE, warmer)[0])


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    """Blocks around a park, with a map of land cover that holds one pond."""
    folder = tmp_path_factory.mktemp("town")
    write_raster(folder / "dtm.tif", np.full((32, 32), 50, np.float32), pixel=40)
    pond = np.zeros((128, 128), np.uint8)
    pond[60:68, 70:74] = 1
    write_raster(folder / "cover.tif", pond, pixel=10, nodata=0)
    places = [(x, y) for x in range(200, 1080, 40) for y in range(200, 1080, 40)]
    blocks = [
        shapely.box(WEST + x, NORTH - y - 28, WEST + x + 28, NORTH - y)
        for x, y in places
        if max(abs(x - 630), abs(y - 630)) > 200
    ]
    write_footprints(folder / "blocks.gpkg", blocks, crs=UTM, height=[20.0] * len(blocks))
    (folder / "scene.toml").write_text(
        """
        datasets.dtm = { kind = "elevation", path = "dtm.tif" }
        datasets.cover = { kind = "raster", path = "cover.tif" }
        datasets.all = { kind = "raster", path = "dtm.tif" }
        datasets.blocks = { kind = "buildings", path = "blocks.gpkg", height = "height" }
        representations.ground = { kind = "terrain", elevation = "dtm" }
        representations.city = { kind = "mesh", buildings = "blocks", terrain = "ground" }
        representations.cover = { kind = "overlay", raster = "cover", colormap = { 1 = "blue" } }
        representations.all = { kind = "overlay", raster = "all", opacity = 0 }
        """
    )
    return farfield.build(folder / "scene.toml", jobs=1)


def test_given_land_cover_replaces_a_towns_paving_and_green(town):
    seen = farfield.Camera((*MIDDLE[:2], 900), (*MIDDLE[:2], 50), ortho=560)
    made_up, _ = drawn(town, seen, {}, layers="ground")
    given, _ = drawn(town, seen, {}, layers="ground,cover")
    kept, _ = drawn(town, seen, {"cover.ground_cover": False}, layers="ground,cover")
    pond = given[..., 2] > given[..., 0] + 100
    assert np.ptp(made_up[~pond], axis=0).max() > 20
    assert pond.any() and np.ptp(given[~pond], axis=0).max() <= 1
    assert np.array_equal(kept[~pond], made_up[~pond])


def test_an_overlay_lies_on_buildings_unless_it_is_kept_to_the_ground(town):
    seen = farfield.Camera((WEST + 300, NORTH - 500, 200), (WEST + 320, NORTH - 320, 50), 30)
    look = {"all.opacity": 1, "all.shade": False, "all.colormap": ["#ff00ff"]}
    with farfield.Renderer(town, SIZE, without="shadows", look=look) as renderer:
        everywhere = renderer.render(seen).color
        renderer.restyle({"all.on": "ground"})
        frame = renderer.render(seen)
        ground = frame.layer == frame.layers.index("ground")
    assert (everywhere == (255, 0, 255)).all() and 0.1 < ground.mean() < 0.9
    assert np.array_equal((frame.color == (255, 0, 255)).all(axis=-1), ground)


def test_a_bake_shows_no_map_and_keeps_what_is_made_up(town):
    view = perspective(
        farfield.Camera(MIDDLE + np.array([0, -900, 0]), (*MIDDLE[:2], 50)), (48, 36)
    )
    source = town.path.with_suffix(".toml")
    mapped = source.with_name("mapped.toml")
    keys = '"dtm", color_by = "slope", contours = 1 }\nlayout.invented_detail = false'
    mapped.write_text(source.read_text().replace('"dtm" }', keys))
    baked = []
    for scene in town, farfield.build(mapped, jobs=1):
        with closing(BakeRenderer(scene, (48, 36))) as renderer:
            baked.append(renderer.render_views([view])[0].colour)
    assert baked[0].any() and np.array_equal(*baked)


def test_the_same_key_takes_paving_and_facades_away(town):
    street = farfield.Camera((WEST + 560, NORTH - 640, 60), (WEST + 400, NORTH - 620, 58), 30)
    look = {"layout.invented_detail": False}
    with farfield.Renderer(town, SIZE, without="shadows", layers="ground,city") as renderer:
        layer = (made_up := renderer.render(street)).layer
        renderer.restyle({"city.facades": False})
        bare = renderer.render(street).color
        renderer.restyle({"city.facades": True} | look)
        plain = renderer.render(street).color
    walls, ground = (layer == made_up.layers.index(name) for name in ("city", "ground"))
    assert np.array_equal(plain[walls], bare[walls])
    assert (plain != made_up.color).any(axis=-1)[walls].mean() > 0.2
    assert np.ptp(plain[ground], axis=0).max() < 5 < np.ptp(bare[ground], axis=0).max()
