import math

import numpy as np
import pytest

from farfield import Camera, FarfieldError, Flight
from farfield.viewer.bookmarks import Bookmarks, Recording, flight_text, write_new


def circling(time):
    return Camera((100 * math.cos(time), 100 * math.sin(time), 50), (0, 0, 0))


def test_a_recording_follows_the_way_and_shortens_pauses(tmp_path):
    recording = Recording(circling(0), 0)
    for now in np.arange(1, 60 * 34) / 60:  # rest 5 s, go 2 s, rest 20 s, go 2 s, rest 5 s
        recording.observe(circling(np.interp(now, (5, 7, 27, 29), (0, 2, 2, 4))), now)
    (tmp_path / "path.toml").write_text(flight_text(recording.flight()))
    flight = Flight.read(tmp_path / "path.toml")
    assert flight.duration == pytest.approx(5, abs=0.15)
    eyes = np.array([camera.eye for camera in flight.cameras(500)])
    assert np.hypot(eyes[:, 0], eyes[:, 1]) == pytest.approx(100, abs=0.5)
    assert eyes[[0, 250, -1]] == pytest.approx(
        np.array([circling(t).eye for t in (0, 2, 4)]), abs=0.01
    )


def test_a_recording_of_nothing_is_a_valid_path():
    assert len(Recording(circling(0), 0).flight().keys) == 1


def test_two_viewers_share_bookmarks(tmp_path):
    one, other = Bookmarks(tmp_path / "a.h5"), Bookmarks(tmp_path / "a.h5")
    one.add(circling(0))
    other.add(circling(1))
    one.add(circling(2), '富士 "top"')
    other.remove("View 1")
    assert [each.name for each in one.read()] == ["View 2", '富士 "top"']
    assert one.listed[1].eye == pytest.approx(circling(2).eye, abs=1e-4)


def test_a_damaged_file_of_bookmarks_is_named_and_kept(tmp_path):
    (path := tmp_path / "a.bookmarks.json").write_text('{"bookmarks": [{"name": "mine"')
    with pytest.raises(FarfieldError, match=r"a\.bookmarks\.json"):
        Bookmarks(tmp_path / "a.h5").add(circling(0))
    assert "mine" in path.read_text()


def test_numbered_files_are_never_overwritten(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    paths = [write_new("shot", ".png", content) for content in (b"1", b"2")]
    assert [path.read_bytes() for path in paths] == [b"1", b"2"]
