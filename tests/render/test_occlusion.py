import numpy as np
import pytest

import farfield
from tests.support.landscape import camera

pytestmark = pytest.mark.usefixtures("rasteriser")

SIZE = 192, 108
# On the floor of a valley, facing the next ridge.
IN_VALLEY = camera((3000, 900, 600), (3200, 1900, 700))
RISING = [camera((3000, 900, 600 + 22 * step), (3200, 1900, 700)) for step in range(22)]


def renderers(scene, shadows=False, **options):
    off = set() if shadows else {"shadows"}
    return [
        farfield.Renderer(scene, SIZE, error=0.12, without=off | w, **options)
        for w in (set(), {"occlusion"})
    ]


def test_hidden_subtrees_are_neither_drawn_nor_loaded(ridges):
    on, off = renderers(ridges)
    with on, off:
        culled, whole = on.render(IN_VALLEY).stats, off.render(IN_VALLEY).stats
    assert culled["hidden_nodes"] > 0
    assert culled["triangles"] < 0.7 * whole["triangles"]
    assert culled["loaded_bytes"] < 0.9 * whole["loaded_bytes"]


def test_crowded_pools_cost_rounds_only_where_nodes_are_hidden(ridges, monkeypatch):
    above = camera((3000, 2000, 4000), (3000, 3000, 600))
    queries = {}
    with farfield.Renderer(ridges, SIZE, error=0.12, without="shadows") as renderer:
        for crowded in 1, 0:
            monkeypatch.setattr("farfield.render.occlusion_culling.CROWDED", crowded)
            for seen in above, IN_VALLEY:
                # A still camera would keep its selection.
                moved = (farfield.Camera(np.add(seen.eye, i / 1e4), seen.target) for i in range(3))
                queries[crowded, seen] = [renderer.render(each).stats["queries"] for each in moved]
    first, *later = queries[0, above]
    assert first > 0 == min(later)
    first, *later = queries[0, IN_VALLEY]
    assert later == [first, first]
    assert queries[1, IN_VALLEY][-1] != first


@pytest.mark.parametrize("shadows", [False, True])
def test_complete_frames_are_the_same_picture(ridges, shadows):
    random = np.random.default_rng(3)
    jumps = [
        camera(random.uniform((0, 0, 780), (6000, 6000, 900)), (3000, 3000, 600)) for _ in range(4)
    ]
    on, off = renderers(ridges, shadows, sun=farfield.Sun(azimuth=10, elevation=6))
    hidden = 0
    with on, off:
        for each in RISING[:: 1 + 4 * shadows] + jumps:
            culled, whole = on.render(each), off.render(each)
            hidden += culled.stats["hidden_nodes"]
            assert np.array_equal(culled.color, whole.color)
            assert np.array_equal(culled.xyz, whole.xyz, equal_nan=True)
    assert hidden > 10


def test_a_node_that_is_uncovered_while_streaming_leaves_no_hole(ridges):
    on, off = renderers(ridges)
    with on, off:
        while not on.render(IN_VALLEY, realtime=True).stats["complete"]:
            pass
        resting = [on.render(IN_VALLEY, realtime=True).stats for _ in range(60)][-1]
        assert resting["hidden_nodes"] > 0
        assert resting["triangles"] < off.render(IN_VALLEY).stats["triangles"]
        high = RISING[-1]
        leapt, exact = on.render(high, realtime=True), off.render(high)
        assert leapt.stats["queries"] >= resting["hidden_nodes"]
    # Stand-ins are coarse, so the skyline may move by a few pixels; a hole would be far deeper.
    ground = ~np.isnan(exact.xyz[..., 0])
    well_below_skyline = np.cumsum(ground, axis=0) > 3
    assert not (np.isnan(leapt.xyz[..., 0]) & ground & well_below_skyline).any()
    distances = [np.linalg.norm(frame.xyz - high.eye, axis=2) for frame in (leapt, exact)]
    assert np.nanmedian(np.abs(distances[0] / distances[1] - 1)[distances[1] > 1500]) < 0.03
