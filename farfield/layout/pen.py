"""Collects the marks of one element of the layout, such as a legend. It is given units."""

from typing import NamedTuple, Self

from farfield.catalog.colors import Rgba, rgba
from farfield.layout.sheet import Bar, Edges, Imprint, Mark, Stamp
from farfield.layout.stamps import TextBlock
from farfield.layout.typesetter import Typesetter

PADDING = 13.0


class Inks(NamedTuple):
    strong: Rgba
    soft: Rgba
    paper: Rgba

    @classmethod
    def on(cls, background: str) -> Self:
        """Dark on light paper, unless the background is dark."""
        color = (0, 0, 0, 0) if background == "sky" else rgba(background)
        paper = (*color[:3], 255) if color[3] else (255, 255, 255, 255)
        if is_dark(paper):
            return cls((244, 245, 247, 255), (205, 210, 216, 255), paper)
        return cls((27, 31, 36, 255), (72, 79, 88, 255), paper)


def is_dark(color: Rgba) -> bool:
    return 0.299 * color[0] + 0.587 * color[1] + 0.114 * color[2] < 128


def faded(color: Rgba, opacity: float) -> Rgba:
    return color[0], color[1], color[2], round(color[3] * opacity)


class MarkPen:
    """Text and stamps land on whole pixels, where they are sharpest."""

    def __init__(self, typesetter: Typesetter, scale: float, inks: Inks) -> None:
        self.typesetter, self.scale, self.inks = typesetter, scale, inks
        self.marks: list[Mark] = []
        self.width = self.height = 0.0
        """How far its marks reach, from the top left."""

    def fresh(self, shrink: float = 1.0) -> "MarkPen":
        return MarkPen(self.typesetter, self.scale * shrink, self.inks)

    def on_paper(self, across: float = PADDING, down: float = PADDING) -> "MarkPen":
        """On a panel with such margins. It keeps them legible, and is unseen on a plain ground."""
        panel = self.fresh()
        sides = self.width + 2 * across, self.height + 2 * down
        width, height = (self.pixel(side) / self.scale for side in sides)
        panel.bar((0, 0, width, height), faded(self.inks.paper, 0.88))
        panel.place(self, across, down)
        return panel

    def text(self, block: TextBlock, x: float, y: float, color: Rgba, align: float = 0.0) -> None:
        """With the block's top left at x, y."""
        if block.lines:
            self.stamp(
                self.typesetter.stamp(block, self.scale, color, align=align), x, y + block.baseline
            )
            self.reach(x + block.width, y + block.height)

    def stamp(self, stamp: Stamp, x: float, y: float) -> None:
        self.marks.append(Imprint(stamp, self.pixel(x), self.pixel(y)))

    def bar(self, edges: Edges, color: Rgba) -> None:
        left, top, right, bottom = map(self.pixel, edges)
        self.marks.append(Bar((left, top, max(right, left + 1), max(bottom, top + 1)), color))
        self.reach(edges[2], edges[3])

    def place(self, other: "MarkPen", x: float, y: float) -> Edges:
        """Add another's marks, with their top left at x, y. Returns their extent."""
        self.marks += [mark.moved(self.pixel(x), self.pixel(y)) for mark in other.marks]
        share = other.scale / self.scale
        right, bottom = x + other.width * share, y + other.height * share
        self.reach(right, bottom)
        return x, y, right, bottom

    def reach(self, x: float, y: float) -> None:
        self.width, self.height = max(self.width, x), max(self.height, y)

    def pixel(self, units: float) -> int:
        return round(units * self.scale)
