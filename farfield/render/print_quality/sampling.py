"""Where the samples of a print lie: within a pixel, on the sun's disc, and in the sky."""

import math

import numpy as np

from farfield.aliases import Floats
from farfield.lod.camera import axes_towards

SAMPLES, _GENERATOR = 13, 5
"""Of a Fibonacci lattice. With an odd number it is symmetric about the pixel's centre."""
SKY_DIRECTIONS = 64
SUN_RADIUS = math.radians(0.6)
"""That of the disc with the bright air around it."""
_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))


def pixel_shifts() -> list[tuple[float, float]]:
    """No two share a row or a column. The centre comes last, and leaves its depth."""
    steps = np.arange(1, SAMPLES + 1)[:, None] * (1, _GENERATOR)
    shifts = ((steps + SAMPLES // 2) % SAMPLES - SAMPLES // 2) / SAMPLES
    return [(x, y) for x, y in shifts.tolist()]


def sun_directions(sun: Floats) -> Floats:
    """Spread evenly over its disc, and with their mean at its middle."""
    offsets = _spiral(np.sqrt((np.arange(SAMPLES) + 0.5) / SAMPLES))
    found: Floats = sun + SUN_RADIUS * (offsets - offsets.mean(axis=0)) @ axes_towards(sun)[:2]
    found /= np.linalg.norm(found, axis=1, keepdims=True)
    return found


def sky_directions() -> Floats:
    """Each stands for the same solid angle above the horizon."""
    up = (np.arange(SKY_DIRECTIONS) + 0.5) / SKY_DIRECTIONS
    return np.column_stack([_spiral(np.sqrt(1 - up**2)), up])


def _spiral(radii: Floats) -> Floats:
    angles = _GOLDEN_ANGLE * np.arange(len(radii))
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
