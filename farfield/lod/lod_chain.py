"""The LOD chain: when a node of one layer stands in for the geometry of its cell in another.

The fades are those of Ruiters, "View-dependent Far-Field Level of Detail Rendering for Urban
Models", section 6. A node's share is all that its children are left, so they fade by its error.
"""

import math

from farfield.aliases import Floats, Row
from farfield.jit import borrowing

CROSS_FADE = (1.0, 1.1)
"""`Rules.fade` of a stand-in: between its own levels."""

HANDOVER = (0.85, 1.1)
"""The fade between a stand-in and the next finer layer of the chain."""

SHADOW_REFINEMENT = 3.0
"""A light field casts only its towers' shadows, and a page may serve a view of the geometry.
So stand-ins cast only in pages this much coarser, where the shadows of houses are lost anyway.
"""


@borrowing
def stand_in_share(node: Row, rule: Row, view: Row, pixels_per_metre: float) -> float:
    """How much of its cell a stand-in's node draws, from 0 to 1. The next layer draws the rest."""
    if view.shadow:
        pixels_per_metre *= SHADOW_REFINEMENT
    per_metre = pixels_per_metre / (view.threshold * rule.error_scale)
    size = max(node.error, node.texel / rule.texel_pixels) * per_metre
    lost = finer_share(size, rule) if node.child_count else _handed_over(size)
    lost = max(lost, _beyond_limits(node, rule, view, pixels_per_metre))
    if view.depth_only:  # a depth map has no use for two dithered halves
        return 0.0 if lost > 0.5 else 1.0
    return 1.0 - lost


@borrowing
def passes_to_children(node: Row, rule: Row, view: Row, pixels_per_metre: float) -> bool:
    """Whether what a node leaves goes to its own finer level, before another layer is asked."""
    if view.shadow:
        pixels_per_metre *= SHADOW_REFINEMENT
    return bool(node.child_count > 0 and _beyond_limits(node, rule, view, pixels_per_metre) == 0)


@borrowing
def finer_share(ratio: float, rule: Row) -> float:
    """How far a node that is at this multiple of the threshold has faded into what is finer."""
    return _ramp(ratio, rule.fade[0], rule.fade[1])


@borrowing
def needs_geometry(node: Row, rule: Row, boxes: Floats) -> bool:
    """Whether a stand-in's node can show anything of one of the west, south, east, north boxes."""
    reach = 4 * node.extra[rule.measures[0]]  # a building is seen against the ground behind it
    for box in range(len(boxes)):
        apart = False
        for axis in range(2):
            low, high = boxes[box, axis], boxes[box, axis + 2]
            apart |= high < node.low[axis] - reach or low > node.high[axis] + reach
        if not apart:
            return True
    return False


@borrowing
def _beyond_limits(node: Row, rule: Row, view: Row, pixels_per_metre: float) -> float:
    """The share of its cell that a node gives up for its `StandInLimits`."""
    parallax, shallow, triangles = rule.limits[0], rule.limits[1], rule.limits[2]
    lost, sine = 0.0, _elevation_sine(node, view)
    if parallax > 0:
        allowed = 1 + (parallax - 1) * _ramp(sine, 0.5 * shallow, 1.5 * shallow)
        pixels = node.extra[rule.measures[0]] * pixels_per_metre
        lost = _handed_over(pixels / (allowed * view.threshold * rule.error_scale))
    if triangles > 0:
        replaced = node.extra[rule.measures[1]] / (pixels_per_metre**2 * max(sine, 0.1))
        lost = max(lost, _handed_over(math.sqrt(triangles / replaced)))
    return lost


@borrowing
def _handed_over(ratio: float) -> float:
    return _ramp(ratio, HANDOVER[0], HANDOVER[1])


@borrowing
def _ramp(value: float, low: float, high: float) -> float:
    if value > high:
        return 1.0
    return (value - low) / (high - low) if value > low else 0.0


@borrowing
def _elevation_sine(node: Row, view: Row) -> float:
    """Of the eye, seen from the middle of a node's floor."""
    if view.corner_cosine == 0:
        return float(-view.forward[2])
    east = view.eye[0] - (node.low[0] + node.high[0]) / 2
    north = view.eye[1] - (node.low[1] + node.high[1]) / 2
    up = view.eye[2] - node.low[2]
    return float(up / math.sqrt(east * east + north * north + up * up + 1e-12))
