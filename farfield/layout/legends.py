"""Draws legends on one panel: ramps with their ticks, and classes with their symbols."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from farfield.aliases import Bytes
from farfield.catalog.colors import rgba
from farfield.catalog.legend import Legend, LegendEntry, LegendRamp
from farfield.layout.fonts import SEMIBOLD, FontStyle
from farfield.layout.pen import PADDING, MarkPen, faded
from farfield.layout.sheet import Stamp
from farfield.layout.stamps import Halo, marker_outline, polygon_stamp
from farfield.layout.typesetter import TextStyle, shortened

_HEADING, _ENTRY, _TICK = TextStyle(13.5, FontStyle(SEMIBOLD)), TextStyle(12.5), TextStyle(11.5)
_GAP, _ROW_GAP = 14.0, 6.0
_SWATCH, _RAMP = (20.0, 12.0), (204.0, 11.0)
_WIDEST_TEXT, _LONGEST_TEXT, _MOST_ENTRIES = 230.0, 90, 60
_FAINT = 64
"""A line whose colour is nearer than this to the paper's gets a frame."""


def legend_panel(like: MarkPen, legends: Sequence[Legend], room: tuple[float, float]) -> MarkPen:
    """In columns where one would be too tall, and smaller where those are too wide."""
    panel = _panel(like.fresh(), legends, room[1])
    for step in range(1, 12):
        share = panel.scale / like.scale
        if panel.width * share <= room[0] and panel.height * share <= room[1]:
            break
        panel = _panel(like.fresh(0.88**step), legends, room[1] / 0.88**step)
    return panel


def _panel(pen: MarkPen, legends: Sequence[Legend], tallest: float) -> MarkPen:
    tallest -= 2 * PADDING
    parts = [_legend(pen.fresh(), legend, tallest) for legend in legends]
    gaps = [_ROW_GAP if _is_row(a) and _is_row(b) else _GAP for a, b in pairwise(legends)]
    return _in_columns(pen, parts, gaps, tallest).on_paper()


def _in_columns(
    pen: MarkPen, parts: Sequence[MarkPen], gaps: Sequence[float], tallest: float
) -> MarkPen:
    x = y = 0.0
    for part, gap in zip(parts, [*gaps, 0], strict=False):
        if y and y + part.height > tallest:
            x, y = pen.width + 1.4 * _GAP, 0.0
        y = pen.place(part, x, y)[3] + gap
    return pen


def _is_row(legend: Legend) -> bool:
    """A layer of one colour needs no heading."""
    labels = [entry["label"] for entry in legend["entries"]]
    return "ramp" not in legend and len(labels) == 1 and legend["title"] in ("", *labels)


def _legend(pen: MarkPen, legend: Legend, tallest: float) -> MarkPen:
    top = 0.0
    if not _is_row(legend):
        unit = f" ({legend['unit']})" if legend.get("unit") else ""
        heading = shortened(legend["title"], _LONGEST_TEXT) + unit
        pen.text(pen.typesetter.block(heading, _HEADING, _WIDEST_TEXT), 0, 0, pen.inks.strong)
        top = pen.height and pen.height + _ROW_GAP + 1
    if "ramp" in legend:
        pen.place(_ramp(pen.fresh(), legend["ramp"]), 0, top)
        return pen
    entries = legend["entries"]
    if (more := len(entries) - _MOST_ENTRIES) > 0:
        entries = [*entries[:-more], LegendEntry(label=f"and {more} more", color="none")]
    rows = [_entry(pen.fresh(), entry) for entry in entries]
    heights = [row.height + _ROW_GAP for row in rows]
    columns = math.ceil(sum(heights) / max(tallest - top - max(heights, default=0), 1))
    even = sum(heights) / max(columns, 1) + max(heights, default=0) - _ROW_GAP - 0.01
    pen.place(_in_columns(pen.fresh(), rows, [_ROW_GAP] * len(rows), even), 0, top)
    return pen


def _entry(pen: MarkPen, entry: LegendEntry) -> MarkPen:
    (width, height), color = _SWATCH, rgba(entry["color"])
    outline, symbol = faded(pen.inks.strong, 0.3 * bool(color[3])), entry.get("symbol", "fill")
    if symbol == "marker":
        shape = marker_outline(entry.get("shape", "circle"), 4.2 * pen.scale)
        dot = polygon_stamp([(shape, color)], Halo(outline, 0.5 * pen.scale))
        pen.stamp(dot, width / 2, height / 2 + 0.5)
    elif symbol == "line":
        pen.bar((0, height / 2 - 1, width, height / 2 + 2), color)
        if max(abs(a - b) for a, b in zip(color[:3], pen.inks.paper, strict=False)) < _FAINT:
            _frame(pen, height / 2 - 1, width, height / 2 + 2, 0.5)
    else:
        pen.bar((0, 0.5, width, height + 0.5), color)
        _frame(pen, 0.5, width, height + 0.5, 0.3 * bool(color[3]))
    label = pen.typesetter.block(shortened(entry["label"], _LONGEST_TEXT), _ENTRY, _WIDEST_TEXT)
    pen.text(label, width + 8, 1.2, pen.inks.strong)
    pen.reach(width, height + 1)
    return pen


def _frame(pen: MarkPen, top: float, right: float, bottom: float, opacity: float) -> None:
    """A hairline around a box, so that pale colours stand out from the paper."""
    top, right, bottom = (pen.pixel(each) / pen.scale for each in (top, right, bottom))
    line, color = max(pen.pixel(0.6), 1) / pen.scale, faded(pen.inks.strong, opacity)
    for y in top - line, bottom:
        pen.bar((-line, y, right + line, y + line), color)
    for x in -line, right:
        pen.bar((x, top, x + line, bottom), color)


def _ramp(pen: MarkPen, ramp: LegendRamp) -> MarkPen:
    width, height = _RAMP
    columns, rows = max(pen.pixel(width), 1), max(pen.pixel(height), 1)

    def draw() -> Bytes:
        colors = np.array([rgba(each) for each in ramp["colors"]])
        colors[:, :3] = colors[:, :3] * colors[:, 3:] // 255
        image = np.zeros((rows + 2, columns + 2, 4), np.uint8)
        image[1:-1, 1:-1] = colors[(2 * np.arange(columns) + 1) * len(colors) // (2 * columns)]
        return image

    pen.stamp(Stamp((columns + 2, rows + 2), (1, 1), draw), 0, 0)
    _frame(pen, 0, width, height, 0.3)
    span, ticks = ramp["high"] - ramp["low"] or 1.0, []
    for value, text in ramp["ticks"]:
        block = pen.typesetter.block(text.replace("-", "\N{MINUS SIGN}"), _TICK)
        x = min(max((value - ramp["low"]) / span * width, 0.4), width - 0.4)
        pen.bar((x - 0.4, height, x + 0.4, height + 3.5), pen.inks.soft)
        ticks.append((min(max(x - block.width / 2, 0), width - block.width), block))
    for stride in range(1, len(ticks) + 1):  # every second text, or third, until they have room
        if all(a + block.width + 5 <= b for (a, block), (b, _) in pairwise(ticks[::stride])):
            for x, block in ticks[::stride]:
                pen.text(block, x, height + 6.5, pen.inks.strong)
            break
    return pen
