"""A picture's layout as a list of marks, which can be painted on it strip by strip."""

from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field
from threading import Lock
from typing import NamedTuple

import numpy as np

from farfield.aliases import Array, Bytes
from farfield.catalog.colors import Rgba
from farfield.layout.pixels import lay_image, lay_rectangle

CACHE_BYTES = 48 << 20

Edges = tuple[float, float, float, float]
"""Left, top, right and bottom."""


@dataclass(frozen=True, eq=False)
class Stamp:
    """An image that is drawn when it is first painted, so that a poster holds only a few."""

    size: tuple[int, int]
    origin: tuple[int, int]
    """The point that it is placed by, from its top left."""
    draw: Callable[[], Bytes]
    """Gives premultiplied RGBA, with an empty border."""

    def texels(self) -> Array:
        """A word for each pixel."""
        return _CACHE.texels(self)


class Imprint(NamedTuple):
    """A stamp with its origin at a place in the picture."""

    stamp: Stamp
    x: float
    y: float
    opacity: float = 1.0

    def moved(self, x: float, y: float) -> "Imprint":
        return self._replace(x=self.x + x, y=self.y + y)


class Bar(NamedTuple):
    """A rectangle of one colour."""

    edges: Edges
    color: Rgba

    def moved(self, x: float, y: float) -> "Bar":
        left, top, right, bottom = self.edges
        return self._replace(edges=(left + x, top + y, right + x, bottom + y))


Mark = Imprint | Bar


class PlacedLabel(NamedTuple):
    """A label in a picture, in pixels from the top left."""

    text: str
    place: tuple[float, float]
    box: Edges
    """Of its letters with their halo."""
    opacity: float


@dataclass
class Sheet:
    """All that lies over one picture, from the lowest mark up."""

    marks: list[Mark] = field(default_factory=list)
    labels: list[PlacedLabel] = field(default_factory=list)

    def paint(self, rows: Bytes, first_row: int = 0) -> None:
        """Onto the picture's rows from `first_row` on: RGB, or RGBA with straight alpha."""
        for mark in self.marks:
            if isinstance(mark, Bar):
                left, top, right, bottom = map(float, mark.edges)
                lay_rectangle(rows, (left, top - first_row, right, bottom - first_row), mark.color)
                continue
            stamp, x, y, opacity = mark
            if -stamp.size[1] < (top := float(y - stamp.origin[1] - first_row)) < len(rows):
                lay_image(rows, stamp.texels(), float(x - stamp.origin[0]), top, opacity)

    def over(self, picture: Bytes) -> Bytes:
        """A painted copy; with no marks, the picture itself."""
        if self.marks:
            self.paint(picture := picture.copy())
        return picture


class _StampCache:
    """Keeps the images that were last drawn. A flight paints on its encoder's thread."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Stamp, Array] = OrderedDict()
        self._bytes, self._lock = 0, Lock()

    def texels(self, stamp: Stamp) -> Array:
        if (kept := self._kept.get(stamp)) is not None:
            return kept
        texels = stamp.draw().view(np.uint32)[..., 0].copy()
        with self._lock:
            if self._kept.setdefault(stamp, texels) is texels:
                self._bytes += texels.nbytes
            while self._bytes > CACHE_BYTES:
                self._bytes -= self._kept.popitem(last=False)[1].nbytes
        return texels


_CACHE = _StampCache()
