import numpy as np
import pytest
import shapely

from farfield.render.semantics.contours import ADD, REMOVE, STROKE, ContourPages, CsgVolume


def slabs(*listed):
    """Each is a triangle in plan, its bottom and top, a margin and an action."""
    corners = np.array([[(*xy, top) for xy in plan] for plan, _, top, *_ in listed], np.float32)
    bases = np.array([each[1] for each in listed], np.float32)
    strokes = [(i, i + 1, each[3], -100.0, each[4]) for i, each in enumerate(listed)]
    return CsgVolume(np.zeros(3), corners, bases, np.array(strokes, STROKE))


def holds(volume, points, texels=1 << 20, eye=(0, 0, 0)):
    """Looks points up as the shader does."""
    pages = ContourPages(volume, (-10, 100), texels, 1 / 16)
    texels, values = pages.draw(pages.sizes(pages.anchor(np.array(eye))))
    local = points - pages.box[0]
    page, within = np.divmod(local[:, :2] * values[0], 1)
    on_map = ((page >= 0) & (page < values[4:6])).all(axis=1)
    block = texels[0, *(page.T[::-1] * on_map).astype(int)].astype(int)
    column, row = (block[:, :2] + within * block[:, 2:3]).astype(int).T
    height = (local[:, 2] * values[1] * 65535).clip(1, 65534)[:, None]
    spans = texels[:, row, column]
    inside = ((spans[..., ::2] < height) & (height < spans[..., 1::2])).any(axis=(0, 2))
    return inside & on_map & (block[:, 2] > 0), texels


@pytest.mark.parametrize("seed", range(5))
def test_a_map_holds_the_inflated_solids_and_nothing_else(seed):
    random = np.random.default_rng(seed)
    plans, bottoms = random.uniform(0, 20, (4, 3, 2)), 12.0 * np.arange(4)
    points = random.uniform((-2, -2, -3), (22, 22, 48), (20_000, 3))
    volume = slabs(*((plan, z, z + 6, 0.5, ADD) for plan, z in zip(plans, bottoms, strict=True)))
    beside = shapely.distance(shapely.polygons(plans)[:, None], shapely.points(points[:, :2]))
    beyond = np.maximum(beside, np.abs(points[:, 2] - bottoms[:, None] - 3) - 3).min(axis=0) - 0.5
    inside, _ = holds(volume, points)
    assert inside[beyond < -0.06].all()
    assert not inside[beyond > 0.06].any()
    assert inside.sum() > 500


def test_a_removed_solid_splits_a_span():
    plan = [(0, 0), (9, 0), (0, 9)]
    volume = slabs((plan, 0, 30, 0.0, ADD), (plan, 10, 20, 0.0, REMOVE))
    inside, _ = holds(volume, np.array([(2, 2, z) for z in (-1, 5, 15, 25, 31)]))
    assert inside.tolist() == [False, True, False, True, False]


def test_a_gable_is_followed_up_its_slopes():
    gable = np.array([[(0, 0, 5), (10, 10, 5), (5, 5, 12)]], np.float32)
    strokes = np.array([(0, 1, 0.2, -100.0, ADD)], STROKE)
    volume = CsgVolume(np.zeros(3), gable, np.full(1, np.inf, np.float32), strokes)
    points = np.array([(5, 5, 11.5), (1, 1, 6), (1, 1, 8), (5, 5.5, 8), (5, 5, 4)])
    assert holds(volume, points)[0].tolist() == [True, True, False, False, False]


def test_a_wide_selection_keeps_to_its_budget_and_is_finest_near_the_eye():
    places = np.mgrid[0:4000:100, 0:4000:100].reshape(2, -1).T
    plan = np.array([(0, 0), (30, 0), (0, 30)])
    volume = slabs(*((plan + place, 0, 10, 0.0, ADD) for place in places))
    middles = np.column_stack([places + 8, np.full(len(places), 5)])
    inside, texels = holds(volume, np.vstack([middles, (2016, 2016, 5)]), eye=(2000, 2000, 20))
    assert inside[:-1].all()
    assert not inside[-1]
    assert texels[..., 0].size <= 1.3 * (1 << 20)
