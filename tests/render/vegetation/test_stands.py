"""Slices and canopy under shadows. They miss the 5% of `test_level_changes.py`."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import farfield
from tests.support import plants
from tests.support.levels import AZIMUTH, mean_light, zoom_out, zoomed

SIDE, SIZE = 2048, (160, 100)
MIDDLE = plants.WEST + SIDE / 2, plants.SOUTH + SIDE / 2, 110
BEHIND_THE_HILL = farfield.Sun(azimuth=90, elevation=25)


@pytest.fixture(scope="module", params=[60, 600], ids=["open", "closed"])
def renderer(request, tmp_path_factory):
    """Of a wood on a plain, with a hill to its east."""
    folder, mix = tmp_path_factory.mktemp("wood"), {"broadleaf": 1, "conifer": 1}
    scene = plants.build_wood(
        folder, request.param, mix, lambda x, y: 100 + 2 * np.maximum(x - 1500, 0), SIDE, 32
    )
    with farfield.Renderer(scene, SIZE, memory="256M", without="atmosphere,ambient") as opened:
        yield opened


def configure(renderer, **settings):
    renderer._settings = replace(renderer._settings, **settings)


def test_in_sunshine_a_change_of_level_keeps_a_wood_s_colour_within_10_percent(renderer):
    changes = []
    for turn, elevation in product((30, 140), (15, 60)):
        configure(renderer, sun=farfield.Sun(azimuth=AZIMUTH + turn, elevation=35), error=1.0)
        changes.append(zoom_out(renderer, MIDDLE, elevation, 6000, [0.4, 0.8, 1.6, 3.2], SIZE) - 1)
    assert np.abs(changes).max() < 0.1 and np.abs(changes).mean() < 0.03, np.round(changes, 2)


@pytest.mark.parametrize("elevation", [20, 60])
def test_in_a_hill_s_shadow_slices_and_canopy_are_as_dark_as_billboards(renderer, elevation):
    camera, light, triangles = zoomed(np.array(MIDDLE), elevation, 6000, 1.0, SIZE), [], set()
    for error in 0.3, 1.2, 5.0:
        configure(renderer, sun=BEHIND_THE_HILL, error=error)
        frame = renderer.render(camera)
        light.append(mean_light(frame.color).sum())
        triangles.add(frame.stats["triangles"])
    assert len(triangles) == 3
    assert light[1:] == pytest.approx([light[0]] * 2, rel=0.1)


def test_slices_do_not_stripe_a_closed_wood(tmp_path):
    scene = plants.build_wood(tmp_path, 1000, {"broadleaf": 1}, side=512)
    camera = zoomed(np.array([plants.WEST + 256, plants.SOUTH + 256, 9]), 48, 4000, 0.5, (256, 256))
    with farfield.Renderer(scene, (256, 256), memory="256M") as renderer:
        green = renderer.render(camera).color[..., 1]
    window = np.outer(np.hanning(256), np.hanning(256))
    power = np.abs(np.fft.rfft2((green - green.mean()) * window)) ** 2
    # Straight rows put their contrast into one wave.
    assert ndimage.uniform_filter(power, 3).max() * 9 < 0.1 * power.sum()
