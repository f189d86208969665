"""Every kind and the main techniques look as their stored pictures do, on any software driver.

After a change that is meant to alter them, write the pictures again and look at each one:

    .venv/bin/python -m tests.render.test_reference_pictures
"""

import tempfile
from pathlib import Path

import flip_evaluator
import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import farfield
from tests.support import photomeshes
from tests.support.everything import FIRST_FORMAT, GROUND, SOUTH, WEST

REFERENCES = Path(__file__).with_name("references")
SIZE = 160, 120
# Of FLIP, from 0 to 1: its mean over the picture, and over the worst square of PATCH pixels.
MAX_MEAN, MAX_IN_PATCH, PATCH = 0.02, 0.1, 16


def camera(x, y, distance, fov=60, rise=0.55):
    target = np.array([WEST + x, SOUTH + y, GROUND])
    return farfield.Camera(target + distance * np.array([0.2, -0.8, rise]), target, fov)


def far_field(kind):
    """A large error brings it close enough to fill the picture."""
    return camera(96, 80, 3000, 3), kind, {"layers": ["mesh", kind], "with_": kind, "error": 3}


TOWN = {"layers": ["terrain", "mesh"]}
WOOD = {"layers": ["terrain", "vegetation"]}
STREET, HORIZON = camera(90, 40, 60), camera(96, 64, 150, rise=0.15)
ABOVE = farfield.Camera(*((WEST + 96, SOUTH + 96, z) for z in (400, GROUND)), ortho=200)
# The camera, the kind that must be drawn, and the renderer's keywords.
PICTURES = {
    "terrain": (camera(96, 64, 130), "terrain", {"layers": "terrain"}),
    "mesh": (STREET, "mesh", TOWN),
    "points": (camera(20, 15, 40), "points", {"layers": "points"}),
    "vegetation": (camera(110, 150, 30), "vegetation", WOOD),  # Its plants are boxes on poles.
    "reconstruction": (camera(32, 156, 55), "reconstruction", {"layers": "reconstruction"}),
    "relief": far_field("relief"),
    "voxels": far_field("voxels"),
    "lightfield": far_field("lightfield"),
    "highlight": (STREET, "mesh", TOWN | {"highlight": "height > 10"}),
    "hide": (STREET, "mesh", TOWN | {"hide": "height > 10"}),
    "unshadowed": (STREET, "mesh", TOWN | {"without": "shadows", "with_": "smoothing"}),
    "sea-and-clouds": (HORIZON, "mesh", TOWN | {"sea_level": GROUND - 2, "with_": "clouds"}),
    "map": (ABOVE, "vegetation", {"layers": "terrain,mesh,vegetation", "supersample": 2}),
}


def draw(name, **changes):
    seen, kind, options = PICTURES[name]
    with farfield.Renderer(farfield.open(FIRST_FORMAT), SIZE, **options | changes) as renderer:
        frame = renderer.render(seen)
    assert changes or frame.stats["nodes"].get(kind)
    return frame.color


def draw_photomesh(folder):
    """Format 1 has no such layer, so it is built."""
    scene = photomeshes.build(
        folder, photomeshes.write_obj(folder / "a.obj", photomeshes.landscape())
    )
    with farfield.Renderer(scene, SIZE, sun=farfield.Sun(azimuth=100, elevation=25)) as renderer:
        return renderer.render(farfield.Camera((40, -15, 40), (30, 25, 0))).color


def difference(name, picture):
    """The perceived difference from the reference, where 1 is the most that is tolerated."""
    reference = np.asarray(Image.open(REFERENCES / f"{name}.png"))
    errors = flip_evaluator.evaluate(reference / 255, picture / 255, "LDR", applyMagma=False)[0]
    worst_patch = ndimage.uniform_filter(errors[..., 0], PATCH).max()
    return max(errors.mean() / MAX_MEAN, worst_patch / MAX_IN_PATCH)


@pytest.mark.parametrize("name", PICTURES)
def test_it_looks_like_its_reference(name, tmp_path):
    picture = draw(name)
    Image.fromarray(picture).save(drawn := tmp_path / f"{name}.png")
    assert difference(name, picture) <= 1, f"compare {drawn} with its reference"


def test_a_photomesh_looks_like_its_reference(tmp_path):
    assert difference("photomesh", draw_photomesh(tmp_path)) <= 1


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("mesh", {"without": "shadows"}),
        ("mesh", {"without": "ambient"}),
        ("mesh", {"sun": farfield.Sun(azimuth=225)}),
        ("mesh", {"look": {"mesh.facades": False}}),
        ("points", {"without": "planes"}),
        ("vegetation", {"without": "billboards"}),
        ("relief", {"layers": "mesh"}),
        ("voxels", {"layers": "mesh"}),
        ("lightfield", {"layers": "mesh"}),
        ("sea-and-clouds", {"with_": ()}),
    ],
)
def test_a_real_change_is_not_tolerated(name, changes):
    assert difference(name, draw(name, **changes)) > 1


if __name__ == "__main__":
    for each in PICTURES:
        Image.fromarray(draw(each)).save(REFERENCES / f"{each}.png", optimize=True)
    with tempfile.TemporaryDirectory() as scratch:
        Image.fromarray(draw_photomesh(Path(scratch))).save(REFERENCES / "photomesh.png")
