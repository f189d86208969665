"""Draws the legend that a representation stores, `{"title", "entries": [{"label", "color"}]}`."""

from contextlib import suppress

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from farfield.aliases import Bytes, Json

_LONGEST = 36
# Pillow's own font has Latin letters only.
_WIDER_FONTS = ("NotoSansCJK-Regular.ttc", "msyh.ttc", "Arial Unicode.ttf", "DejaVuSans.ttf")


def draw_legend(color: Bytes, legend: Json, first_row: int = 0, height: int | None = None) -> Bytes:
    """A copy of the picture with the legend in its lower left corner.

    `color` may be a strip, from `first_row` on, of a picture of this `height`.
    """
    picture = Image.fromarray(color)
    height = height or picture.height
    bottom = height - first_row
    entries = legend["entries"]
    title, *labels = map(_shortened, [legend["title"], *(entry["label"] for entry in entries)])
    size = max(min(height // 46, height // (2 * len(entries) + 6)), 8)
    font = _font(size, "".join([title, *labels]))
    line, swatch = round(1.5 * size), round(1.6 * size)
    widest = max([font.getlength(title), *(swatch + font.getlength(label) for label in labels)])
    top = bottom - line * (len(entries) + 1) - 2 * size
    pen = ImageDraw.Draw(picture, "RGBA")
    box = (size, top, 3 * size + widest, bottom - size)
    pen.rounded_rectangle(box, size // 2, (24, 26, 30, 205))
    left, y = 2 * size, top + (size + line) // 2
    pen.text((left, y), title, "white", font, anchor="lm")
    for entry, label in zip(entries, labels, strict=True):
        y += line
        pen.rectangle((left, y - size // 2, left + size, y + size // 2), entry["color"])
        pen.text((left + swatch, y), label, (222, 224, 228), font, anchor="lm")
    return np.array(picture)


def _shortened(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST else f"{text[: _LONGEST - 3]}..."


def _font(size: int, text: str) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    for name in () if text.isascii() else _WIDER_FONTS:
        with suppress(OSError):
            return ImageFont.truetype(name, size)
    return ImageFont.load_default(size)
