"""The area, profile, volume, viewshed and clip tools, through a real window."""

import json
import shlex
import threading

import numpy as np
import pytest
import rasterio

from farfield.viewer import tools
from tests.support.commands import farfield
from tests.support.hamlet import at, pixel_of, roof

AROUND_MILL = [at(252, 222), at(288, 222), at(296, 268), at(240, 262)]


def outline(user, key, points):
    user.send("mousemove", 500, 400, "key", key)
    for point in points:
        user.click(*pixel_of(point))


def test_an_area_its_volume_and_a_clip_to_it(visit, hamlet, printed, tmp_path):
    import shapely

    user = visit(hamlet)
    user.key("Tab")
    outline(user, "o", AROUND_MILL)
    shape = shapely.Polygon(user.state.measured)
    assert shape.hausdorff_distance(shapely.Polygon(AROUND_MILL)) < 2
    assert float(printed[-1].split()[1].replace(",", "")) == pytest.approx(shape.area, abs=0.2)

    user.key("c")
    assert user.state.tools.volume.above == pytest.approx(400 * 30, rel=0.02)
    user.key("Return")
    saved = json.loads((tmp_path / "volume-001.json").read_text())
    assert farfield(*shlex.split(printed[-1])[1:], "--json").json == saved

    before = user.screen()
    user.key("k")
    inn, mill = (tuple(pixel_of(roof(name))[::-1].astype(int)) for name in ("inn", "mill"))
    changed = np.abs(user.screen().astype(int) - before).max(axis=2) > 12
    assert changed[inn] and not changed[mill]
    user.key("k")
    assert np.abs(user.screen().astype(int) - before)[inn].max() < 6


def test_a_profile_follows_the_layers_and_is_saved(visit, hamlet, printed, tmp_path):
    user = visit(hamlet, size=(900, 640))
    user.send("mousemove", 500, 400, "key", "l")
    for point in at(245, 215), roof("mill"):
        user.click(*pixel_of(point, size=(900, 640)))
    assert np.nanmax(user.state.tools.profile["town"]) == pytest.approx(roof("mill")[2], abs=0.6)
    left, top, right, bottom = map(int, user.viewer.widgets.places["profile chart"])
    chart = user.screen()[top + 30 : bottom, left:right]
    assert (chart == (217, 160, 140)).all(axis=2).mean() > 0.05
    user.press("town##layer")
    assert list(user.state.tools.profile.layers) == ["ground"]
    user.key("Return")
    written = (tmp_path / "profile-001.csv").read_text()
    assert farfield(*shlex.split(printed[-1])[1:]).status == 0
    assert (tmp_path / "profile-001.csv").read_text() == written
    assert (tmp_path / "profile-001.png").stat().st_size > 1000


def test_a_viewshed_tints_what_the_observer_sees(visit, hamlet, printed, tmp_path):
    user = visit(hamlet)
    user.key("Tab")
    before = user.screen().astype(int)
    outline(user, "v", [at(240, 225)])
    changed = np.abs(user.screen() - before).max(axis=2) > 12
    lawn, behind_the_mill = (
        tuple(pixel_of(p)[::-1].astype(int)) for p in (at(240, 280), at(296, 250))
    )
    assert changed[lawn] and not changed[behind_the_mill]
    assert not changed[tuple(pixel_of(roof("mill"))[::-1].astype(int))]
    user.key("Return")
    with rasterio.open(tmp_path / "viewshed-001.tif") as file:
        saved = file.read(1)
    assert farfield(*shlex.split(printed[-1])[1:]).status == 0
    with rasterio.open(tmp_path / "viewshed-001.tif") as file:
        assert np.array_equal(file.read(1), saved)
    user.key("Escape")
    assert np.abs(user.screen() - before)[lawn].max() < 6


def test_the_window_answers_while_a_tool_works(visit, hamlet, monkeypatch):
    from tests.support.windows import xdotool

    stop, ended = threading.Event(), []

    def endless(_, progress):
        try:
            while not stop.wait(0.01):
                progress(1, 2)
        finally:
            ended.append(True)

    monkeypatch.setitem(tools._ANSWERS, "viewshed", endless)
    user = visit(hamlet)
    user.key("v")
    try:
        xdotool("mousemove", 500, 400, "click", 1)
        user.run_until(lambda: user.state.tools.job and user.state.tools.job.share == 0.5)
        camera, frames = user.camera, len(user.frames)
        xdotool("key", "w")
        user.run_until(lambda: user.camera != camera and len(user.frames) > frames)
        assert not ended
        xdotool("key", "Escape")
        user.run_until(lambda: ended)
    finally:
        stop.set()


def test_a_question_with_no_answer_is_a_message(visit, hamlet):
    user = visit(hamlet)
    user.send("mousemove", 500, 400, "key", "Return")
    assert "no profile, volume or viewshed" in user.state.messages[-1][1]
    user.key("k")
    assert "corners of an area" in user.state.messages[-1][1]
    user.key("c")
    user.state.measured = [(0.0, 0.0, 0.0), (9.0, 0.0, 0.0), (9.0, 9.0, 0.0)]
    user.key("Shift_L")
    assert "has no data" in user.state.messages[-1][1]
