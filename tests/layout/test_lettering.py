import ctypes
import ctypes.util
import unicodedata
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from PIL import Image, ImageDraw, ImageFont, features
from scipy import ndimage

from farfield.layout import bidi, fonts, sheet
from farfield.layout.fonts import FontStack, FontStyle
from farfield.layout.sheet import Bar, Imprint, Sheet
from farfield.layout.stamps import Halo
from farfield.layout.typesetter import TextStyle, Typesetter

DEJAVU = Path(matplotlib.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
BLACK, WHITE = (0, 0, 0, 255), (255, 255, 255, 255)


def ink(text, stack=None, size=60, cut=FontStyle()):  # noqa: B008
    stamp = Typesetter(stack or FontStack()).block(text, TextStyle(size, cut)).stamp(1.0, BLACK)
    return trimmed(stamp.draw()[..., 3])


def trimmed(coverage):
    return coverage[ndimage.find_objects(1 * (coverage > 127))[0]] / 255


def by_pillow(text, path, size=60):
    """With raqm, FriBiDi and FreeType; large, so that hinting does not matter."""
    if not features.check("raqm"):
        pytest.skip("Pillow needs libfribidi to shape text")
    picture = Image.new("L", (6000, 640))
    ImageDraw.Draw(picture).text((80, 80), text, 255, ImageFont.truetype(path, 4 * size))
    return trimmed(np.array(picture.reduce(4)))


def likeness(one, other):
    if np.abs(np.subtract(one.shape, other.shape)).max() > 2:
        return 0
    other = np.array(Image.fromarray(other).resize(one.shape[::-1]))
    return np.corrcoef(*(ndimage.gaussian_filter(each, 1.5).ravel() for each in (one, other)))[0, 1]


def test_levels_are_those_of_fribidi():
    if not (library := ctypes.util.find_library("fribidi")):
        pytest.skip("libfribidi is absent")
    fribidi, random = ctypes.CDLL(library), np.random.default_rng(1)
    for _ in range(3000):
        text = "".join(random.choice([*"abجبאב12٣ ,.-%()!"], random.integers(1, 12))).strip()
        codes = (ctypes.c_uint32 * len(text))(*map(ord, text))
        order, neutral = (ctypes.c_int * len(text))(), ctypes.c_uint32(0x40)
        fribidi.fribidi_log2vis(codes, len(text), ctypes.byref(neutral), None, None, order, None)
        assert bidi.visual_order(bidi.levels(text)) == list(order), text


@pytest.mark.parametrize(
    "text",
    [
        "جبل توبقال",
        "جَبَل شمس 3009 م",
        "Jabal (جبل) 12",
        "הר מירון (1204)",
        "Эльбрус",
        "Škrlatica AVA",
    ],
)
def test_scripts_are_shaped_as_pillow_shapes_them(text):
    ours = ink(text, FontStack([DEJAVU.name], DEJAVU.parent))
    assert likeness(ours, by_pillow(text, DEJAVU)) > 0.93
    assert likeness(ours, by_pillow(text[::-1], DEJAVU)) < 0.8


def test_japanese_takes_a_font_of_the_system(caplog):
    try:
        path = ImageFont.truetype("NotoSansCJK-Regular.ttc").path
    except OSError:
        pytest.skip("Noto Sans CJK is absent")
    assert likeness(ink("富士山の剣ヶ峰"), by_pillow("富士山の剣ヶ峰", path)) > 0.93
    assert not caplog.messages


def test_a_missing_font_is_named_once_and_european_names_need_none(monkeypatch, caplog, tmp_path):
    (tmp_path / "broken.ttf").write_bytes(b"no font")
    monkeypatch.setattr(fonts, "font_folders", lambda: [tmp_path, tmp_path / "absent"])
    stack = FontStack()
    for text in "Эльбрус", "Όλυμπος", "Hoàng Liên Sơn", "Þórsmörk, Łódź":
        assert ink(text, stack).any() and ink(text, stack, cut=FontStyle(italic=True)).any()
    assert not caplog.messages
    for text in "富士山", "ふじ", "جبل":
        assert ink(text, stack).any()
    first, second = caplog.messages
    assert "Noto Sans CJK" in first and "富士山" in first and "Noto Sans Arabic" in second
    caplog.clear()
    assert np.array_equal(ink("a", FontStack(["Frutiger", "broken.ttf"], tmp_path)), ink("a"))
    assert ["Frutiger" in caplog.messages[0], "broken.ttf" in caplog.messages[1]] == [True] * 2


def test_text_stays_text():
    typesetter, style = Typesetter(FontStack()), TextStyle(10)
    for text in "$x^2$", "<b>&amp;</b>", "%s{0}", "a\\nb", "##007":
        (line, _), *others = typesetter.block(text, style).lines
        assert not others
        assert [each.number for each in line.glyphs] == [
            each.typeface.font.get_nominal_glyph(ord(letter))
            for each, letter in zip(line.glyphs, text, strict=True)
        ]
    assert np.array_equal(ink(unicodedata.normalize("NFD", "Đà Nẵng")), ink("Đà Nẵng"))
    assert np.array_equal(ink("\ufeff a\tb\0\r\n\r\n"), ink("a b"))
    assert ink("\ud800").any()


@pytest.mark.parametrize("text", ["word " * 40, "富士山" * 30, "x" * 300])
def test_long_text_is_wrapped_and_loses_no_letter(text):
    block = Typesetter(FontStack()).block(text, TextStyle(10), 250)
    assert 150 < block.width <= 250
    assert sum(len(line.glyphs) for line, _ in block.lines) == len(text.replace(" ", ""))


def test_a_halo_has_its_width():
    block = Typesetter(FontStack()).block("Og", TextStyle(40))
    image = block.stamp(2.0, BLACK, Halo(WHITE, 3.0)).draw()
    distance = ndimage.distance_transform_edt((image[..., 3] < 255) | (image[..., 0] > 127))
    assert image[distance < 5, 3].min() == 255 and image[distance > 7.8, 3].max() == 0


@pytest.mark.parametrize("channels", [3, 4])
def test_marks_are_composited_as_pillow_does_and_in_any_strips(channels, monkeypatch):
    monkeypatch.setattr(sheet, "CACHE_BYTES", 0)
    block = Typesetter(FontStack()).block("Ridge", TextStyle(40))
    stamp = block.stamp(1.0, (200, 30, 90, 255), Halo((20, 250, 250, 160), 3.0, 2.0))
    marks = Sheet([Bar((5, 8, 70, 30), (10, 90, 200, 100)), Imprint(stamp, -6, 41)])
    picture = np.random.default_rng(0).integers(0, 256, (50, 80, channels), np.uint8)
    picture[:, :20, 3:] = 0
    bar, text = Image.new("RGBA", (80, 50)), Image.new("RGBA", (80, 50))
    bar.paste((10, 90, 200, 100), (5, 8, 70, 30))
    straight = Image.frombytes("RGBa", stamp.size, stamp.draw().tobytes()).convert("RGBA")
    text.paste(straight, (-6 - stamp.origin[0], 41 - stamp.origin[1]))
    expected = Image.alpha_composite(Image.fromarray(picture).convert("RGBA"), bar)
    expected = np.array(Image.alpha_composite(expected, text)).astype(int)
    whole = marks.over(picture)
    assert (np.abs(whole - expected[..., :channels]) * expected[..., 3:] / 255).max() < 3
    marks.marks.append(Imprint(stamp, 10.3, 30.6, 0.5))
    whole = marks.over(picture)
    for top in range(0, 50, 7):
        marks.paint(picture[top : top + 7], top)
    assert np.array_equal(picture, whole)
