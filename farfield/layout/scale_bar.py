"""Draws a scale bar of a round length."""

import math

from farfield.aliases import Vector
from farfield.layout.fonts import FontStyle
from farfield.layout.pen import MarkPen
from farfield.layout.sheet import Bar
from farfield.layout.typesetter import TextStyle
from farfield.lod.camera import View

LONGEST = 200.0
_NUMBER, _NOTE = TextStyle(12.0), TextStyle(10.5, FontStyle(italic=True))
_TOP, _THICKNESS = 15.0, 5.0
_UNITS = (1000.0, "km"), (1.0, "m"), (0.01, "cm"), (0.001, "mm")


def round_length(most: float) -> tuple[float, int]:
    """The longest of 1, 2 or 5 times a power of ten, and into how many parts it divides."""
    power = 10.0 ** math.floor(math.log10(most))
    factor = max(each for each in (1, 2, 5) if each == 1 or each * power <= most)
    return factor * power, 5 if factor == 5 else 4


def scale_bar(pen: MarkPen, metres: float, longest: float, note: str) -> MarkPen:
    """`metres` are those of a pixel. The bar's length is not rounded to pixels."""
    length, parts = round_length(longest * pen.scale * metres)
    right, top, bottom = length / metres, pen.pixel(_TOP), pen.pixel(_TOP + _THICKNESS)
    line, inks, step = max(pen.pixel(0.8), 1), pen.inks, right / parts
    pen.marks.append(Bar((0, top, right, bottom), inks.strong))
    for start in (part * step for part in range(1, parts, 2)):
        light = start, top + line, min(start + step, right - line), bottom - line
        pen.marks.append(Bar(light, inks.paper))
    (number, unit), width = _in_unit(length), right / pen.scale
    texts = {0.0: "0", 1.0: f"{number:g} {unit}"}
    if parts == 4 and width > 110:
        texts[0.5] = f"{number / 2:g}"
    for share, text in texts.items():
        block = pen.typesetter.block(text, _NUMBER)
        pen.text(block, share * (width - block.width), 0, inks.strong)
    pen.reach(width, _TOP + _THICKNESS)
    if note:  # a flight changes the bar's length, which is not to move what stands beside it
        pen.text(pen.typesetter.block(note, _NOTE), 0, pen.height + 6, inks.soft)
        pen.reach(longest, 0)
    return pen


def caveat(view: View, target: Vector) -> str:
    """Where the scale holds, unless that is everywhere."""
    if view.orthographic:
        return "" if abs(view.axes[2, :2]).max() < 0.1 else "Scale true from left to right"
    distance, unit = _in_unit(float(f"{math.dist(view.eye, target):.2g}"))
    return (
        f"Scale true at the view\N{RIGHT SINGLE QUOTATION MARK}s target, {distance:g} {unit} away"
    )


def _in_unit(metres: float) -> tuple[float, str]:
    factor, unit = next((each for each in _UNITS if metres >= 0.999 * each[0]), _UNITS[-1])
    return metres / factor, unit
