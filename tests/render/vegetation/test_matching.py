"""The networks' gains: how they are found, and that a picture depends only on its view."""

import numpy as np
import pytest

import farfield
from farfield.render.vegetation import billboard_matching, matching
from farfield.render.vegetation.plant_levels import BILLBOARD, CELL
from farfield.render.vegetation.sights import INPUTS, SIGHT
from tests.support import plants
from tests.support.levels import mean_light, zoomed

SIZE = 160, 96
LIT = np.array([((0, 1, 0), 0, 600, 1, (0.6, 0, 0.8), 1, False, True)], SIGHT)


@pytest.mark.parametrize("sort", range(3))
def test_the_kernel_gives_what_matrices_do(sort):
    inputs = np.random.default_rng(sort).uniform(-1, 1, (50, INPUTS)).astype(np.float32)
    values, network = inputs.astype(float), matching.networks()[matching.Purpose.LIGHT, sort]
    for name in matching.NETWORK.names:
        sums = values @ network[name][:-1] + network[name][-1]
        values = sums + np.hypot(sums, 0.5) - 0.9
    assert np.ptp(sums[:, 1]) > 0.05
    assert matching.gains(sort, LIT, inputs) == pytest.approx(sums, abs=1e-4)


def test_a_billboard_s_inputs_do_not_depend_on_the_others_in_view():
    random, count = np.random.default_rng(0), 20_000
    billboards, cells = np.zeros(count, BILLBOARD), np.zeros(40, CELL)
    billboards["centre"] = random.normal(size=(count, 3)) * 2 ** random.uniform(-3, 9, (count, 1))
    billboards["crown"] = random.choice([1, 4, 12], count) << 24
    cells["extra"], cells["count"] = random.uniform(0.1, 3, cells["extra"].shape), 99
    homes = np.sort(random.integers(40, size=count)).astype(np.int32)
    together = billboard_matching.grouped(billboards, homes, cells, LIT, 1.0)
    assert len(together.inputs) > 1024
    for at in range(0, count, 97):
        own = np.s_[at : at + 1]
        alone = billboard_matching.grouped(billboards[own], homes[own], cells, LIT, 1.0)
        assert np.array_equal(alone.inputs[0], together.inputs[together.owners[at]])
        down = -billboards["centre"][at, 2] / np.linalg.norm(billboards["centre"][at])
        assert (alone.inputs[0, 0] + 1.5) / 3 == pytest.approx(max(down, 0.05), abs=0.1)


@pytest.fixture(scope="module")
def wood(tmp_path_factory):
    mix = {"broadleaf": 1, "conifer": 1}
    return plants.build_wood(tmp_path_factory.mktemp("wood"), 300, mix, side=512, pixel=8)


@pytest.mark.parametrize("pixel", [0.2, 0.8, 3])
def test_a_wood_follows_a_sun_that_moves_while_the_eye_rests(wood, pixel):
    camera = zoomed(np.array([plants.WEST + 256, plants.SOUTH + 256, 9]), 40, 2000, pixel, SIZE)
    morning, evening = (farfield.Sun(azimuth=each, elevation=30) for each in (40, 220))
    with farfield.Renderer(wood, SIZE, sun=morning, memory="256M") as renderer:
        renderer.render(camera)
        renderer.sun = evening
        moved = renderer.render(camera).color
    with farfield.Renderer(wood, SIZE, sun=evening, memory="256M") as renderer:
        assert np.array_equal(moved, renderer.render(camera).color)


def test_supersampling_keeps_a_wood_s_colour(wood):
    middle = np.array([plants.WEST + 256, plants.SOUTH + 256, 9])
    cameras, light = [zoomed(middle, 85, 2000, pixel, SIZE) for pixel in (0.45, 0.6)], []
    for samples in 1, 2:
        with farfield.Renderer(wood, SIZE, supersample=samples, memory="256M") as renderer:
            light.append([mean_light(renderer.render(camera).color)[1] for camera in cameras])
    assert light[1] == pytest.approx(light[0], rel=0.05)
