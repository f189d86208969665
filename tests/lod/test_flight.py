import tracemalloc

import numpy as np
import pytest

from farfield.errors import FarfieldError
from farfield.lod.flight import Flight


def eyes(keys, frames):
    flight = Flight(keys=[{"time": t, "eye": eye, "target": (0, 900, 0)} for t, eye in keys])
    return np.array([camera.eye for camera in flight.cameras(frames)])


def test_it_passes_through_every_key_with_no_kink():
    keys = [(2, (0, 0, 50)), (3, (80, 10, 70)), (5, (120, 150, 90)), (6, (60, 200, 60))]
    path = eyes(keys, 401)
    assert path[[0, 100, 300, 400]] == pytest.approx(np.array([eye for _, eye in keys]))
    steps = np.diff(path, axis=0)
    assert np.abs(np.diff(steps, axis=0)).max() < 0.04 * np.abs(steps).max()


def test_two_keys_give_a_steady_line():
    assert eyes([(0, (0, 0, 10)), (4, (40, 80, 50))], 5)[1] == pytest.approx([10, 20, 20])


def test_a_dive_stops_at_its_key_and_a_hold_holds():
    path = eyes([(0, (0, 0, 9000)), (1, (50, 0, 2)), (2, (50, 0, 2)), (3, (90, 0, 3))], 301)
    assert path[:, 2].min() == 2
    assert (path[100:201] == (50, 0, 2)).all()


def test_one_key_is_a_still():
    assert (eyes([(1, (1, 2, 3))], 3) == (1, 2, 3)).all()


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ("time = 0\neye = [1, 1, 1]\ntarget = [0, 0, 0]", "key 2 must be later"),
        ("time = 1\neye = [1, 1, 1]\ntarget = [1, 1, 1]", "same point"),
        ("time = 1\neye = [1, 1, 1]\ntraget = [0, 0, 0]", "did you mean 'target'"),
    ],
)
def test_a_bad_path_names_its_file(tmp_path, second, message):
    path = tmp_path / "path.toml"
    path.write_text(f"[[keys]]\ntime = 0\neye = [0, 0, 9]\ntarget = [0, 0, 0]\n[[keys]]\n{second}")
    with pytest.raises(FarfieldError, match=f"path.toml.*{message}"):
        Flight.read(path)


def test_a_long_recording_needs_memory_for_its_frames_only():
    keys = [(step / 5, (step, 0, 50)) for step in range(600)]
    tracemalloc.start()
    try:
        assert len(eyes(keys, 3600)) == 3600
        assert tracemalloc.get_traced_memory()[1] < 20 * 2**20
    finally:
        tracemalloc.stop()
