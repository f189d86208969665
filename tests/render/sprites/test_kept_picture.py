import flip_evaluator
import numpy as np
import pytest
from PIL import Image

import farfield
from farfield.lod.camera import perspective
from farfield.render.compositor import MOST_LOADING_FRAMES
from farfield.render.sprites.kept_picture import MARGIN
from farfield.vk.memory import Buffer
from tests.support.everything import DRAWN, camera_on, catalog_with, options_for
from tests.support.landscape import camera, colour_outside, glide
from tests.support.windows import wait_until

SIZE = 250, 141
PLAIN = {"without": "shadows,atmosphere"}
PATHS = {
    "forward": glide(5, step=(4, 20, 0)),
    "backward": glide(5, step=(0, -20, 3)),
    "sideways": glide(5, step=(20, 0, 0), height=950),
    "turning": [camera((3000, 300, 1100), (3000 + 150 * n, 2800, 600)) for n in range(5)],
}
STRIPS = 6
MARK = 0xFF << 16
"""A blue that the ridges do not have."""


def flip(reference, frame):
    return flip_evaluator.evaluate(reference.color / 255, frame.color / 255, "LDR")[1]


def sliding(seen, share, frames):
    """Sideways, by a share of the distance to the target in each frame."""
    x, y, _ = np.subtract(seen.target, seen.eye) * share
    steps = (np.array([y, -x, 0]) * n for n in range(frames))
    return [farfield.Camera(seen.eye + step, seen.target + step, seen.fov) for step in steps]


def load(renderer, seen):
    wait_until(lambda: renderer.render(seen, realtime=True).stats["complete"])


def kept_colours(renderer, new=None):
    """The samples' colours without the margins, after replacing them with `new`."""
    sprite = renderer._readback.compositor.sprite
    kept, (width, height) = sprite._samples[1], sprite.size
    host, whole = Buffer(renderer._device, kept.size, "read"), [(0, 0, kept.size)]

    def copy(source, target):
        commands = renderer._engine.begin()
        commands.order()
        commands.copy_to_buffer(source, target, whole)
        commands.order()
        commands.finish()

    copy(kept, host)
    words = host.read().view(np.uint32).reshape(height, width, 2)
    shown = words[MARGIN : MARGIN + SIZE[1], MARGIN : MARGIN + SIZE[0], 0]
    if new is not None:
        shown[:] = new
        copy(host, kept)
    return shown & 0xFFFFFF


@pytest.mark.parametrize("name", PATHS)
def test_samples_lie_as_far_from_their_places_as_is_reported(ridges, name):
    """The first frame's samples get colours that spell out their pixels, and are followed."""
    first, *later = PATHS[name]
    rows, columns = np.mgrid[: SIZE[1], : SIZE[0]]
    with farfield.Renderer(ridges, SIZE, with_="sprites", **PLAIN) as renderer:
        points = renderer.render(first).xyz
        kept_colours(renderer, MARK | rows << 8 | columns)
        frames = [renderer.render(each) for each in later]
        colours, last = kept_colours(renderer), frames[-1]
        exact_depth = last.depth
    followed = points[np.minimum(colours >> 8 & 255, SIZE[1] - 1), np.minimum(colours & 255, 249)]
    old = (colours & MARK == MARK) & np.isfinite(followed[..., 0])
    x, y, ahead = perspective(later[-1], SIZE).project(followed[old]).T
    shifts = np.hypot(x - 0.5 - columns[old], y - 0.5 - rows[old])
    assert old.sum() > 2000
    assert np.sqrt(np.mean(shifts**2)) <= 1 and np.percentile(shifts, 95) < 1.5
    assert np.sqrt(np.sum(shifts**2) / old.size) <= 1.1 * last.stats["reuse_error_px"] <= 1.1
    assert (np.abs(ahead / exact_depth[old] - 1) < 0.1).mean() > 0.93  # none that is hidden now
    assert all(each.stats["reused"] > 0.3 and not each.stats["keyframe"] for each in frames)


@pytest.mark.parametrize("degrees", [-0.5, 0.5])
def test_no_sample_slips_between_the_strips_of_a_pan(ridges, degrees):
    turns = np.radians(degrees) * np.arange(2 * STRIPS + 4)
    path = [camera((3000, 300, 1100), (3000 + 2500 * np.tan(t), 2800, 600)) for t in turns]
    with farfield.Renderer(ridges, SIZE, with_="sprites", **PLAIN) as renderer:
        for number, each in enumerate(path):
            assert renderer.render(each).stats["keyframe"] == (number == 0)
            if number == STRIPS + 2:
                kept_colours(renderer, MARK)
        renderer.render(camera((3000, 300, 1100), (3000 + 2500 * np.tan(turns[-1]), 2800, 600.1)))
        assert not (kept_colours(renderer) == MARK).any()


@pytest.mark.parametrize("metres", [-2000, 2000])
def test_haze_follows_the_distance_of_reused_samples(ridges, metres):
    """From far off, with a lens that makes up for the distance, so that little else changes."""
    distances = 20_000 + metres * np.arange(3)
    path = [camera((3000, 3000 - d, 2500), (3000, 3000, 600), 30_000 / d) for d in distances]
    with farfield.Renderer(ridges, SIZE, with_="sprites", without="shadows", error=4) as renderer:
        first, _, reused = (renderer.render(each) for each in path)
        exact = renderer.render(path[-1])
    stale, followed, right = (each.color.mean((0, 1)) for each in (first, reused, exact))
    assert reused.stats["reused"] > 0.7
    assert np.abs(followed - right).mean() < 1 and np.abs(stale - right).mean() > 3


@pytest.mark.parametrize("name", DRAWN)
def test_every_kind_is_reused(name, request):
    path, options = sliding(camera_on(name), 0.01, 4), options_for(name)
    forced = options.get("with_", ())
    options["with_"] = ["sprites", *(forced.split(",") if isinstance(forced, str) else forced)]
    with farfield.Renderer(farfield.open(catalog_with(name, request)), SIZE, **options) as renderer:
        first, *_, reused = (renderer.render(each) for each in path)
        exact = renderer.render(path[-1])
    assert reused.stats["reused"] > 0.5 and not exact.stats["reused"]
    assert reused.stats["nodes"].keys() >= exact.stats["nodes"].keys()
    assert flip(exact, reused) < 0.5 * flip(exact, first)


@pytest.mark.usefixtures("rasteriser")
@pytest.mark.parametrize(
    "options", [{}, {"supersample": 2}, {"exaggeration": 2, "curvature": True}], ids=str
)
def test_patches_match_the_complete_frame_and_rest_gives_it_exactly(ridges, options):
    path = glide(STRIPS + 2, step=(0.001, 0, 0))
    options = options | {"sun": farfield.Sun(azimuth=170, elevation=9)}
    with farfield.Renderer(ridges, SIZE, with_="sprites", **options) as renderer:
        *_, reused = (renderer.render(each) for each in path)
        resting, points = renderer.render(path[-1]), reused.xyz
    with farfield.Renderer(ridges, SIZE, **options) as renderer:
        exact = renderer.render(path[-1])
    assert reused.stats["reused"] > 0.7
    assert (np.abs(reused.color.astype(int) - exact.color).max(axis=2) > 8).mean() < 0.01
    assert np.array_equal(resting.color, exact.color)
    assert np.array_equal(points, exact.xyz, equal_nan=True)


def test_a_fast_turn_leaves_no_smear_and_a_jump_or_a_new_look_is_drawn_whole(ridges):
    path = [camera((3000, 300, 1100), (3000 + 900 * n, 2800, 300)) for n in range(3)]
    with farfield.Renderer(ridges, SIZE, with_="sprites", **PLAIN) as renderer:
        *_, turned = (renderer.render(each) for each in path)
        exact = renderer.render(path[-1])
        jumped = renderer.render(camera((500, 5000, 2000), (3000, 3000, 600)))
        renderer.restyle({})
        restyled = renderer.render(camera((501, 5000, 2000), (3000, 3000, 600)))
    assert 0 < turned.stats["reused"] < 1 - 1.5 / STRIPS
    assert (colour_outside(turned.color, exact.color, 1) > 12).mean() < 0.01
    assert jumped.stats["keyframe"] and restyled.stats["keyframe"]


@pytest.mark.parametrize(
    ("options", "realtime", "reused"),
    [
        ({"moving": True}, True, True),
        ({"moving": True}, False, False),
        ({"moving": True, "without": "sprites"}, True, False),
        ({}, True, False),
    ],
    ids=str,
)
def test_unasked_only_a_streamed_flight_is_reused(ridges, options, realtime, reused):
    with farfield.Renderer(ridges, SIZE, **options) as renderer:
        load(renderer, glide(1)[0])
        *_, last = (renderer.render(each, realtime=realtime) for each in glide(3))
        assert bool(last.stats["reused"]) == (reused and renderer._device.software)


def test_a_flight_writes_the_reused_frames_with_smoothing_too(ridges, tmp_path):
    ends = enumerate(glide(2, step=(4, 20, 0)))
    flight = farfield.Flight(keys=[{"time": n, "eye": c.eye, "target": c.target} for n, c in ends])
    pictures = []
    for name in "sprites,smoothing", "smoothing":
        with farfield.Renderer(ridges, SIZE, with_=name, **PLAIN) as renderer:
            stats = farfield.fly(renderer, flight, tmp_path / name, frames=3)
        assert bool(stats[-1]["reused"]) == ("sprites" in name)
        pictures.append(np.asarray(Image.open(tmp_path / name / "00002.png")))
    assert (colour_outside(*pictures, 1) > 12).mean() < 0.01


@pytest.mark.parametrize("size", [SIZE, (250, 1040)], ids=str)
def test_eye_dome_lighting_has_no_seams_between_patches(size, request):
    """The taller picture is just too low for a wider dome, and its margins would make it so."""
    path, options = sliding(camera_on("points"), 1e-7, STRIPS + 2), options_for("points")
    options |= PLAIN | {"with_": "sprites", "look": {"points.eye_dome": 1.0}}
    with farfield.Renderer(
        farfield.open(catalog_with("points", request)), size, **options
    ) as renderer:
        *_, reused = (renderer.render(each) for each in path)
        exact = renderer.render(path[-1])
    assert reused.stats["reused"] > 0.5
    # At the picture's edges a patch sees further than a complete frame does.
    differences = np.abs(reused.color.astype(int) - exact.color).max(axis=2)[4:-4, 4:-4]
    assert (differences > 4).mean() < 3e-4


def test_a_picture_that_is_still_loading_is_not_reused_unless_it_stays_so(ridges, monkeypatch):
    first, *path = glide(MOST_LOADING_FRAMES + 3, step=(1, 0, 0))
    with farfield.Renderer(ridges, SIZE, with_="sprites", **PLAIN) as renderer:
        assert renderer.render(first, realtime=True).stats["max_error_px"] > 2
        monkeypatch.setattr("farfield.lod.selector.Selector.request", lambda *_: None)
        monkeypatch.setattr("farfield.render.uploads.Uploader.receive", lambda *_, **__: None)
        whole = [renderer.render(each, realtime=True).stats["keyframe"] for each in path]
    assert whole == [True] * MOST_LOADING_FRAMES + [False] * 2
