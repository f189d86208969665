"""Plots the heights of layers along a line, as a section with axes and a legend."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from farfield.aliases import Bytes, Floats
from farfield.catalog.colors import Rgba, rgba
from farfield.catalog.model import Shown
from farfield.errors import UsageError
from farfield.layout.fonts import SEMIBOLD, FontStack, FontStyle
from farfield.layout.pen import Inks, MarkPen
from farfield.layout.scale_bar import round_length
from farfield.layout.sheet import Sheet
from farfield.layout.typesetter import TextStyle, Typesetter, shortened

_TITLE, _TEXT, _NOTE = TextStyle(21.0, FontStyle(SEMIBOLD)), TextStyle(12.5), TextStyle(11.5)
_GRID, _SAMPLES = rgba("#e6e8eb"), 3
_COLOURS: dict[str, list[tuple[str, str]]] = {
    "plants": [("#a9cb9c", "#4c8547"), ("#cddba0", "#7c9140")],
    "solids": [("#d9a08c", "#9c4630"), ("#a9b6cf", "#4a5f8a"), ("#c9aed0", "#7b4f87")],
    "ground": [("#ddd0b4", "#6f5a35"), ("#c4b08b", "#8a4b1f"), ("#b9b4aa", "#4f4b44")],
    "scan": [("#2166ac", "#2166ac"), ("#d6604d", "#d6604d"), ("#1b9e8f", "#1b9e8f")],
}
"""Fill and line, for what a layer shows, from the back to the front."""
_LEFT, _RIGHT, _TOP, _BOTTOM = 72.0, 28.0, 74.0, 52.0
_MOST_TURNS = 24


class PlottedLayer(NamedTuple):
    name: str
    shows: Shown
    heights: Floats


class Series(NamedTuple):
    layer: PlottedLayer
    fill: Rgba
    line: Rgba


def series_of(layers: Sequence[PlottedLayer]) -> list[Series]:
    """Those that the line crosses, from the back to the front. Lower ground lies over higher."""
    crossed = [each for each in layers if not np.isnan(each.heights).all()]
    found = []
    for shown, colours in _COLOURS.items():
        own = [each for each in crossed if each.shows == shown]
        own.sort(key=lambda each: -np.nanmean(each.heights))
        found += [Series(each, *map(rgba, pair)) for each, pair in zip(own, cycle(colours))]
    return found


def height_range(series: Sequence[Series]) -> tuple[float, float]:
    """With room below and above."""
    heights = [each.layer.heights for each in series]
    low, high = float(np.nanmin(heights)), float(np.nanmax(heights))
    span = max(high - low, 0.5)
    return low - 0.12 * span, low + 1.08 * span


def ticks(low: float, high: float, most: float) -> Floats:
    step = round_length((high - low) / max(most, 2) * 2.5)[0]
    return np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step + 0.0


def profile_plot(
    distance: Floats,
    series: Sequence[Series],
    turns: Floats,
    size: tuple[int, int],
    title: str,
    note: str,
) -> Bytes:
    """`turns` are the distances of the line's corners."""
    if not (320 <= size[0] <= 8192 and 160 <= size[1] <= 8192):
        raise UsageError(
            f"a plot's size must be from 320x160 to 8192x8192, not {size[0]}x{size[1]}"
        )
    scale = max(min(size[0] / 1100, size[1] / 440), 0.6)
    pen = MarkPen(Typesetter(FontStack()), scale, Inks.on("white"))
    left, top, right, bottom = _LEFT, _TOP, size[0] / scale - _RIGHT, size[1] / scale - _BOTTOM
    length, (low, high) = float(distance[-1]), height_range(series)

    def text(words: str, x: float, y: float, align: float, style: TextStyle = _TEXT) -> float:
        block = pen.typesetter.block(words, style)
        pen.text(
            block, x - align * block.width, y, pen.inks.strong if style is _TITLE else pen.inks.soft
        )
        return block.width

    under, thin = pen.fresh(), 1 / scale
    for height in ticks(low, high, (bottom - top) / 32).tolist():
        y = bottom - (height - low) / (high - low) * (bottom - top)
        under.bar((left, y, right, y + thin), _GRID)
        text(f"{height:,.10g} m", left - 8, y - 6, 1)
    factor, unit = (1000, "km") if length >= 5000 else (1, "m")
    for along in ticks(0, length, (right - left) / 55).tolist():
        x = left + along / length * (right - left)
        under.bar((x, top, x + thin, bottom), _GRID)
        pen.bar((x, bottom, x + thin, bottom + 5), pen.inks.soft)
        text(f"{along / factor:,.10g}", x, bottom + 8, 0.5)
    for along in turns.tolist() if len(turns) <= _MOST_TURNS else ():
        x = left + along / length * (right - left)
        for y in np.arange(top, bottom - 4, 8).tolist():
            pen.bar((x, y, x + thin, y + 4), pen.inks.soft)
    pen.bar((left, bottom, right + thin, bottom + thin), pen.inks.soft)
    text(f"Distance in {unit}", (left + right) / 2, bottom + 27, 0.5)
    stretch = (bottom - top) / (high - low) * length / (right - left)
    text(
        f"Heights \N{MULTIPLICATION SIGN} {float(f'{stretch:.2g}'):,g}",
        right,
        bottom + 28,
        1,
        _NOTE,
    )
    text(shortened(title, 70), left, 16, 0, _TITLE)
    text(note, left, 46, 0, _NOTE)
    x = right
    for each in series:
        x -= text(shortened(each.layer.name, 24), x, 25, 1) + 20
        pen.bar((x, 26, x + 14, 37), each.line)
        pen.bar((x + thin, 26 + thin, x + 14 - thin, 37 - thin), each.fill)
        x -= 16

    picture = np.full((size[1], size[0], 3), 255, np.uint8)
    Sheet(under.marks).paint(picture)
    area = picture[pen.pixel(top) : pen.pixel(bottom), pen.pixel(left) : pen.pixel(right) + 1]
    area[:] = _section(area, distance / length, series, (low, high), scale)
    Sheet(pen.marks).paint(picture)
    return picture


def runs(heights: Floats) -> list[slice]:
    """Of the samples that have a height."""
    changes = np.flatnonzero(np.diff(np.isnan(heights), prepend=True, append=True)).tolist()
    return [*map(slice, changes[::2], changes[1::2])]


def _section(
    paper: Bytes,
    shares: Floats,
    series: Sequence[Series],
    heights: tuple[float, float],
    scale: float,
) -> Bytes:
    samples = _SAMPLES if paper.size < 1 << 23 else 1
    width, height = paper.shape[1] * samples, len(paper) * samples
    image = Image.fromarray(paper).resize((width, height), Image.Resampling.NEAREST)
    draw, x, stroke = ImageDraw.Draw(image), shares * (width - 1), 1.2 * scale * samples
    for layer, fill, line in series:
        y = height * (heights[1] - layer.heights) / (heights[1] - heights[0])
        for run in runs(y):
            points = list(zip(x[run].tolist(), y[run].tolist(), strict=True))
            if layer.shows == "scan":
                for point in points:
                    draw.circle(point, stroke, fill[:3])
                continue
            outline = [(points[0][0], height), *points, (points[-1][0], height)]
            draw.polygon(outline, fill[:3])
            edge = outline if layer.shows == "solids" else points
            draw.line(
                edge, line[:3], round(stroke * (0.6 if layer.shows == "plants" else 1)), "curve"
            )
    return np.asarray(image.reduce(samples))
