"""The viewer where slimgui is not installed."""

import sys

import numpy as np

import farfield
from tests.support.hamlet import CAMERA, SIZE, pixel_of, roof
from tests.support.windows import at_rest


def test_it_says_so_draws_moves_and_prints_what_the_panel_would_show(
    visit, hamlet, printed, monkeypatch, caplog
):
    monkeypatch.setitem(sys.modules, "slimgui", None)
    user = visit(hamlet)
    assert "no panel, because slimgui is not installed" in caplog.text
    with farfield.Renderer(hamlet, SIZE, without="shadows") as renderer:
        expected = at_rest(renderer, CAMERA)
    assert (np.abs(user.screen().astype(int) - expected).max(axis=2) > 2).mean() < 1e-3
    user.click(*pixel_of(roof("mill")))
    user.key("h")
    feature, keys = printed
    assert "Mühle" in feature
    assert "Fly mode" in keys
    user.key("ctrl+f")
    assert "searching needs the panel" in caplog.text
    user.drag((500, 400), (450, 400))
    assert user.camera.eye != CAMERA.eye
