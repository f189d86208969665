"""`Scene.height_at`, against known shapes and against what is drawn."""

import numpy as np
import pytest
import shapely

import farfield
from farfield.analysis.probe import HeightProbe
from farfield.analysis.subject import Subject
from farfield.analysis.surface import Surface
from farfield.catalog.heights import ground_heights
from farfield.catalog.place_bins import binned, raise_to_triangles
from farfield.errors import UsageError
from farfield.lod.camera import View, axes_towards
from tests.support import everything
from tests.support.hamlet import HOUSES, SOUTH, WEST, ground, roof, square

TOLERANCE = 0.21
"""Of the hamlet's terrain: a twentieth of its spacing."""


def scattered(count, seed=0):
    return (
        np.random.default_rng(seed)
        .uniform((WEST + 240, SOUTH + 220), (WEST + 340, SOUTH + 310), (count, 2))
        .T
    )


def test_scattered_places_get_roofs_and_ground(hamlet):
    x, y = scattered(20_000)
    expected, clear = ground(x), np.ones(len(x), bool)
    for name, (middle, _, _) in HOUSES.items():
        expected[shapely.contains_xy(square(*middle), x, y)] = roof(name)[2]
        clear &= ~shapely.contains_xy(square(*middle).exterior.buffer(0.02), x, y)
    assert np.abs(hamlet.height_at(x, y) - expected)[clear].max() < 0.55
    assert np.abs(hamlet.height_at(x, y, on="ground") - ground(x)).max() < 0.01
    assert np.abs(ground_heights(hamlet, x, y) - ground(x)).max() < TOLERANCE


def test_shapes_and_places_beside_the_data(hamlet):
    x, y, z = roof("mill")
    assert isinstance(hamlet.height_at(x, y), float)
    assert hamlet.height_at(x, y, on=["town", "ground"]) == pytest.approx(z, abs=0.55)
    found = hamlet.height_at([[x], [WEST - 5], [np.nan]], [y, np.inf])
    assert np.isfinite(found).tolist() == [[True, False], [False, False], [False, False]]
    assert hamlet.height_at([], []).shape == (0,)
    with pytest.raises(UsageError, match="one shape"):
        hamlet.height_at([1, 2], [1, 2, 3])
    with pytest.raises(UsageError, match="did you mean"):
        hamlet.height_at(x, y, on="grund")


def test_hidden_features_are_gone(hamlet):
    x, y = np.transpose([roof("mill")[:2], roof("inn")[:2], roof("barn")[:2]]).copy()
    with HeightProbe(Subject(hamlet, hide="mill", look={"info.plan": "after"})) as probe:
        found = probe.tops(x, y).heights
    assert found == pytest.approx([ground(x[0]), roof("inn")[2], ground(x[2]) + 50], abs=0.55)


@pytest.mark.parametrize(
    "layer",
    [
        n
        for n, kind in everything.KINDS.items()
        if kind.drawn and not kind.drapes and "replaces" not in kind.model_fields
    ],
)
def test_each_kind_agrees_with_its_picture(layer, request):
    scene, side = farfield.open(everything.catalog_with(layer, request)), 384
    eye = np.array([everything.WEST + 96.013, everything.SOUTH + 96.027, 200])
    view = View(eye, axes_towards(np.array([0, 0, -1.0])), (side, side), (-96, 96, -96, 96), 150)
    with Surface(scene, memory="64M") as surface:
        drawn = view.positions(surface.depth(view, error=0.01, on=layer).values)[..., 2]
    steps = (np.arange(side) + 0.5) * 0.5 - 96
    read = scene.height_at(eye[0] + steps, eye[1] - steps[:, None], on=layer)
    both, either = np.isfinite(read + drawn), np.isfinite(np.fmax(read, drawn))
    solid = layer not in ("points", "vegetation")
    assert both.sum() > (0.99 if solid else 0.75) * either.sum() > 500
    assert np.percentile(np.abs(read - drawn)[both], 99 if solid else 60) < (
        0.005 if solid else 0.3
    )


@pytest.mark.parametrize("seed", range(6))
def test_bins_miss_no_place(seed):
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 10, (2, 400)) * random.choice(
        [0, 0.01, 1], (2, 1), p=[0.15, 0.15, 0.7]
    )
    corners = random.uniform(-3, 13, (30, 3, 3))
    tops = np.full(len(x), -np.inf)
    raise_to_triangles(binned(x, y), corners.reshape(-1, 3), np.arange(90).reshape(-1, 3), tops)
    expected = np.full(len(x), -np.inf)
    for triangle in corners:
        a, b, c = np.linalg.solve(np.column_stack([triangle[:, :2], np.ones(3)]), triangle[:, 2])
        over = shapely.contains_xy(shapely.Polygon(triangle[:, :2]), x, y)
        expected[over] = np.maximum(expected, a * x + b * y + c)[over]
    assert np.allclose(tops, expected)
