"""Each constraint has a case that goes wrong without it, at unlimited geometric error."""

import math

import numpy as np
import pytest

from farfield.processing.reconstruction.primitives import PLANE
from farfield.processing.reconstruction.simplification import constraints as rules
from farfield.processing.reconstruction.simplification.constraints import ALL_CONSTRAINTS
from farfield.processing.reconstruction.simplification.edge_collapse import (
    CollapseLimits,
    Simplifier,
)
from farfield.processing.reconstruction.simplification.half_edges import (
    grid_mesh,
    triangles_of,
    whole_squares,
)
from farfield.processing.reconstruction.simplification.shape_map import SLOTS, ShapeMap

Y, X = np.indices((13, 13))
FRAME = [(0, 0), (12, 0), (0, 12), (12, 12)]


def simplified(regions, constraints, locked=(), heights=0 * X):
    """Triangles as rows of three x, y, z, with one shape on each region."""
    mesh, _ = grid_mesh(heights.astype(np.float32), whole_squares(X >= 0))
    sets = np.full((X.size, SLOTS), -1, np.int32)
    for shape, region in enumerate(regions):
        sets[region.ravel(), (sets[region.ravel()] >= 0).sum(axis=1)] = shape
    fixed = np.zeros(X.shape, np.bool_)
    for x, y in [*FRAME, *locked]:
        fixed[y, x] = True
    shape_map = ShapeMap(sets, np.zeros((len(regions), 8)), len(regions))
    Simplifier(
        mesh, shape_map, CollapseLimits(math.inf, constraints, 0.0, 0.0, 0.0), fixed.ravel()
    ).simplify()
    return mesh.xyz[triangles_of(mesh)]


def members(triangles, region):
    return region[triangles[..., 1].astype(int), triangles[..., 0].astype(int)]


def area_in(triangles, region):
    a, b, c = triangles[members(triangles, region).all(axis=1)].transpose(1, 0, 2)
    return np.cross(b - a, c - a)[:, 2].sum() / 2


def with_and_without(rule, *arguments, **options):
    return (
        simplified(arguments[0], ALL_CONSTRAINTS, *arguments[1:], **options),
        simplified(arguments[0], ALL_CONSTRAINTS & ~rule, *arguments[1:], **options),
    )


def test_the_subset_rule_keeps_the_apex_of_a_pyramid():
    # The rule for borders implies this one, so it is shown alone.
    u, v = X - 6, Y - 6
    faces = [u >= abs(v), -u >= abs(v), v >= abs(u), -v >= abs(u)]
    heights = 6 - np.maximum(abs(u), abs(v))
    kept = simplified(faces, rules.SUBSET, heights=heights)
    assert len(kept) == 4
    assert [area_in(kept, face) for face in faces] == [36] * 4
    assert simplified(faces, 0, heights=heights)[..., 2].max() == 0


def test_a_border_is_not_pulled_into_its_shape():
    roof = X <= 6
    kept, dented = with_and_without(
        rules.BORDERS, [roof], [(6, 0), (6, 12), (5, 3), (5, 6), (5, 9)]
    )
    assert area_in(kept, roof) == 72
    assert area_in(dented, roof) < 72


def test_an_implicit_corner_holds_the_open_end_of_an_edge():
    left, right = (X <= 6) & (Y <= 8), (X >= 6) & (Y <= 8)
    kept, cut = with_and_without(rules.IMPLICIT_CORNERS, [left, right], [(0, 8), (12, 8), (6, 0)])
    assert area_in(kept, left) == area_in(kept, right) == 48
    assert area_in(cut, left) + area_in(cut, right) <= 48


def test_a_topological_corner_holds_where_two_borders_of_a_shape_meet():
    bow_tie = abs(X - 6) >= abs(Y - 6)
    kept, moved = with_and_without(rules.TOPOLOGICAL_CORNERS, [bow_tie], [(6, 0), (6, 12)])
    assert (kept[..., :2] == (6, 6)).all(axis=2).any()
    assert not (moved[..., :2] == (6, 6)).all(axis=2).any()


def test_no_tunnel_joins_a_roof_to_the_ground_through_a_tree():
    roof, ground = X <= 4, X >= 8
    heights = np.where(roof, 8, np.where(ground, 0, 5))
    ends = [(4, 0), (4, 12), (8, 0), (8, 12)]

    def tunnels(triangles):
        return (members(triangles, roof).any(axis=1) & members(triangles, ground).any(axis=1)).sum()

    apart, joined = with_and_without(rules.TUNNELS, [roof, ground], ends, heights=heights)
    assert tunnels(apart) == 0
    assert tunnels(joined) > 0


@pytest.mark.parametrize("length", [1, 3])
def test_the_filter_removes_a_spike_that_a_stray_label_protects(length):
    spike = (Y == 6) & (X >= 5) & (5 + length > X)
    clean, spiky = with_and_without(rules.FILTER, [~spike, spike], heights=7 * spike)
    assert clean[..., 2].max() == 0
    assert len(clean) == 2
    assert spiky[..., 2].max() == 7


def test_moving_onto_a_facade_does_not_turn_a_small_courtyard_inside_out():
    mesh, vertices = grid_mesh(np.zeros(X.shape, np.float32), whole_squares((X != 6) | (Y != 6)))
    well = vertices[[5, 7, 5], [5, 6, 7]]
    locked = np.isin(
        np.arange(len(mesh.xyz)), [*well, *vertices[[0, 0, 12, 12, 6, 6], [0, 12, 0, 12, 2, 10]]]
    )
    sets = np.full((len(locked), SLOTS), -1, np.int32)
    sets[well[1], 0] = 0
    beyond = np.array([[PLANE, 6, 4.5, 0, 0, 1, 0, 0]])
    simplifier = Simplifier(
        mesh, ShapeMap(sets, beyond, 0), CollapseLimits(math.inf, 0, 0.0, 0.0, 0.0), locked
    )
    simplifier.simplify()
    simplifier.sharpen()
    assert 5 < mesh.xyz[well[1], 1] < 7
