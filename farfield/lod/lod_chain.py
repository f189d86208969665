"""When a far-field node stands in for the geometry of its cell: mesh, relief, then light field.

The fades are those of Ruiters, "View-dependent Far-Field Level of Detail Rendering for Urban
Models", section 6. A node's share is all that its children are left, so they fade by its error.
"""

import math
from typing import Any, NamedTuple

from farfield.catalog.far_field.payload import PARALLAX, TRIANGLE_DENSITY
from farfield.jit import borrowing

CROSS_FADE = (1.0, 1.1)
"""`Rules.fade` of a far field: between its own levels."""

HANDOVER = (0.85, 1.1)
"""Between a far field and the rung below it."""

RUNGS = {"relief": 1, "voxels": 2, "lightfield": 3}
_FORCED = 10


class Limits(NamedTuple):
    """`Rules.ladder`: where a far field is valid and where it pays. 0 sets no limit."""

    parallax: float = 0.0
    """How high its node's `PARALLAX` may look, as a multiple of the threshold."""
    shallow: float = 0.0
    """The sine of the elevation around which that allowance shrinks to the threshold itself."""
    triangles: float = 0.0
    """The fewest triangles a pixel that it must replace, by its node's `TRIANGLE_DENSITY`."""
    unused: float = 0.0


def rung_of(technique: str, forced: frozenset[str]) -> int:
    """A technique that was asked for by name comes before all others."""
    return RUNGS[technique] + _FORCED * (technique in forced)


@borrowing
def stand_in_share(node: Any, rule: Any, sight: Any, pixels_per_metre: float) -> float:
    """How much of its cell a far-field node draws, from 0 to 1. The next rung draws the rest."""
    per_metre = pixels_per_metre / (sight.threshold * rule.error_scale)
    size = max(node.error, node.texel / rule.texel_pixels) * per_metre
    lost = finer_share(size, rule) if node.child_count else _handed_over(size)
    lost = max(lost, _beyond_limits(node, rule, sight, pixels_per_metre))
    if sight.depth_only:  # a depth map has no use for two dithered halves
        return 0.0 if lost > 0.5 else 1.0
    return 1.0 - lost


@borrowing
def passes_to_children(node: Any, rule: Any, sight: Any, pixels_per_metre: float) -> bool:
    """Whether what a node leaves goes to its own finer level, before any lower rung is asked."""
    return bool(node.child_count > 0 and _beyond_limits(node, rule, sight, pixels_per_metre) == 0)


@borrowing
def finer_share(ratio: float, rule: Any) -> float:
    """How far a node that is at this multiple of the threshold has faded into what is finer."""
    return _ramp(ratio, rule.fade[0], rule.fade[1])


@borrowing
def needs_geometry(node: Any, boxes: Any) -> bool:
    """Whether a far-field node can show anything of one of the west, south, east, north boxes."""
    for box in range(len(boxes)):
        apart = False
        for axis in range(2):
            low, high = boxes[box, axis], boxes[box, axis + 2]
            reach = 4 * node.extra[PARALLAX]  # a building is seen against the ground behind it
            apart |= high < node.low[axis] - reach or low > node.high[axis] + reach
        if not apart:
            return True
    return False


@borrowing
def _beyond_limits(node: Any, rule: Any, sight: Any, pixels_per_metre: float) -> float:
    """The share of its cell that a node gives up for its `Limits`."""
    parallax, shallow, triangles = rule.ladder[0], rule.ladder[1], rule.ladder[2]
    lost, sine = 0.0, _elevation_sine(node, sight)
    if parallax > 0:
        allowed = 1 + (parallax - 1) * _ramp(sine, 0.5 * shallow, 1.5 * shallow)
        pixels = node.extra[PARALLAX] * pixels_per_metre
        lost = _handed_over(pixels / (allowed * sight.threshold * rule.error_scale))
    if triangles > 0:
        replaced = node.extra[TRIANGLE_DENSITY] / (pixels_per_metre**2 * max(sine, 0.1))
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
def _elevation_sine(node: Any, sight: Any) -> float:
    """Of the eye, seen from the middle of a node's floor."""
    if sight.corner_cosine == 0:
        return float(-sight.forward[2])
    east = sight.eye[0] - (node.low[0] + node.high[0]) / 2
    north = sight.eye[1] - (node.low[1] + node.high[1]) / 2
    up = sight.eye[2] - node.low[2]
    return float(up / math.sqrt(east * east + north * north + up * up + 1e-12))
