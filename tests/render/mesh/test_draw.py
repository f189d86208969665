import numpy as np
import pytest
import shapely
from PIL import Image

import farfield
from farfield import Camera, Renderer
from farfield.catalog.sun import Sun
from tests.support.cities import (
    X,
    Y,
    all_nodes,
    box_corners,
    build_city,
    random_town,
    solid,
    write_cityjson,
    write_footprints,
)
from tests.support.rasters import write_raster

PLAIN = "shadows,atmosphere"
QUARTERS = np.array([[(200, 20, 20), (20, 200, 20)], [(20, 20, 200), (200, 200, 20)]], np.uint8)
"""Of an image: its upper half, then its lower half."""


def render(scene, eye, target, fov=60, size=(160, 120), **options):
    with Renderer(scene, size, without=PLAIN, **options) as renderer:
        return renderer.render(Camera(np.add(eye, (X, Y, 0)), np.add(target, (X, Y, 0)), fov))


def strong_channels(colors):
    return colors > 0.6 * colors.max(axis=-1, keepdims=True)


def textured_halls(folder, side, repeats=1):
    """Four halls of 40 x 30 x 20 m whose south walls and roofs show the image."""
    Image.fromarray(QUARTERS).resize((side, side), Image.Resampling.NEAREST).save(folder / "a.png")
    mapped = {"photo": {"values": [[[[None]], [[0, 0, 1, 2, 3]], [[0, 0, 1, 2, 3]], [[None]]]]}}
    appearance = {"textures": [{"image": "a.png"}]}
    appearance["vertices-texture"] = [[0, 0], [repeats, 0], [repeats, 1], [0, 1]]
    objects = {
        str(n): {"type": "Building", "geometry": [solid(8 * n, texture=mapped)]} for n in range(4)
    }
    vertices = [corner for n in range(4) for corner in box_corners(X + 60 * n, Y, 40, 30, 20)]
    return write_cityjson(folder / "a.json", objects, vertices, appearance=appearance)


@pytest.mark.parametrize(("side", "repeats"), [(64, 2), (400, 1)])
def test_textures_are_in_their_place_at_every_level(tmp_path, side, repeats):
    scene, _ = build_city(tmp_path, textured_halls(tmp_path, side, repeats))
    texels = sorted({float(node.row["texel"]) for node in all_nodes(scene)} - {0})
    loaded = set()
    for error in (0.2, 0.9, 2.0):
        frame = render(scene, (110, -130, 110), (110, 10, 10), size=(400, 300), error=error)
        loaded.add(frame.color.tobytes())
        x, y, z = np.moveaxis(frame.xyz - (X, Y, 0), -1, 0)
        u, v = x % 60 / 40 * repeats % 1, np.where(y < 0.5, z / 20, y / 30)
        clear = (
            (np.abs(u % 0.5 - 0.25) < 0.1) & (np.abs(v % 0.5 - 0.25) < 0.1) & ((y < 0.5) | (z > 19))
        )
        expected = QUARTERS[(v[clear] < 0.5) * 1, (u[clear] > 0.5) * 1]
        assert clear.sum() > 500
        assert (strong_channels(frame.color[clear]) == (expected > 100)).all(axis=1).mean() > 0.99
    assert len(texels) >= 3
    assert len(loaded) > 1 or side == 64  # which is no sharper than the picture


def test_a_face_larger_than_a_layer_stays_sharp(tmp_path):
    path = textured_halls(tmp_path, 2)
    stripes = np.tile(np.arange(1200) // 3 % 2 * 255, (60, 1)).astype(np.uint8)
    Image.fromarray(stripes).resize((1200, 600)).save(tmp_path / "a.png")
    frame = render(build_city(tmp_path, path)[0], (20, -2, 10), (20, 0, 10))
    x, line = frame.xyz[60, :, 0] - X, frame.color[60, :, 1]
    assert np.isfinite(frame.xyz).all()
    assert np.corrcoef(line, x // 0.1 % 2)[0, 1] > 0.8


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    folder = tmp_path_factory.mktemp("town")
    shapes, heights = random_town(64, 240)
    use = ["home" if shape.centroid.x < X else "shop" for shape in shapes]
    path = write_footprints(folder / "a.gpkg", shapes, height=heights, use=use)
    return build_city(folder, path)[0], shapes, heights


def test_roofs_differ_from_walls_and_from_each_other(town):
    scene, shapes, heights = town
    frame = render(scene, (-150, -190, 230), (0, 0, 0), size=(400, 300))
    points, colors = frame.xyz.reshape(-1, 3), frame.color.reshape(-1, 3)
    roofs, steps = [], []
    for shape, height in zip(shapes, heights, strict=True):
        own = shapely.contains_xy(shape.buffer(0.5), points[:, 0], points[:, 1])
        on_top = points[:, 2] > height - 0.01
        if (own & on_top).sum() > 5 and (own & ~on_top).sum() > 5:
            roofs.append(np.median(colors[own & on_top], axis=0))
            steps.append(np.abs(np.median(colors[own & ~on_top], axis=0) - roofs[-1]).max())
    assert len(np.unique(np.array(roofs) // 8, axis=0)) > 20
    assert np.median(steps) > 15


@pytest.fixture(scope="module")
def slab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("slab")
    shape = shapely.box(X, Y, X + 120, Y + 12)
    return build_city(
        folder, write_footprints(folder / "a.gpkg", [shape], height=[24.6], floors=[8])
    )[0]


def test_a_wall_has_a_row_of_windows_for_each_storey(slab):
    def rows_of_windows(**options):
        frame = render(slab, (60, -24, 12.3), (60, 0, 12.3), size=(80, 400), **options)
        on_wall = (frame.xyz[:, 40, 2] > 0.2) & (frame.xyz[:, 40, 2] < 24.4)
        profile = frame.color[on_wall, :, 0].mean(axis=1)
        wall = np.polyval(np.polyfit(np.arange(len(profile)), profile, 2), np.arange(len(profile)))
        dark = np.convolve(profile < wall - 4, np.ones(9), "same") > 4
        return (np.diff(dark.astype(int)) == 1).sum()

    assert rows_of_windows() == 8
    assert rows_of_windows(look={"city.facades": False}) <= 1


def test_windows_fade_into_their_mean_colour_without_shimmer(slab):
    def wall(renderer, distance, shift=0.0):
        eye = np.array([X + 60 + shift, Y - distance, 12 + shift])
        frame = renderer.render(Camera(eye, np.add(eye, (0, 1, 0))))
        inner = (np.abs(frame.xyz - (X + 60, Y, 13)) < (50, 1, 8)).all(axis=-1)
        return (frame.color[inner] / 255) ** 2.2

    with Renderer(slab, (160, 120), without=PLAIN) as renderer:
        near = wall(renderer, 25)
        assert near.std(axis=0).min() > 0.05
        for distance in (60, 110, 160, 220, 400):
            colors = wall(renderer, distance)
            assert colors.mean(axis=0) == pytest.approx(near.mean(axis=0), rel=0.12)
            if distance > 150:  # a storey is two pixels or less
                means = [wall(renderer, distance, shift).mean() for shift in (0.4, 0.9, 1.5)]
                assert colors.std(axis=0).max() < 0.025
                assert np.ptp(means) < 0.012


def test_colours_follow_the_attribute_and_its_legend(town, tmp_path):
    scene, _ = build_city(tmp_path, town[0].path.with_name("a.gpkg"), color_by="use")
    entries = scene.manifest.representations["city"].info["legend"]["entries"]
    listed = {e["label"]: np.array([*bytes.fromhex(e["color"][1:])]) for e in entries}
    frame = render(scene, (0, -20, 300), (0, 0, 0), size=(240, 180))
    for label, side in (("home", frame.xyz[..., 0] < X), ("shop", frame.xyz[..., 0] > X)):
        assert np.abs(np.median(frame.color[side], axis=0) - listed[label]).max() < 25
    frame.save(tmp_path / "a.png")
    saved = np.array(Image.open(tmp_path / "a.png"))
    assert all((saved[90:, :120] == color).all(axis=-1).sum() > 40 for color in listed.values())


def test_no_light_shows_under_a_building_on_a_slope(tmp_path):
    x, y = np.meshgrid(np.arange(120.0), np.arange(120.0))
    heights = 100 + 0.4 * x + 2 * np.sin(x / 5) * np.sin(y / 7)
    ground = write_raster(tmp_path / "dtm.tif", heights.astype(np.float32), west=X, north=Y + 120)
    shape = shapely.box(X + 40, Y + 40, X + 80, Y + 80)
    scene, _ = build_city(
        tmp_path, write_footprints(tmp_path / "a.gpkg", [shape], height=[20]), ground
    )
    for eye in ((10, 30, 107), (60, 20, 126), (-150, -100, 120)):
        xyz = render(scene, eye, (60, 60, 122), fov=40).xyz
        within = shapely.contains_xy(shape.buffer(-0.5), xyz[..., 0], xyz[..., 1])
        assert shapely.contains_xy(shape.buffer(0.1), xyz[..., 0], xyz[..., 1]).sum() > 100
        assert not (within & (xyz[..., 2] < 140)).any()


def test_the_textured_samples_show_their_photographs(data, tmp_path):
    path = data / "yokosuka/52397519_bldg_6697_op.gml"
    pictures = []
    for theme in (None, "none"):
        scene, _ = build_city(tmp_path / str(theme), {"path": path, "theme": theme})
        with farfield.Renderer(scene, (200, 150), without=PLAIN) as renderer:
            frame = renderer.render(Camera((385_215, 3_902_560, 110), (385_215, 3_902_580, 15)))
        pictures.append(frame.color[np.isfinite(frame.xyz[..., 0])])
    assert (np.abs(pictures[0].astype(int) - pictures[1]).max(axis=1) > 12).mean() > 0.3


@pytest.fixture(scope="module")
def hillside(tmp_path_factory):
    """Dense houses on a slope, drawn without it: one can see under them."""
    folder = tmp_path_factory.mktemp("hillside")
    heights = np.tile(0.1 * np.arange(0, 400, 4, dtype=np.float32), (100, 1))
    ground = write_raster(folder / "dtm.tif", heights, west=X - 200, north=Y + 200, pixel=4)
    shapes, heights = random_town(1200, 380)
    return build_city(folder, write_footprints(folder / "a.gpkg", shapes, height=heights), ground)[
        0
    ]


def test_culling_single_buildings_changes_no_pixel(hillside):
    random, options = np.random.default_rng(0), {"size": (200, 120), "layers": "city"}
    shares = []
    with (
        Renderer(hillside, without=PLAIN, **options) as culling,
        Renderer(hillside, without=f"{PLAIN},occlusion", **options) as plain,
    ):
        for _ in range(24):
            x, y = random.uniform(-220, 220, 2)
            eye = np.array([X + x, Y + y, 20 + 0.1 * x + random.choice([-4, 1.7, 1.7, 12, 30])])
            way = random.normal(0, (1, 1, 0.2)) - np.array([x, y, 0]) / 150
            camera = Camera(eye, eye + way, random.uniform(10, 100))
            culled, whole = culling.render(camera), plain.render(camera)
            assert np.array_equal(culled.xyz, whole.xyz, equal_nan=True)
            assert np.array_equal(culled.color, whole.color)
            shares.append(culled.stats["triangles"] / max(whole.stats["triangles"], 1))
        software = culling._device.software
    assert np.median(shares) < 0.5 or not software


def test_nodes_whose_culled_indices_find_no_room_are_drawn_whole(hillside, monkeypatch):
    view = (-230, 0, 50), (0, 0, 20)
    expected = render(hillside, *view, layers="city")
    monkeypatch.setattr("farfield.render.mesh.draw._MAX_STREAMED", 8000)
    frame = render(hillside, *view, layers="city")
    assert np.array_equal(frame.color, expected.color)


def test_a_city_with_no_terrain_has_a_floor_that_is_no_surface(slab):
    with Renderer(slab, (160, 120), sun=Sun(azimuth=180, elevation=45)) as renderer:
        camera = Camera((X + 60, Y + 5.9, 120), (X + 60, Y + 6, 0))
        frame = renderer.render(camera)
        renderer.restyle({"city.floor": False})
        bare = renderer.render(camera)
    shaded, sunlit = (frame.color[row, 80].astype(int) for row in (45, 75))
    assert np.isnan(frame.xyz[[45, 75], 80]).all()
    assert (shaded < 0.75 * sunlit).all()
    assert np.abs(bare.color[45, 80].astype(int) - bare.color[75, 80]).max() < 5
