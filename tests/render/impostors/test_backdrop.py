import math

import numpy as np
import pytest

import farfield
from farfield.render.impostors import backdrop
from tests.support.landscape import camera, colour_outside, inner_sky

SIZE = 320, 180
OPTIONS = {"moving": True, "without": "shadows,sprites"}


def looking(degrees, metres=0.0):
    eye, turn = np.array([3000, 300 + metres, 1100]), math.radians(degrees)
    return camera(eye, eye + np.array([math.sin(turn), math.cos(turn), -0.25]), 50)


def loaded(renderer, cameras):
    for each in cameras:
        while not renderer.render(each, realtime=True).stats["complete"]:
            pass


def streamed(renderer, path):
    loaded(renderer, path[::-8] + path[:1])
    return [renderer.render(each, realtime=True) for each in path]


def has_backdrop(frame):
    return "impostor" in frame.stats["nodes"]


@pytest.fixture
def software(ridges):
    with farfield.Renderer(ridges, SIZE) as renderer:
        if not renderer._engine.device.software:
            pytest.skip("only software drivers take a backdrop")


@pytest.mark.usefixtures("software", "rasteriser")
@pytest.mark.parametrize(("degrees", "metres"), [(0.4, 0), (0.1, 0.3)])
def test_a_slow_camera_gets_a_backdrop_unasked_that_shows_the_same(ridges, degrees, metres):
    path = [looking(degrees * step, metres * step) for step in range(72)]
    with farfield.Renderer(ridges, SIZE, **OPTIONS) as renderer:
        loaded(renderer, [looking(degrees * 140, metres * 140)])
        frames = streamed(renderer, path)
        exact = [renderer.render(frame.camera) for frame in frames[7::8]]
        assert not any(map(has_backdrop, exact))
        assert np.mean(list(map(has_backdrop, frames))) > 0.8
        triangles = [np.mean([f.stats["triangles"] for f in each]) for each in (frames, exact)]
        assert triangles[0] < 0.6 * triangles[1]
        for frame, truth in zip(frames[7::8], exact, strict=True):
            assert 1 < frame.stats["max_error_px"] < 6 or not has_backdrop(frame)
            assert np.percentile(colour_outside(frame.color, truth.color, 2), 99.5) < 16
            assert np.abs(frame.color.mean((0, 1)) - truth.color.mean((0, 1))).max() < 1
            assert inner_sky(frame.xyz).sum() <= inner_sky(truth.xyz).sum()


@pytest.mark.usefixtures("software")
def test_complete_and_resting_frames_owe_nothing_to_a_backdrop(ridges):
    path = [looking(0.4 * step) for step in range(12)]
    with farfield.Renderer(ridges, SIZE, **OPTIONS) as renderer:
        first = renderer.render(path[-1]).color
        loaded(renderer, [looking(30)])
        assert has_backdrop(streamed(renderer, path)[-1])
        assert np.array_equal(renderer.render(path[-1]).color, first)
        assert has_backdrop(streamed(renderer, path)[-1])
        assert not has_backdrop(renderer.render(path[-1], realtime=True))


@pytest.mark.usefixtures("software")
def test_there_is_none_where_it_would_not_pay(ridges, monkeypatch):
    slow, fast = ([looking(0, metres * step) for step in range(10)] for metres in (0.01, 30))
    with farfield.Renderer(ridges, SIZE, **OPTIONS) as renderer:
        assert any(map(has_backdrop, streamed(renderer, slow)))
        assert not any(map(has_backdrop, streamed(renderer, fast)))
        monkeypatch.setattr(backdrop, "PIXELS_A_TRIANGLE", 0.01)  # as if the scene were light
        assert not any(map(has_backdrop, streamed(renderer, slow)))
    for without in "shadows", "shadows,sprites,impostors":
        monkeypatch.undo()
        with farfield.Renderer(ridges, SIZE, moving=True, without=without) as renderer:
            assert not any(map(has_backdrop, streamed(renderer, slow)))
