"""`quality="print"` against ray casts and closed forms, and `quality="draft"`."""

import numpy as np
import pytest
import shapely
from PIL import Image
from scipy import ndimage

import farfield
from farfield.errors import UsageError
from farfield.render.print_quality.sampling import SUN_RADIUS
from tests.support import cities, commands
from tests.support.everything import FIRST_FORMAT
from tests.support.gpus import pretend_gpu, recycle_memory
from tests.support.landscape import SOUTH, WEST, camera
from tests.support.rasters import write_raster
from tests.support.terrain import build_terrain

SIZE = 160, 120
SPACING, SIDE = 10.0, 120
DUSK = farfield.Sun(elevation=-0.7)
"""Only the sky gives light."""
OVER_THE_GORGES = camera((600, -100, 1500), (600, 560, 100), 40)
COURT, COURT_HEIGHT = 40.0, 30.0


def gorge_heights():
    """South row first."""
    y, x = np.mgrid[:SIDE, :SIDE]
    return np.float32(150 + 110 * np.sin(x / 7 + np.sin(y / 17)) + 40 * np.sin(y / 9))


@pytest.fixture(scope="module")
def gorges(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gorges")
    place = {"west": WEST, "north": SOUTH + SIDE * SPACING, "pixel": SPACING, "crs": "EPSG:32632"}
    dem = write_raster(folder / "dem.tif", gorge_heights()[::-1], **place)
    grey = write_raster(folder / "grey.tif", np.full((SIDE, SIDE, 3), 132, np.uint8), **place)
    return build_terrain(folder, dem, grey)[0]


@pytest.fixture(scope="module")
def courtyard(tmp_path_factory):
    """With no terrain, it stands on the floor."""
    folder, half = tmp_path_factory.mktemp("courtyard"), COURT / 2
    ring = shapely.Point(cities.X, cities.Y).buffer(half + 8, cap_style="square")
    ring -= shapely.Point(cities.X, cities.Y).buffer(half, cap_style="square")
    path = cities.write_footprints(folder / "court.gpkg", [ring], height=[COURT_HEIGHT])
    return cities.build_city(folder, {"path": path, "height": "height"}, facades=False)[0]


def render(scene, seen, quality="print", size=SIZE, **options):
    options = {"without": "atmosphere"} | options
    with farfield.Renderer(scene, size, quality=quality, **options) as renderer:
        return renderer.render(seen)


def light(frame):
    """Linear, of the blue channel, in which the sky is brightest."""
    return ((frame.color[..., 2] / 255 + 0.055) / 1.055) ** 2.4


def traced_sky_share(heights, points, normals, rays=96):
    """The cosine-weighted share of rays above the horizon that leave the grid unblocked."""
    random = np.random.default_rng(0)
    cells = ((points[:, 1::-1] - (SOUTH, WEST)) / SPACING - 0.5).T
    start = ndimage.map_coordinates(heights, cells, order=1, mode="nearest") + 0.5
    open_, all_ = np.zeros((2, len(points)))
    for up in (np.arange(rays) + 0.5) / rays:
        around = random.uniform(0, 2 * np.pi, len(points))
        level = np.array([np.sin(around), np.cos(around)]) * np.sqrt(1 - up**2)
        steps = np.arange(1, SIDE)[:, None]
        met = ndimage.map_coordinates(heights, cells[:, None] + steps * level[:, None], order=1)
        clear = (met < start + steps * SPACING * up).all(axis=0)
        cosine = np.maximum((normals[:, 1::-1].T * level).sum(axis=0) + normals[:, 2] * up, 0)
        open_, all_ = open_ + cosine * clear, all_ + cosine
    return open_ / all_


@pytest.mark.parametrize("exaggeration", [1, 0.5])
def test_valleys_get_the_sky_light_that_a_ray_cast_gives(gorges, exaggeration):
    options = {"sun": DUSK, "exaggeration": exaggeration}
    printed, plain = (render(gorges, OVER_THE_GORGES, q, **options) for q in ("print", "draft"))
    chosen = ndimage.binary_erosion(np.isfinite(plain.depth), iterations=3)
    chosen[::2], chosen[:, np.arange(SIZE[0]) % 4 > 0] = False, False
    normals = plain.normal[chosen] * (exaggeration, exaggeration, 1)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    traced = traced_sky_share(gorge_heights() * exaggeration, plain.xyz[chosen], normals)
    guessed = 0.55 + 0.45 * plain.normal[chosen][:, 2]  # what other qualities take
    drawn = (light(printed) / light(plain))[chosen] * guessed
    error, before = (np.abs(each - traced).mean() for each in (drawn, guessed))
    assert error < 0.05
    assert error < 0.6 * before
    assert np.corrcoef(drawn, traced)[0, 1] > 0.8


def test_a_courtyard_sees_the_sky_through_its_opening(courtyard):
    seen = farfield.Camera((cities.X, cities.Y - 1, 220), (cities.X, cities.Y, 0), 20)
    printed, plain = (render(courtyard, seen, q, sun=DUSK) for q in ("print", "draft"))
    # The form factor of a square from a point under its middle.
    reach = COURT / 2 / np.hypot(COURT / 2, COURT_HEIGHT)
    share = 4 / np.pi * reach * np.arctan(reach)
    middle = np.s_[54:66, 74:86]
    assert (light(printed) / light(plain))[middle].mean() == pytest.approx(share, abs=0.08)


def test_a_shadow_has_the_penumbra_of_the_suns_disc(courtyard):
    sun, foot = farfield.Sun(azimuth=270, elevation=20), cities.X + COURT / 2 + 8
    edge = foot + COURT_HEIGHT / np.tan(np.radians(20))
    seen = farfield.Camera((edge, cities.Y - 0.01, 30), (edge, cities.Y, 0), 20)
    metres = 60 * np.tan(np.radians(10)) / SIZE[1]
    plain = light(render(courtyard, seen, "normal", sun=farfield.Sun(azimuth=90, elevation=20)))

    def middle_and_width(quality):
        profile = (light(render(courtyard, seen, quality, sun=sun)) / plain).mean(axis=0)
        lit = (profile - profile[:8].mean()) / (profile[-8:].mean() - profile[:8].mean())
        return (0.5 - lit.mean()) * SIZE[0] * metres, np.sum(np.abs(lit - 0.5) < 0.4) * metres

    # Four fifths of a disc lie within 0.69 of its radius from a line through its middle.
    expected = 2 * 0.69 * SUN_RADIUS * COURT_HEIGHT / np.sin(np.radians(20)) ** 2
    middle, width = middle_and_width("print")
    assert abs(middle) < 0.5
    assert width == pytest.approx(expected, rel=0.25)
    assert middle_and_width("normal")[1] < expected / 4


def test_edges_are_as_smooth_as_with_many_samples(courtyard):
    seen = farfield.Camera((cities.X + 70, cities.Y - 90, 60), (cities.X, cities.Y, 15), 40)
    truth, printed, plain = (
        render(courtyard, seen, quality, supersample=samples, without="shadows").color.astype(int)
        for quality, samples in (("normal", 6), ("print", 1), ("normal", 1))
    )
    assert np.mean(np.abs(printed - truth) > 12) < 0.2 * np.mean(np.abs(plain - truth) > 12)


def test_a_print_repeats_and_has_the_arrays_of_a_normal_frame(gorges, rasteriser, monkeypatch):
    first, normal = (render(gorges, OVER_THE_GORGES, q) for q in ("print", "normal"))
    recycle_memory(monkeypatch)
    with farfield.Renderer(gorges, SIZE, quality="print", without="atmosphere") as renderer:
        renderer.render(camera((100, 100, 400), (600, 600, 100)))
        again = renderer.render(OVER_THE_GORGES)
        for name in "xyz", "normal", "layer":
            assert np.array_equal(getattr(again, name), getattr(normal, name), equal_nan=True)
    assert np.array_equal(first.color, again.color)


@pytest.mark.parametrize("supersample", [1, 2])
def test_a_poster_has_no_seams(gorges, monkeypatch, supersample):
    options = {"size": (201, 131), "supersample": supersample, "sun": farfield.Sun(elevation=15)}
    whole = render(gorges, OVER_THE_GORGES, **options)
    monkeypatch.setattr("farfield.render.readback.tile_size", lambda _engine: (140, 100))
    tiled = render(gorges, OVER_THE_GORGES, **options)
    difference = np.abs(tiled.color.astype(int) - whole.color).max(axis=2)
    assert np.mean(difference > 2) < 0.002


def test_every_kind_prints_on_a_gpus_paths_within_the_budget(monkeypatch):
    pretend_gpu(monkeypatch)
    scene = farfield.open(FIRST_FORMAT)
    west, south, low = scene.bounds[:3]
    seen = farfield.Camera((west + 20, south - 40, low + 60), (west + 50, south + 50, low))
    printed, normal = (render(scene, seen, q, (96, 64), memory="64M") for q in ("print", "normal"))
    assert printed.stats["reserved_bytes"] <= 64 << 20
    assert printed.stats["nodes"] == normal.stats["nodes"]
    assert printed.color.mean() == pytest.approx(normal.color.mean(), rel=0.05)


def test_flights_and_the_notebook_print_as_stills_do(gorges, tmp_path):
    still = render(gorges, OVER_THE_GORGES, without=()).color
    flight = farfield.Flight.orbit(OVER_THE_GORGES)
    with farfield.Renderer(gorges, SIZE, quality="print", moving=True) as renderer:
        farfield.fly(renderer, flight, tmp_path, frames=2, fov=40)
        with pytest.raises(UsageError, match="cannot be realtime"):
            farfield.fly(renderer, flight, frames=2, realtime=True)
    widget = farfield.Widget(gorges, OVER_THE_GORGES, SIZE, quality="print")
    pictures = Image.open(tmp_path / "00000.png"), widget.get_frame()
    screenshot = widget._state.viewport.still(OVER_THE_GORGES)
    widget.close()
    for picture in (*pictures, screenshot):
        assert np.mean(np.abs(np.asarray(picture, int) - still) > 2) < 0.002


def test_a_draft_has_no_shadows_and_a_wrong_quality_is_named(gorges, tmp_path):
    draft = render(gorges, OVER_THE_GORGES, "draft")
    plain = render(gorges, OVER_THE_GORGES, "normal", without="shadows,atmosphere")
    assert np.array_equal(draft.color, plain.color)
    result = commands.farfield(
        "render", gorges.path, "--quality", "prnit", "-o", tmp_path / "a.png"
    )
    assert result.status
    assert "no quality 'prnit'; did you mean" in result.err
