"""A catalog that a release stored opens whole. Never write these folders again."""

import json
from pathlib import Path

import numpy as np
import pytest

import farfield
from farfield.catalog.container import FORMAT_VERSION
from tests.release.freeze import heights_seen
from tests.support.everything import KINDS, camera_on


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def frozen(request):
    folder = Path(__file__).with_name(f"format-{request.param}")
    return farfield.open(folder / "scene.h5"), json.loads((folder / "expected.json").read_text())


def test_it_is_sound_and_has_all_that_it_had(frozen):
    scene, expected = frozen
    assert not farfield.validate(scene.path, deep=True).problems
    found = scene.info()["representations"]
    for name, then in expected["representations"].items():
        assert then["kind"] in KINDS
        assert all(found[name][key] == then[key] for key in ("kind", "nodes", "bytes"))


def test_each_kind_is_drawn_where_it_was(frozen):
    scene, expected = frozen
    for name, heights in expected["heights"].items():
        now, then = np.array([heights_seen(scene, name), heights], float)
        assert np.mean(np.isnan(now) != np.isnan(then)) < 0.1, name
        assert np.nanmean(np.abs(now - then)) < 0.5, name


def test_its_features_are_picked(frozen):
    with farfield.Renderer(frozen[0], (96, 72), layers="mesh") as renderer:
        frame = renderer.render(camera_on("mesh"))
    row, column = np.unravel_index(np.nanargmax(frame.xyz[..., 2]), (72, 96))
    assert 6 <= frame.pick(int(column), int(row)).feature.attributes["height"] <= 14
