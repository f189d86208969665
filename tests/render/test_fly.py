"""A flight's frames overlap each other, and must still be those that `render` draws."""

import json
import threading

import numpy as np
import pytest
from PIL import Image

import farfield
from farfield.errors import FarfieldError, UsageError
from farfield.render import fly, readback
from farfield.render.streaming import Streamer
from tests.support import commands
from tests.support.landscape import glide

SIZE, FRAMES = (96, 54), 6
FLIGHT = farfield.Flight(
    keys=[
        {"time": time, "eye": each.eye, "target": each.target}
        for time, each in enumerate(glide(3, step=(300, 1500, 0)))
    ]
)
CAMERAS = FLIGHT.cameras(FRAMES, 60)


def pictures(folder):
    return [np.asarray(Image.open(path)) for path in sorted(folder.iterdir())]


@pytest.mark.parametrize(
    "options",
    [{}, {"moving": True, "supersample": 2}, {"moving": True, "with_": "smoothing"}],
    ids=str,
)
def test_a_flights_frames_equal_single_frames(ridges, tmp_path, options):
    with farfield.Renderer(ridges, SIZE, **options) as renderer:
        stats = farfield.fly(renderer, FLIGHT, tmp_path, frames=FRAMES)
        singles = [renderer.render(camera) for camera in CAMERAS[::-1]][::-1]
    assert len({single.color.tobytes() for single in singles}) == FRAMES
    assert np.array_equal(pictures(tmp_path), [single.color for single in singles])
    assert all(0 < each["host_ms"] <= each["frame_ms"] for each in stats)


def test_a_flight_in_tiles_equals_one_that_is_drawn_whole(ridges, tmp_path, monkeypatch):
    for name in "whole", "tiles":
        with farfield.Renderer(ridges, (200, 100), moving=True) as renderer:
            farfield.fly(renderer, FLIGHT, tmp_path / name, frames=2)
        monkeypatch.setattr(readback, "tile_size", lambda _: (128, 100))
    difference = np.subtract(pictures(tmp_path / "whole"), pictures(tmp_path / "tiles"), dtype=int)
    assert np.abs(difference).mean() < 0.5


def test_the_renderer_can_be_used_between_a_flights_frames(ridges, tmp_path):
    """The frame that is in flight meanwhile keeps its own pixels."""
    with farfield.Renderer(ridges, SIZE, moving=True, with_="smoothing") as renderer:
        farfield.fly(
            renderer, FLIGHT, tmp_path, frames=FRAMES, progress=lambda *_: renderer.render()
        )
        singles = [renderer.render(camera).color for camera in CAMERAS]
        with pytest.raises(UsageError, match="closed"):
            farfield.fly(renderer, FLIGHT, frames=FRAMES, progress=lambda *_: renderer.close())
    assert np.array_equal(pictures(tmp_path), singles)


def test_a_frame_is_loaded_before_the_last_is_awaited_and_written_elsewhere(
    ridges, tmp_path, monkeypatch
):
    with farfield.Renderer(ridges, SIZE, moving=True, without="occlusion") as renderer:
        renderer.render(CAMERAS[-1])
        busy, writers = [], set()
        complete, files = Streamer.complete, fly.PictureFiles

        def loading(streamer, select):
            result = complete(streamer, select)
            busy.append(renderer._engine.ring[1]._pending)
            return result

        def writing(*arguments):
            writers.add(threading.current_thread())
            return files(*arguments)

        monkeypatch.setattr(Streamer, "complete", loading)
        monkeypatch.setattr(fly, "PictureFiles", writing)
        farfield.fly(renderer, FLIGHT, frames=FRAMES)
        assert busy == [False] + [True] * (FRAMES - 1)
        farfield.fly(renderer, FLIGHT, tmp_path, frames=2)
    assert len(writers - {threading.current_thread()}) == len(writers) == 1


@pytest.mark.parametrize("blocked", [0, FRAMES - 1])
def test_a_picture_that_cannot_be_written_ends_the_flight(ridges, tmp_path, blocked):
    (tmp_path / f"{blocked:05}.png").mkdir()
    with farfield.Renderer(ridges, SIZE, moving=True) as renderer:
        with pytest.raises(FarfieldError, match=f"cannot write .*{blocked:05}.png"):
            farfield.fly(renderer, FLIGHT, tmp_path, frames=FRAMES)
        assert len(farfield.fly(renderer, FLIGHT, frames=2)) == 2


def test_a_film_is_reused_only_on_request_and_then_reports_its_error(ridges, tmp_path):
    keys = [{"time": n, "eye": c.eye, "target": c.target} for n, c in enumerate(glide(2))]
    (path := tmp_path / "path.json").write_text(json.dumps({"keys": keys}))
    flight = "fly", ridges.path, path, "--size", "256x144", "--frames", 4, "-o", tmp_path / "a.mp4"
    assert "earlier frames" not in commands.farfield(*flight).out
    outcome = commands.farfield(*flight, "--with", "sprites", "--stats", tmp_path / "s.json")
    errors = [f["reuse_error_px"] for f in json.loads((tmp_path / "s.json").read_text())["frames"]]
    assert errors[0] == 0 < min(errors[1:]) <= max(errors) <= 1
    assert f"{max(errors):.2f} px in the worst frame" in outcome.out
