"""The share of its cell that a far-field node draws."""

import numpy as np
import pytest

from farfield.catalog.far_field.payload import PARALLAX, TRIANGLE_DENSITY
from farfield.catalog.nodes import new_nodes
from farfield.lod import lod_chain
from farfield.lod.records import RULE, VIEW_RECORD, StandInLimits


def _share(pixels_per_metre, *, children=0, elevation=45, parallax=0, depth_only=False, **limits):
    node, rule, view = new_nodes(1)[0], np.zeros(1, RULE)[0], np.zeros(1, VIEW_RECORD)[0]
    node["texel"], node["child_count"] = 1.0, children
    node["extra"][[PARALLAX, TRIANGLE_DENSITY]] = parallax, 0.5
    rule["error_scale"] = rule["texel_pixels"] = view["threshold"] = view["corner_cosine"] = 1
    rule["fade"] = lod_chain.CROSS_FADE
    rule["measures"] = PARALLAX, TRIANGLE_DENSITY
    rule["limits"] = StandInLimits(limits.get("most", 0), 0.17, limits.get("triangles", 0))
    view["eye"] = 0, 1e4 * np.cos(np.radians(elevation)), 1e4 * np.sin(np.radians(elevation))
    view["depth_only"] = depth_only
    return lod_chain.stand_in_share(node, rule, view, float(pixels_per_metre))


def test_levels_cross_fade_late_and_the_next_layer_fades_in_early():
    ratios = 0.5, 0.85, 0.975, 1.0, 1.05, 1.1, 2.0
    assert [_share(r, children=4) for r in ratios] == pytest.approx([1, 1, 1, 1, 0.5, 0, 0])
    assert [_share(r) for r in ratios] == pytest.approx([1, 1, 0.5, 0.4, 0.2, 0, 0])
    assert [_share(r, depth_only=True) for r in (0.9, 1.05)] == [1, 0]


def test_parallax_is_allowed_less_and_less_towards_the_horizon():
    shares = [_share(0.5, elevation=e, parallax=6, most=6) for e in np.arange(-5, 30, 0.02)]
    assert (shares[0], shares[-1]) == (0, 1)
    assert 0 <= np.diff(shares).min() < np.diff(shares).max() < 0.03
    assert _share(0.5, parallax=14, most=6) == 0
    assert _share(0.1, elevation=1, parallax=6, most=6) == 1


def test_a_costly_stand_in_waits_for_enough_triangles():
    assert [_share(scale, elevation=90, triangles=8) for scale in (0.2, 0.3)] == [1, 0]


def test_only_nodes_near_a_box_need_geometry():
    node, rule = new_nodes(1)[0], np.zeros(1, RULE)[0]
    rule["measures"] = PARALLAX, TRIANGLE_DENSITY
    node["high"], node["extra"][PARALLAX] = (100, 100, 10), 10
    near, far = (120, 50, 130, 60), (50, 150, 60, 160)
    assert lod_chain.needs_geometry(node, rule, np.array([far, near], float))
    assert not lod_chain.needs_geometry(node, rule, np.array([far], float))
