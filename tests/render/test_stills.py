"""Posters, maps, cameras on the globe, the sea, exaggeration, curvature and ambient occlusion."""

import json

import numpy as np
import pyproj
import pytest
import rasterio
from scipy import ndimage

import farfield
from farfield.errors import UsageError
from farfield.lod.camera import EARTH_RADIUS
from tests.support import commands
from tests.support.landscape import SOUTH, SPACING, WEST, WIDTH, camera, glide, ridge_heights
from tests.support.levels import mean_light, zoomed

SIZE = 192, 108


def render(scene, seen, size=SIZE, **options):
    with farfield.Renderer(scene, size, **options) as renderer:
        return renderer.render(seen)


def height_errors(xyz):
    points = xyz[~np.isnan(xyz[..., 0])]
    places = (points[:, 1::-1] - (SOUTH, WEST)).T / SPACING - 0.5
    return points[:, 2] - ndimage.map_coordinates(ridge_heights(), places, order=1, mode="nearest")


def from_arrays(folder, heights, spacing):
    transform = spacing, 0, WEST, 0, -spacing, SOUTH + spacing * len(heights)
    declaration = farfield.Declaration(
        scene={"name": "<b>mine</b>"},
        datasets={"dem": farfield.from_array(heights, transform, 32632)},
        representations={"ground": {"kind": "terrain", "elevation": "dem"}},
    )
    return farfield.build(declaration, output=folder / "scene.h5", jobs=1)


@pytest.mark.parametrize("supersample", [1, 2])
def test_a_tiled_poster_equals_the_untiled_picture(ridges, monkeypatch, supersample):
    seen, size = camera((3000, 900, 760), (3200, 1900, 600)), (300, 200)
    options = {"supersample": supersample, "sun": farfield.Sun(elevation=12), "sea_level": 520}
    whole = render(ridges, seen, size, **options)
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (160, 128))
    tiled = render(ridges, seen, size, **options)
    assert tiled.stats["triangles"] > whole.stats["triangles"]
    # Each tile snaps vertices to its own grid of 1/256 pixel, so an edge can pass a centre.
    difference = np.abs(tiled.color.astype(int) - whole.color).max(axis=2)
    assert np.mean(difference > 2) < 0.002
    assert np.nanpercentile(np.abs(tiled.xyz - whole.xyz), 99) < 0.2


def test_a_poster_says_so_when_the_budget_coarsened_only_its_first_tiles(ridges, monkeypatch):
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (160, 108))
    over_the_east_edge = camera((WIDTH, 3000, 1500), (WIDTH, 3001, 0))
    frame = render(
        ridges, over_the_east_edge, (440, 108), error=0.01, memory="7M", without="shadows"
    )
    assert frame.stats["max_error_px"] > 0.01
    assert frame.stats["over_budget"]


def test_a_picture_wider_than_the_device_allows_is_drawn(ridges):
    seen = camera((3000, 2500, 1500), (3000, 3000, 600), fov=0.1)
    frame = render(ridges, seen, (17_000, 20), without="shadows")
    assert frame.color.shape == (20, 17_000, 3)
    assert not np.isnan(frame.xyz).any()
    assert np.abs(height_errors(frame.xyz)).max() < 3


def test_a_map_is_a_geotiff_that_lies_on_its_source(ridges, tmp_path):
    plain = "--without", "shadows", "--sun", "0,90", "--size", "400x256"
    outcome = commands.farfield("render", ridges.path, "--map", "-o", tmp_path / "map.tif", *plain)
    assert outcome.status == 0, outcome.err
    with (
        rasterio.open(tmp_path / "map.tif") as made,
        rasterio.open(ridges.path.with_name("photo.tif")) as source,
    ):
        assert made.crs == source.crs
        assert made.res == pytest.approx([(WIDTH - SPACING) / 256] * 2, rel=1e-3)
        picture = made.read()
        rows, columns = np.nonzero(picture[3])
        assert len(rows) == pytest.approx(256**2, rel=0.02)
        x, y = map(np.array, made.xy(rows, columns))
        photo = ndimage.uniform_filter(source.read(1).astype(float), 3)

        def agreement(east, north):
            across, down = (x + east - WEST) / SPACING, (SOUTH + WIDTH - y - north) / SPACING
            expected = ndimage.map_coordinates(photo, [down - 0.5, across - 0.5], order=1)
            return np.corrcoef(expected, picture[0][rows, columns])[0, 1]

        assert agreement(0, 0) > 0.8
        assert all(
            agreement(0, 0) > agreement(*shift) for shift in ((9, 0), (-9, 0), (0, 9), (0, -9))
        )


def test_a_camera_on_the_globe_looks_along_its_true_heading(ridges):
    to_globe = pyproj.Transformer.from_crs(ridges.crs, "EPSG:4326", always_xy=True)
    seen = farfield.camera_at(ridges, 11.5, 54.1, 2000, heading=70, pitch=-30)
    assert to_globe.transform(*seen.eye[:2]) == pytest.approx((11.5, 54.1))
    bearing, _, level = pyproj.Geod(ellps="WGS84").inv(
        11.5, 54.1, *to_globe.transform(*seen.target[:2])
    )
    assert bearing == pytest.approx(70, abs=0.02)
    assert (seen.target[2] - 2000) / level == pytest.approx(-np.tan(np.radians(30)), rel=1e-3)
    with pytest.raises(UsageError, match="longitude comes first"):
        farfield.camera_at(ridges, 35.4, 138.7, 100)


def test_exaggeration_stretches_the_picture_and_leaves_xyz_true(ridges, tmp_path):
    seen = glide(1)[0]
    stretched = render(ridges, seen, exaggeration=3, without="shadows")
    tall = from_arrays(tmp_path, 3 * ridge_heights()[::-1], SPACING)
    lifted = farfield.Camera(*(np.multiply(point, (1, 1, 3)) for point in (seen.eye, seen.target)))
    expected = render(tall, lifted, without="shadows").xyz / (1, 1, 3)
    assert np.mean(np.isnan(expected) != np.isnan(stretched.xyz)) < 0.005
    assert np.nanmedian(np.linalg.norm(expected - stretched.xyz, axis=2)) < 3
    # The pixel of error that is allowed holds for the stretched heights.
    focal = SIZE[1] / 2 / np.tan(np.radians(seen.fov) / 2)
    offsets = (stretched.xyz - seen.eye)[~np.isnan(stretched.xyz[..., 0])] * (1, 1, 3)
    assert (
        np.max(3 * np.abs(height_errors(stretched.xyz)) / np.linalg.norm(offsets, axis=1)) * focal
        < 1
    )
    finer = render(ridges, seen, exaggeration=3, error=0.3, without="shadows")
    assert np.median(np.abs(height_errors(finer.xyz))) < 1


def test_curvature_hides_what_lies_beyond_the_horizon(ridges):
    seen = camera((0, 0, 1400), (-1000, 0, 1400), fov=6)
    frame = render(ridges, seen, (32, 400), sea_level=1000, curvature=True, without="shadows")
    reach = np.nanmax(np.linalg.norm(frame.xyz[..., :2] - seen.eye[:2], axis=2))
    horizon = np.sqrt(2 * EARTH_RADIUS * 400)
    assert 0.8 * horizon < reach < horizon
    first_row = np.argmax(~np.isnan(frame.xyz[:, 16, 0]))
    assert first_row == pytest.approx(
        200 + 200 / np.tan(np.radians(3)) * horizon / EARTH_RADIUS, abs=1
    )
    assert np.nanmax(np.abs(frame.xyz[..., 2] - 1000)) < 3
    curved = render(ridges, glide(1)[0], curvature=True, error=0.2, without="shadows")
    assert abs(np.median(height_errors(curved.xyz))) < 0.3


def test_the_sea_covers_what_lies_below_it(ridges):
    dry, wet = (
        render(ridges, glide(1)[0], sea_level=level, without="shadows") for level in (None, 600)
    )
    low, high = dry.xyz[..., 2] < 595, dry.xyz[..., 2] > 605
    assert min(low.mean(), high.mean()) > 0.03
    assert wet.xyz[low][:, 2] == pytest.approx(600, abs=8)
    assert np.array_equal(wet.color[high], dry.color[high])
    assert (wet.color[low][:, 2] > wet.color[low][:, 0]).all()


def test_ambient_occlusion_darkens_the_foot_of_a_wall_and_not_the_open_ground(tmp_path):
    heights = np.zeros((120, 120))
    heights[:40] = 12
    scene, seen = from_arrays(tmp_path, heights, 0.5), camera((30, 10, 20), (30, 40, 0))
    lit, plain = (render(scene, seen, with_=on, without="shadows") for on in ("ambient", ""))
    kept = lit.color.sum(axis=2) / plain.color.sum(axis=2)
    from_wall, on_ground = SOUTH + 39.75 - lit.xyz[..., 1], lit.xyz[..., 2] < 0.1
    assert kept[on_ground & (from_wall < 0.6)].mean() < 0.93
    assert kept[on_ground & (from_wall > 6)].min() > 0.99


def test_ambient_occlusion_is_as_dark_at_a_picture_s_edge_as_inside_a_larger_one(tmp_path):
    scene = from_arrays(
        tmp_path, np.random.default_rng(0).random((40, 40)).repeat(4, 0).repeat(4, 1) * 9, 1
    )
    middle, light = np.array([WEST + 80, SOUTH + 80, 4]), []
    for margin in 0, 32:
        size = 96 + 2 * margin, 96 + 2 * margin
        seen = zoomed(middle, 80, 2000, 0.5, size)
        picture = render(scene, seen, size, with_="ambient", without="shadows").color
        inner = picture[margin : margin + 96, margin : margin + 96]
        light.append(mean_light(inner[np.pad(np.zeros((84, 84), bool), 6, constant_values=True)]))
    assert light[0] == pytest.approx(light[1], rel=0.04)


def test_an_orbit_goes_once_round_its_target(ridges, tmp_path):
    seen = glide(1)[0]
    eyes = np.array([each.eye for each in farfield.Flight.orbit(seen).cameras(101)]) - seen.target
    assert np.linalg.norm(eyes[:, :2], axis=1) == pytest.approx(2500, rel=1e-4)
    assert np.unwrap(np.arctan2(eyes[:, 1], eyes[:, 0])) == pytest.approx(
        np.linspace(-0.5, 1.5, 101) * np.pi, abs=1e-3
    )
    stats = tmp_path / "stats.json"
    outcome = commands.farfield(
        "fly", ridges.path, "--orbit", "--frames", 3, "--size", "32x32", "--stats", stats
    )
    assert outcome.status == 0, outcome.err
    assert len(json.loads(stats.read_text())["frames"]) == 3


def test_arrays_are_datasets_and_scenes_show_themselves_as_text(tmp_path):
    heights = np.ma.masked_equal([[5, 6, 7], [1, 2, 3], [0, 0, -1]], -1)
    scene = from_arrays(tmp_path, heights, 10)
    assert scene.bounds == pytest.approx(
        (WEST + 5, SOUTH + 5, 0, WEST + 25, SOUTH + 25, 7), abs=0.3
    )
    assert "&lt;b&gt;mine" in scene._repr_html_()
    assert render(scene, None)._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(UsageError, match="rows, columns"):
        farfield.from_array([1, 2, 3], (1, 0, 0, 0, -1, 0))


def test_smoothing_brings_the_skyline_closer_to_a_supersampled_one(ridges):
    seen = camera((3000, 900, 760), (3200, 1900, 600))
    plain, smooth, fine = (
        render(ridges, seen, without="shadows,atmosphere", **options)
        for options in ({}, {"with_": "smoothing"}, {"supersample": 4, "error": 4})
    )
    sky = np.isnan(plain.xyz[..., 0])
    skyline = ndimage.binary_dilation(sky) & ndimage.binary_dilation(~sky)
    before, after = (
        np.std(each.color[skyline] - fine.color[skyline].astype(int)) for each in (plain, smooth)
    )
    assert after < 0.85 * before
    open_sky = ndimage.binary_erosion(sky, iterations=3)
    assert np.abs(smooth.color.astype(int) - plain.color)[open_sky].max() <= 1
    assert np.array_equal(smooth.xyz, plain.xyz, equal_nan=True)


def test_clouds_change_the_sky_alone(ridges):
    seen = camera((3000, 900, 760), (3200, 1900, 900))
    clear, cloudy = (render(ridges, seen, without="shadows", with_=name) for name in ("", "clouds"))
    changed = np.abs(clear.color.astype(int) - cloudy.color).max(axis=2) > 1
    sky = np.isnan(clear.xyz[..., 0])
    assert 0.1 < changed[sky].mean() < 0.8 and not changed[~sky].any()
