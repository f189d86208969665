"""What a frame takes over from those before it: its pipelines and its visibility buffer."""

import numpy as np
import pytest

import farfield
from farfield.lod.selector import Selector
from farfield.render.visibility.buffer import VisibilityBuffer
from tests.support import hamlet
from tests.support.everything import DRAWN, FIRST_FORMAT, FROZEN, KINDS, camera_on

SIZE = 96, 72


@pytest.fixture
def fillings(monkeypatch):
    """The views for which a visibility buffer has been emptied."""
    views, begin = [], VisibilityBuffer.begin

    def noted(buffer, commands, view, *arguments, **keywords):
        views.append(view)
        begin(buffer, commands, view, *arguments, **keywords)

    monkeypatch.setattr(VisibilityBuffer, "begin", noted)
    return views


@pytest.mark.usefixtures("rasteriser")
@pytest.mark.parametrize("realtime", [False, True], ids=["complete", "realtime"])
def test_no_pipeline_is_made_after_a_flights_first_frame(realtime):
    scene, seen, drawn = farfield.open(FIRST_FORMAT), camera_on("mesh"), set()
    sky = farfield.Camera(np.add(seen.eye, (0, 0, 500)), np.add(seen.eye, (0, 9, 600)))
    stand_ins = [name for name in FROZEN if "replaces" in KINDS[name].model_fields]
    others = [name for name in FROZEN if name not in stand_ins]
    for name in stand_ins:  # each would take the others' cells
        layers = [name, *(["mesh"] if drawn else others)]
        options = {"layers": layers, "with_": [name, "shadows", "fades"], "sea_level": 90}
        with farfield.Renderer(scene, SIZE, moving=True, **options) as renderer:
            assert not renderer.render(sky, realtime=realtime).stats["nodes"]
            made = renderer._engine.pipelines.count
            for each in layers:
                renderer.render(camera_on(each), realtime=realtime)
                drawn |= renderer.render(camera_on(each)).stats["nodes"].keys()
                assert renderer._engine.pipelines.count == made, each
    assert drawn == set(FROZEN)


@pytest.mark.parametrize("name", sorted(set(DRAWN) - set(FROZEN)))
def test_nor_when_a_draped_layer_comes_into_view(everything, name):
    seen = camera_on(name)
    sky = farfield.Camera(np.add(seen.eye, (0, 0, 500)), np.add(seen.eye, (0, 9, 600)))
    with farfield.Renderer(everything, SIZE, moving=True, layers=["terrain", name]) as renderer:
        assert "terrain" not in renderer.render(sky, realtime=True).stats["nodes"]
        made = renderer._engine.pipelines.count
        assert renderer.render(seen).stats["nodes"][name]
        assert renderer._engine.pipelines.count == made


@pytest.mark.usefixtures("rasteriser")
def test_nor_when_selected_features_or_stand_in_images_come_into_view():
    seen, selections = camera_on("mesh"), {"highlight": "height > 12", "hide": "height < 7"}
    sky = farfield.Camera(np.add(seen.eye, (0, -9000, 500)), np.add(seen.eye, (0, -9009, 600)))
    for options in selections, {"with_": "impostors,sprites,smoothing,shadows"}:
        options = options | {"layers": "terrain,mesh", "moving": True}
        with farfield.Renderer(farfield.open(FIRST_FORMAT), SIZE, **options) as renderer:
            renderer.render(sky, realtime=True)
            made = renderer._engine.pipelines.count
            for distance in 30, 30.01, 30.02, 1, 1.001, 1.002:
                eye = seen.target + distance * np.subtract(seen.eye, seen.target)
                renderer.render(farfield.Camera(eye, seen.target))
            assert renderer._engine.pipelines.count == made, options


@pytest.mark.usefixtures("rasteriser")
def test_a_kept_visibility_buffer_gives_the_same_picture_and_statistics(fillings):
    seen, kept = camera_on("mesh"), ("triangles", "points", "nodes", "max_error_px")
    with farfield.Renderer(farfield.open(FIRST_FORMAT), SIZE) as renderer:
        first = renderer.render(seen)
        renderer.render(seen)  # the first may have been drawn in several rounds
        fillings.clear()
        again = renderer.render(seen)
        assert not fillings
        renderer.render(farfield.Camera(np.add(seen.eye, (0.01, 0, 0)), seen.target))
        assert fillings
    assert np.array_equal(again.color, first.color)
    assert np.array_equal(again.xyz, first.xyz, equal_nan=True)
    assert [again.stats[key] for key in kept] == [first.stats[key] for key in kept]


def test_a_still_camera_selects_and_queries_nothing_again(monkeypatch):
    seen, selections, select = camera_on("mesh"), [], Selector.select
    monkeypatch.setattr(Selector, "select", lambda *given: selections.append(1) or select(*given))
    with farfield.Renderer(farfield.open(FIRST_FORMAT), SIZE) as renderer:
        first = renderer.render(seen)
        assert selections
        selections.clear()
        again = renderer.render(seen)
        assert not selections
        assert again.stats["queries"] == 0 < first.stats["queries"]
        assert np.array_equal(again.layer, first.layer)
    assert np.array_equal(again.color, first.color)


def test_a_still_camera_shows_each_change_as_a_new_renderer_does(tmp_path):
    scene, options, last = farfield.build(hamlet.write_hamlet(tmp_path), jobs=1), {}, None
    with farfield.Renderer(scene, SIZE) as renderer:
        for key, change, value in [
            ("highlight", renderer.highlight, None),
            ("highlight", renderer.highlight, "mill"),
            ("look", renderer.restyle, {"info.plan": "after"}),
            ("hide", renderer.hide, "inn"),
            ("highlight", renderer.highlight, None),
        ]:
            change(value)
            options[key] = value
            with farfield.Renderer(scene, SIZE, **options) as new:
                expected = new.render(hamlet.CAMERA).color
            assert not np.array_equal(expected, last), key
            for _ in range(3):
                last = renderer.render(hamlet.CAMERA).color
                assert np.array_equal(last, expected), key
