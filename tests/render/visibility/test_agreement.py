"""The compute rasteriser against the driver's own, pixel by pixel, in perspective."""

import numpy as np
import pytest
from scipy import ndimage

from tests.support.primitives import deep_view, splats, triangles

SIZE = 333, 187
VIEW = deep_view(SIZE)


def in_view(random, distances, spread=1.0):
    _, right, _, top = VIEW.window
    across = random.uniform(-spread, spread, (len(distances), 2)) * (right, top)
    return np.column_stack([across, np.ones(len(distances))]) * distances[:, None]


def assert_alike(draw, primitives, *, share):
    """They may round a place differently, which moves a `share` of the pixels along outlines."""
    ours, theirs = (draw(name, VIEW, primitives) for name in ("compute", "indirect"))
    numbers = theirs.numbers
    outline = ndimage.maximum_filter(numbers, 3) != ndimage.minimum_filter(numbers, 3)
    differs = ours.numbers != numbers
    assert outline.sum() > 500
    assert differs.sum() <= share * outline.sum()
    assert not ndimage.binary_erosion(differs, np.ones((2, 2))).any()
    np.testing.assert_array_equal(ours.ids[~differs], theirs.ids[~differs])
    inner = ~differs & ~outline if (~outline & (numbers >= 0)).any() else ~differs
    np.testing.assert_allclose(ours.depth[inner], theirs.depth[inner], rtol=5e-3)
    both = ~differs & (numbers >= 0)
    assert np.median(np.abs(ours.depth[both] / theirs.depth[both] - 1)) < 1e-4


@pytest.mark.parametrize("two_sided", [True, False], ids=["two-sided", "culled"])
@pytest.mark.parametrize(
    ("pixels", "count"), [(0.5, 20_000), (3, 5000), (20, 500), (150, 60), (1000, 30), (30_000, 30)]
)
def test_random_triangles(draw, pixels, count, two_sided):
    """The largest pass behind the eye and far outside the guard band."""
    random = np.random.default_rng(count)
    distances = np.geomspace(0.5, 5000, count) if pixels < 100 else random.uniform(5, 20, count)
    reach = (distances * pixels / VIEW.focal)[:, None, None]
    offsets = reach * random.normal(size=(count, 3, 3))
    corners = in_view(random, distances, 1.1)[:, None] + offsets - offsets.mean(1, keepdims=True)
    assert_alike(draw, triangles(random.permutation(corners), two_sided=two_sided), share=0.005)


@pytest.mark.parametrize("cut", [False, True], ids=["solid", "masked"])
def test_triangles_through_the_near_plane(draw, cut):
    random = np.random.default_rng(1)
    centres = in_view(random, random.uniform(0.005, 0.03, 80))
    corners = centres[:, None] + random.normal(0, 0.005, (80, 3, 3))
    assert_alike(draw, triangles(corners, cut=cut), share=0.005)


@pytest.mark.parametrize("cut", [False, True], ids=["solid", "masked"])
@pytest.mark.parametrize("discs", [False, True], ids=["squares", "discs"])
@pytest.mark.parametrize(("pixels", "count"), [(1, 8000), (4, 2000), (20, 200), (90, 30)])
def test_random_splats(draw, pixels, count, discs, cut):
    """Their centres are in view, since a driver may drop the others. Some are behind the eye."""
    random = np.random.default_rng(count)
    distances = random.uniform(-5, 100, count)
    widths = np.abs(distances) * pixels / VIEW.focal * random.uniform(0.5, 1.5, count)
    primitives = splats(in_view(random, distances), widths, discs=discs, cut=cut)
    assert_alike(draw, primitives, share=0.01)
