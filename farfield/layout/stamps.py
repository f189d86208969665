"""Makes stamps of text and of polygons, with their halos. Lengths are in pixels."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from farfield.aliases import Bytes, Floats
from farfield.catalog.colors import Rgba
from farfield.layout.pixels import grow, tint
from farfield.layout.shaping import ShapedLine
from farfield.layout.sheet import Edges, Stamp

_LEADING = 0.17
_SMOOTH_SIDE = 2048
"""A polygon is filled at about this size or more, and then reduced."""
_CORNERS = {
    "triangle": [(0, -1.3), (1.25, 0.85), (-1.25, 0.85)],
    "square": [(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
    "diamond": [(0, -1.25), (1.25, 0), (0, 1.25), (-1.25, 0)],
}


class Halo(NamedTuple):
    color: Rgba
    width: float
    feather: float = 0.0
    """Over how much its edge fades, beyond the pixel that smooths it."""

    @property
    def reach(self) -> float:
        return self.width + self.feather / 2 if self.width else 0.0

    def scaled(self, scale: float) -> "Halo":
        return Halo(self.color, self.width * scale, self.feather * scale)


NO_HALO = Halo((0, 0, 0, 0), 0.0)


class TextBlock:
    """Lines of text, each with its size, measured from the block's top left."""

    def __init__(self, lines: Sequence[tuple[ShapedLine, float]]) -> None:
        self.lines = lines
        self.width = max((line.width * size for line, size in lines), default=0.0)
        self.baselines: list[float] = []
        self.height = 0.0
        for line, size in lines:
            self.baselines.append(self.height + (line.ascent + _LEADING * bool(self.height)) * size)
            self.height = self.baselines[-1] + line.descent * size
        self.baseline = self.baselines[0] if lines else 0.0

    def stamp(self, scale: float, color: Rgba, halo: Halo = NO_HALO, align: float = 0.0) -> Stamp:
        """At `scale` pixels for a unit. Its origin is the block's left, on the first baseline.

        `align` is 0 for lines that are flush left, and 1 for flush right.
        """

        def cover(size: tuple[int, int], origin: tuple[int, int]) -> Bytes:
            import uharfbuzz as hb

            raster = hb.RasterDraw()
            raster.extents = hb.RasterExtents(-origin[0], origin[1] - size[1], *size, 0)
            for (line, em), baseline in zip(self.lines, self.baselines, strict=True):
                start = align * (self.width - line.width * em) * scale
                drop, em = round((baseline - self.baseline) * scale), em * scale
                for typeface, index, x, y in line.glyphs:
                    factor = em / typeface.face.upem
                    raster.transform = factor, 0, 0, factor, start + x * em, y * em - drop
                    raster.draw_glyph(typeface.font, index)
            rows = np.frombuffer(raster.render().buffer, np.uint8).reshape(size[1], -1)
            return rows[::-1, : size[0]].copy()

        top, bottom = -self.baseline * scale, (self.height - self.baseline) * scale
        return _stamp((0, top, self.width * scale, bottom), [(cover, color)], halo.scaled(scale))


def polygon_stamp(shapes: Sequence[tuple[Floats, Rgba]], halo: Halo = NO_HALO) -> Stamp:
    """Outlines around the origin, each filled with its colour, from the lowest up."""

    def cover_of(outline: Floats) -> _Cover:
        def cover(size: tuple[int, int], origin: tuple[int, int]) -> Bytes:
            samples = min(max(_SMOOTH_SIDE // max(size), 2), 16)
            fine = Image.new("L", (size[0] * samples, size[1] * samples))
            ImageDraw.Draw(fine).polygon(((outline + origin) * samples).ravel().tolist(), 255)
            return np.array(fine.reduce(samples))

        return cover

    points = np.concatenate([outline for outline, _ in shapes])
    layers = [(cover_of(outline), color) for outline, color in shapes]
    return _stamp((*points.min(0), *points.max(0)), layers, halo)


def circle(radius: float) -> Floats:
    angles = np.linspace(0, 2 * math.pi, 73)
    outline: Floats = radius * np.column_stack([np.cos(angles), np.sin(angles)])
    return outline


def marker_outline(shape: str, radius: float) -> Floats:
    """Shapes of one radius look about equally large. Any that has no corners is a circle."""
    outline: Floats = np.array(_CORNERS[shape]) if shape in _CORNERS else circle(1.0)
    return outline * radius


_Cover = Callable[[tuple[int, int], tuple[int, int]], Bytes]
"""Gives a shape's coverage, for a stamp's size and origin."""


def _stamp(edges: Edges, layers: Sequence[tuple[_Cover, Rgba]], halo: Halo) -> Stamp:
    margin = math.ceil(halo.reach) + 2
    origin = margin - math.floor(edges[0]), margin - math.floor(edges[1])
    size = origin[0] + math.ceil(edges[2]) + margin, origin[1] + math.ceil(edges[3]) + margin

    def draw() -> Bytes:
        image = np.zeros((size[1], size[0], 4), np.uint8)
        covers = [cover(size, origin) for cover, _ in layers]
        if halo.width:
            grown = np.zeros_like(covers[0])
            grow(np.maximum.reduce(covers), float(halo.width), halo.feather + 1.0, grown)
            tint(image, grown, halo.color)
        for coverage, (_, color) in zip(covers, layers, strict=True):
            tint(image, coverage, color)
        image[[0, -1]] = image[:, [0, -1]] = 0
        return image

    return Stamp(size, origin, draw)
