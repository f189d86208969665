"""Kinds and parts that format 1 gained by version 1.3 open whole. Never write that folder again."""

import json
from pathlib import Path

import numpy as np
import pytest

import farfield
from tests.release.freeze import SIZE, heights_seen
from tests.support.everything import GROUND, SOUTH, WEST, camera_on, options_for

FOLDER = Path(__file__).with_name("format-1.3")
KINDS = "overlay", "vectors", "photomesh"


@pytest.fixture
def scene():
    return farfield.open(FOLDER / "scene.h5")


def colours_seen(scene, name):
    """The mean of each of 8 x 6 blocks of the picture."""
    with farfield.Renderer(scene, SIZE, **options_for(name), without="shadows") as renderer:
        frame = renderer.render(camera_on(name))
    return frame.color.reshape(6, 12, 8, 12, 3).mean(axis=(1, 3))


def test_it_is_sound(scene):
    assert not farfield.validate(scene.path, deep=True).problems


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_drawn_where_and_as_it_was(scene, name):
    then = json.loads((FOLDER / "expected.json").read_text())[name]
    heights = np.array([heights_seen(scene, name), then["heights"]], float)
    assert np.nanmean(np.abs(heights[0] - heights[1])) < 0.5
    assert np.abs(colours_seen(scene, name) - then["colours"]).mean() < 6


def test_its_terrain_gives_the_source_s_samples(scene):
    first = GROUND + np.random.default_rng([0, 0]).normal(0, 0.4, (48, 48))[0]
    heights = scene.height_at(WEST + 2 + 4 * np.arange(30), np.full(30, SOUTH + 190), on="terrain")
    assert heights == pytest.approx(first[:30], abs=0.02)
