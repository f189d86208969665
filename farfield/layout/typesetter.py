"""Sets text in the layout's fonts, and remembers what it has set."""

from functools import lru_cache
from typing import NamedTuple

from farfield.layout.fonts import FontStack, FontStyle
from farfield.layout.shaping import paragraphs, wrapped
from farfield.layout.stamps import TextBlock

_REMEMBERED = 4096


class TextStyle(NamedTuple):
    size: float
    cut: FontStyle = FontStyle()
    later_lines: float = 1.0
    """The size of the paragraphs after the first, as a share of its."""


class Typesetter:
    def __init__(self, fonts: FontStack) -> None:
        self._fonts = fonts
        self.block = lru_cache(_REMEMBERED)(self._block)
        self.stamp = lru_cache(_REMEMBERED)(TextBlock.stamp)

    def _block(self, text: str, style: TextStyle, widest: float = 1e9) -> TextBlock:
        lines = []
        for index, paragraph in enumerate(paragraphs(text) if text and self._fonts.usable else ()):
            size = style.size * (style.later_lines if index else 1)
            lines += [
                (each, size) for each in wrapped(paragraph, self._fonts, style.cut, widest / size)
            ]
        return TextBlock(lines)


def shortened(text: str, longest: int) -> str:
    return (
        text if len(text) <= longest else f"{text[: longest - 1].rstrip()}\N{HORIZONTAL ELLIPSIS}"
    )
