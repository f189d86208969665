"""Draws an arrow that runs along the meridian, as the picture shows that at the camera's target."""

import math
from functools import lru_cache

import numpy as np

from farfield.layout.fonts import SEMIBOLD, FontStyle
from farfield.layout.pen import Inks, MarkPen
from farfield.layout.sheet import Stamp
from farfield.layout.stamps import polygon_stamp
from farfield.layout.typesetter import TextStyle
from farfield.lod.camera import View

SIDE = 42.0
_FLATTEST = 0.15
"""Seen from lower down, all directions on the ground would run left or right."""
_LETTER = TextStyle(13.0, FontStyle(SEMIBOLD))
# To the right and towards north, from the middle.
_ARROW = np.array([[0, 7.5], [7.2, -20.0], [0, -13.5], [-7.2, -20.0]])
_LIGHT_HALF = np.array([[0.15, 3.2], [5.6, -17.4], [0.15, -12.5]])
_LETTER_AT, _HALF_CAPITAL = 15.0, 4.3


def north_arrow(pen: MarkPen, view: View, north: float) -> MarkPen:
    """`north` is in radians, clockwise from the way that the camera faces."""
    squash = max(abs(view.axes.item(2, 2)) / view.exaggeration, _FLATTEST)
    angle, middle = math.atan2(math.sin(north), squash * math.cos(north)) - view.roll, SIDE / 2
    pen.stamp(_arrow(round(2 * math.degrees(angle)), pen.scale, pen.inks), middle, middle)
    letter = pen.typesetter.block("N", _LETTER)
    x = middle + _LETTER_AT * math.sin(angle) - letter.width / 2
    y = middle - _LETTER_AT * math.cos(angle) + _HALF_CAPITAL
    pen.text(letter, x, y - letter.baseline, pen.inks.strong)
    pen.width = pen.height = SIDE
    return pen


@lru_cache(1024)
def _arrow(half_degrees: int, scale: float, inks: Inks) -> Stamp:
    angle = math.radians(half_degrees / 2)
    sine, cosine = math.sin(angle), math.cos(angle)
    turn = scale * np.array([[cosine, sine], [sine, -cosine]])
    return polygon_stamp([(_ARROW @ turn, inks.strong), (_LIGHT_HALF @ turn, inks.paper)])
