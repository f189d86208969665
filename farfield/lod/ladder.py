"""When a far-field node stands in for the geometry of its cell."""

from typing import Any

from farfield.jit import borrowing


@borrowing
def stand_in_share(node: Any, rule: Any, sight: Any, pixels_per_metre: float) -> float:
    """How much of its cell a far-field node draws, from 0 to 1. The next rung draws the rest."""
    size = max(node.error, node.texel / rule.texel_pixels)
    return 1.0 - finer_share(size * pixels_per_metre / (sight.threshold * rule.error_scale), rule)


@borrowing
def finer_share(ratio: float, rule: Any) -> float:
    """How far a node that is at this multiple of the threshold has faded into what is finer."""
    low, high = rule.fade[0], rule.fade[1]
    if ratio > high:
        return 1.0
    return float((ratio - low) / (high - low)) if ratio > low else 0.0
