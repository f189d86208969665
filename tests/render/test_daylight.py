import numpy as np
import pytest

import farfield
from farfield.render.daylight import daylight
from tests.support.everything import FIRST_FORMAT, GROUND, camera_on

LUMA = np.array([0.2126, 0.7152, 0.0722])


def light_at(elevation):
    angle = np.radians(elevation)
    return daylight(np.array([np.cos(angle), 0, np.sin(angle)]))


@pytest.mark.parametrize("name", ["sky", "ground", "zenith", "horizon"])
def test_dusk_darkens_steadily_to_a_night_that_is_not_black(name):
    levels = np.array([getattr(light_at(e), name) @ LUMA for e in np.arange(0.05, -30, -0.05)])
    steps = levels[1:] / levels[:-1]
    assert 0.97 < steps.min() <= steps.max() < 1 + 1e-12
    assert 0.05 < levels[-1] / levels[0] < 0.7
    assert getattr(light_at(-90), name) @ LUMA == levels[-1]


def test_at_night_streets_walls_and_roofs_show_and_streets_stand_out_from_walls():
    scene, seen, frames = farfield.open(FIRST_FORMAT), camera_on("mesh"), []
    for elevation in (35, -40):
        sun = farfield.Sun(azimuth=0, elevation=elevation)
        options = {"layers": ["terrain", "mesh"], "without": "shadows", "sun": sun}
        with farfield.Renderer(scene, (320, 240), **options) as renderer:
            frames.append(renderer.render(seen))
    day, night = (frame.color[..., :3] @ LUMA for frame in frames)
    xyz = frames[1].xyz
    normals = np.cross(np.gradient(xyz, axis=0), np.gradient(xyz, axis=1))
    level = np.abs(normals[..., 2]) / np.linalg.norm(normals, axis=2)
    high = xyz[..., 2] > GROUND + 2
    parts = (level > 0.9) & ~high, (level < 0.1) & high, (level > 0.9) & high
    streets, walls, roofs = (np.median(night[part]) for part in parts)
    assert min(streets, walls, roofs) > 16  # of 255
    assert streets - walls > 5
    assert all(np.median(night[part]) < 0.55 * np.median(day[part]) for part in parts)
