"""Turns text in any script into lines of placed glyphs, with HarfBuzz. Lengths are in ems."""

import re
import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from farfield.layout import bidi
from farfield.layout.fonts import FontStack, FontStyle, Typeface, script_of

_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\ufeff]")
_SURROGATE = re.compile("[\ud800-\udfff]")
# A line may break after a space, and between ideographs, though not before their punctuation.
_IDEOGRAPHS = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(f"[{_IDEOGRAPHS}][\u3001\u3002\u30fc\uff09]* *|[^ {_IDEOGRAPHS}]{{1,40}} *")
_ASCENT, _DESCENT = 0.74, 0.2


class Glyph(NamedTuple):
    typeface: Typeface
    number: int
    x: float
    y: float
    """Up from the baseline."""


class ShapedLine(NamedTuple):
    """All its ink lies from 0 to `width`, and between `ascent` and `descent`."""

    glyphs: list[Glyph]
    width: float
    ascent: float
    descent: float


def paragraphs(text: str) -> list[str]:
    """The lines that are not blank, with their accents composed and no control characters."""
    lines = unicodedata.normalize("NFC", _SURROGATE.sub("\ufffd", text)).splitlines()
    cleaned = (re.sub(" +", " ", _UNPRINTABLE.sub(" ", line)).strip() for line in lines)
    return list(filter(None, cleaned))


def wrapped(text: str, fonts: FontStack, cut: FontStyle, widest: float) -> list[ShapedLine]:
    """A paragraph in as few lines as fit, of about equal length."""
    whole = shape(text, fonts, cut)
    if whole.width <= widest:
        return [whole]
    words = [(word, shape(word, fonts, cut).width) for word in _WORD.findall(text)]

    def broken(limit: float) -> list[str]:
        lines, used = [""], 0.0
        for word, width in words:
            if lines[-1] and used + width > limit:
                lines, used = [*lines, ""], 0.0
            lines[-1], used = lines[-1] + word, used + width
        return lines

    fewest = len(broken(widest))
    narrower = (broken(widest * tenths / 10) for tenths in range(5, 11))
    lines = next(each for each in narrower if len(each) <= fewest)
    return [shape(line.strip(), fonts, cut) for line in lines]


def shape(text: str, fonts: FontStack, cut: FontStyle) -> ShapedLine:
    import uharfbuzz as hb

    runs, codes = list(_runs(text, fonts, cut)), [ord(letter) for letter in text]
    glyphs, pen = [], 0.0
    left, right, ascent, descent = 0.0, 0.0, _ASCENT, _DESCENT
    for index in bidi.visual_order([level for level, *_ in runs]):
        level, typeface, start, length = runs[index]
        buffer, em = hb.Buffer(), 1 / typeface.face.upem
        buffer.add_codepoints(codes, start, length)
        buffer.direction = "rtl" if level % 2 else "ltr"
        buffer.language = "und"  # or the process's locale would choose among the letters' forms
        buffer.guess_segment_properties()
        hb.shape(typeface.font, buffer)
        for info, place in zip(buffer.glyph_infos, buffer.glyph_positions, strict=True):
            x, y = pen + em * place.x_offset, em * place.y_offset
            pen += em * place.x_advance
            if (ink := typeface.font.get_glyph_extents(info.codepoint)) and ink.width:
                glyphs.append(Glyph(typeface, info.codepoint, x, y))
                left = min(left, x + em * ink.x_bearing)
                right = max(right, x + em * (ink.x_bearing + ink.width))
                ascent = max(ascent, y + em * ink.y_bearing)
                descent = max(descent, -y - em * (ink.y_bearing + ink.height))
    glyphs = [each._replace(x=each.x - left) for each in glyphs] if left else glyphs
    return ShapedLine(glyphs, max(pen, right) - left, ascent, descent)


def _runs(text: str, fonts: FontStack, cut: FontStyle) -> Iterator[tuple[int, Typeface, int, int]]:
    """Stretches of one direction, font and script: the level, the font, the start, the length."""
    keys, typeface, script = [], fonts.first(cut), ""
    for letter, level in zip(text, bidi.levels(text), strict=True):
        category = unicodedata.category(letter)
        # Accents and joiners stay with their letter. HarfBuzz hides what is never drawn.
        unseen = category == "Cf" or "VARIATION" in unicodedata.name(letter, "")
        if not (unseen or (category[0] == "M" and typeface.has(letter))):
            typeface = fonts.for_letter(letter, cut, text)
        script = script_of(letter) if category in ("Lu", "Ll", "Lo") else script
        keys.append((level, typeface, script))
    start = 0
    for (level, typeface, _), group in groupby(keys):
        yield level, typeface, start, (length := len(list(group)))
        start += length
