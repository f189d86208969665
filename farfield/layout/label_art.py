"""How one label looks: its letters, its marker and its leader line."""

from functools import lru_cache
from typing import NamedTuple

from farfield.catalog.colors import Rgba, rgba
from farfield.catalog.layout import LabelStyle
from farfield.layout.fonts import BOLD, SEMIBOLD, FontStyle
from farfield.layout.pen import faded, is_dark
from farfield.layout.sheet import Bar, Stamp
from farfield.layout.stamps import Halo, marker_outline, polygon_stamp
from farfield.layout.typesetter import TextStyle, Typesetter, shortened

_LONGEST_TEXT, _WIDEST_EMS = 120, 13.0


class Lettering(NamedTuple):
    """A label's text with its halo. Blank text has no size."""

    stamps: tuple[Stamp, ...]
    """For standing to the left of the place, over it, and to its right."""
    wide: float
    tall: float
    origin: tuple[float, float]
    """Of the stamps, in pixels from the top left."""


class LabelArt:
    """For all labels of one style, at `scale` pixels for a unit."""

    def __init__(
        self, typesetter: Typesetter, paper: Rgba, style: LabelStyle, scale: float
    ) -> None:
        """A halo has the paper's colour, where that stands out from the letters."""
        self._typesetter, self._scale, self._color = typesetter, scale, rgba(style.color)
        cut = FontStyle(BOLD if style.bold else SEMIBOLD, style.italic)
        self._text = TextStyle(style.size, cut, 0.8)
        if is_dark(paper) == is_dark(self._color):
            paper = (255, 255, 255, 255) if is_dark(paper) else (18, 22, 27, 255)
        against = faded(paper, 0.8 if is_dark(paper) else 0.88)
        self.halo = Halo(rgba(style.halo) if style.halo else against, style.halo_width, 0.5)
        self.lettering = lru_cache(4096)(self._lettering)
        self.radius, self.marker = 0.0, None
        if style.marker in ("dot", "triangle"):
            outline = marker_outline(style.marker, 0.21 * style.size)
            halo = self.halo._replace(width=0.75 * self.halo.width, feather=0)
            self.marker = polygon_stamp([(outline * scale + 0.5, self._color)], halo.scaled(scale))
            """Its middle is that of the pixel at its origin."""
            self.radius = float(abs(outline).max()) + halo.width

    def _lettering(self, text: str) -> Lettering:
        widest, scale, reach = _WIDEST_EMS * self._text.size, self._scale, self.halo.reach
        block = self._typesetter.block(shortened(text, _LONGEST_TEXT), self._text, widest)
        aligns = (1.0, 0.5, 0.0) if len(block.lines) > 1 else (0.0,)
        stamps = tuple(block.stamp(scale, self._color, self.halo, each) for each in aligns)
        border, origin = (
            2 * reach * bool(block.lines),
            (reach * scale, (reach + block.baseline) * scale),
        )
        return Lettering((stamps * 3)[:3], block.width + border, block.height + border, origin)

    def leader(self, x: float, top: float, bottom: float, opacity: float) -> list[Bar]:
        """In pixels."""
        half = max(0.45 * self._scale, 0.5)
        cased = half + 0.5 * self.halo.width * self._scale
        return [
            Bar((x - cased, top, x + cased, bottom), faded(self.halo.color, 0.7 * opacity)),
            Bar((x - half, top, x + half, bottom), faded(self._color, opacity)),
        ]
