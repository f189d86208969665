"""Draws a compass that lies on the ground, so that its needle runs along the meridian."""

import math
from functools import lru_cache

import numpy as np

from farfield.layout.fonts import BOLD, Cut
from farfield.layout.pen import Inks, Pen, faded
from farfield.layout.sheet import Imprint, Stamp
from farfield.layout.stamps import Halo, circle, polygon_stamp
from farfield.layout.typesetter import TextStyle
from farfield.lod.camera import View

SIDE = 66.0
_RADIUS, _FLATTEST = 19.0, 0.4
_LETTER = TextStyle(13.0, Cut(BOLD))
# Across and towards north, in radii.
_NEEDLE = np.array([[0, 1.0], [0.42, -0.72], [0, -0.36], [-0.42, -0.72]])
_LIGHT_HALF = np.array([[0.02, 0.72], [0.33, -0.57], [0.02, -0.31]])


def north_arrow(pen: Pen, view: View, north: float) -> Pen:
    """`north` is in radians, clockwise from the way that the camera faces."""
    squash = max(math.hypot(*view.axes[1, :2]), _FLATTEST)
    half_degrees, middle = round(2 * math.degrees(north)) % 720, SIDE / 2
    pen.stamp(_compass(half_degrees, round(squash, 2), pen.scale, pen.inks), middle, middle)
    tip = _RADIUS * np.array([math.sin(north), -squash * math.cos(north)])
    x, y = middle + tip * (1 + 9 / math.hypot(*tip))
    letter = pen.typesetter.block("N", _LETTER)
    stamp = pen.typesetter.stamp(letter, pen.scale, pen.inks.strong, pen.halo)
    pen.marks.append(Imprint(stamp, (x - letter.width / 2) * pen.scale, (y + 4.3) * pen.scale))
    pen.reach(SIDE, SIDE)
    return pen


@lru_cache(1024)
def _compass(half_degrees: int, squash: float, scale: float, inks: Inks) -> Stamp:
    angle = math.radians(half_degrees / 2)
    sine, cosine = math.sin(angle), math.cos(angle)
    lying = np.array([[cosine, sine * squash], [sine, -cosine * squash]]) * _RADIUS * scale
    rim = circle(_RADIUS * scale) * (1, squash)
    inner = circle(1) * (_RADIUS - 0.9, _RADIUS * squash - 0.9) * scale
    shapes = [
        (inner, faded(inks.paper, 0.8)),
        (np.concatenate([rim, inner[::-1]]), inks.soft),
        (_NEEDLE @ lying, inks.strong),
        (_LIGHT_HALF @ lying, inks.paper),
    ]
    return polygon_stamp(shapes, Halo(faded(inks.paper, 0.6), scale))
