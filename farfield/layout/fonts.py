"""Chooses a font for each letter: the user's, Farfield's own, or one of the system's."""

import logging
import os
import sys
import unicodedata
from collections.abc import Iterator, Sequence
from functools import cache, cached_property
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from farfield.catalog.problems import nearest, quoted

log = logging.getLogger("farfield")

REGULAR, SEMIBOLD, BOLD = 400, 600, 700
OWN_FAMILY = "Source Sans Pro"
_OWN_FILES = {REGULAR: "", SEMIBOLD: "Semibold", BOLD: "Bold"}
_SLANT, _EMBOLDENING = 0.19, 7e-5
_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
# How the names of families begin that go well with Farfield's own, from the best.
_PREFERRED = (
    *("noto sans cjk jp", "noto sans", "source han sans", "hiragino sans", "pingfang"),
    *("yu gothic", "microsoft yahei", "malgun", "segoe ui", "geeza", "nirmala", "dejavu sans"),
)
_CJK = ("CJK", "HIRAGANA", "KATAKANA", "HANGUL", "IDEOGRAPHIC", "FULLWIDTH", "HALFWIDTH")


class FontStyle(NamedTuple):
    """One style of a family."""

    weight: int = REGULAR
    italic: bool = False


class Typeface:
    """One face of a font file, at one weight."""

    def __init__(self, face: Any, weight: int | None = None, slant: float = 0.0) -> None:
        import uharfbuzz as hb

        self.face, self.font = face, hb.Font(face)
        self.font.synthetic_slant = slant
        if weight and face.has_var_data:
            self.font.set_variations({"wght": weight})
        elif weight and (lack := weight - self.font.get_style_value(hb.StyleTag.WEIGHT)) > 100:
            self.font.synthetic_bold = lack * _EMBOLDENING, lack * _EMBOLDENING, True
        ids = hb.OTNameIdPredefined
        self.family: str = face.get_name(ids.TYPOGRAPHIC_FAMILY) or ""
        self.family = self.family or face.get_name(ids.FONT_FAMILY) or ""

    def has(self, letter: str) -> bool:
        return bool(self.font.get_nominal_glyph(ord(letter)))

    def distance(self, cut: FontStyle) -> float:
        """How unlike a cut it is."""
        import uharfbuzz as hb

        value, tags = self.font.get_style_value, hb.StyleTag
        weight = 0 if self.face.has_var_data else abs(value(tags.WEIGHT) - cut.weight)
        slanted = bool(value(tags.ITALIC) or value(tags.SLANT_ANGLE))
        return float(1000 * (slanted != cut.italic) + 20 * abs(value(tags.WIDTH) - 100) + weight)


class FontStack:
    """The fonts that are tried in turn. It warns once of each font and script that is missing."""

    def __init__(self, names: Sequence[str] = (), folder: Path = Path()) -> None:
        """`names` are families, or files from `folder`."""
        self._names, self._folder = names, folder
        self._stacks: dict[FontStyle, list[Typeface]] = {}
        self._borrowed: dict[tuple[str, FontStyle], Typeface | None] = {}
        self._missing: set[str] = set()

    @cached_property
    def usable(self) -> bool:
        if (found := find_spec("uharfbuzz")) is None:
            log.warning(
                "pictures have no text, because uharfbuzz is not installed (it has no wheel for "
                "Windows on ARM)"
            )
        return found is not None

    def first(self, cut: FontStyle) -> Typeface:
        return self._stack(cut)[0]

    def for_letter(self, letter: str, cut: FontStyle, text: str) -> Typeface:
        """`text` is where the letter stands, for the warning."""
        if found := next((each for each in self._stack(cut) if each.has(letter)), None):
            return found
        if (letter, cut) not in self._borrowed:
            others = (each for each in _fallbacks(cut.weight) if each.has(letter))
            self._borrowed[letter, cut] = next(others, None)
        if not (found := self._borrowed[letter, cut]):
            self._warn(letter, text)
        return found or self.first(cut)

    @cached_property
    def _families(self) -> list[list[Typeface]]:
        return [found for name in self._names if (found := _family(name, self._folder))]

    def _stack(self, cut: FontStyle) -> list[Typeface]:
        if cut not in self._stacks:
            chosen = (min(family, key=lambda each: each.distance(cut)) for family in self._families)
            self._stacks[cut] = [*(Typeface(each.face, cut.weight) for each in chosen), *_own(cut)]
        return self._stacks[cut]

    def _warn(self, letter: str, text: str) -> None:
        if (script := script_of(letter)) in self._missing:
            return
        self._missing.add(script)
        font = "Noto Sans Symbols"
        if script == "CJK":
            font = "Noto Sans CJK (fonts-noto-cjk on Debian)"
        elif script and letter.isalpha():
            font = f"Noto Sans {script.title()} (fonts-noto-core on Debian)"
        log.warning(
            "no installed font has %r (U+%04X) of %s, so it is drawn as a box; install the font "
            "%s, or name a font file in layout.font",
            *(letter, ord(letter), quoted(text), font),
        )


def script_of(letter: str) -> str:
    """The first word of its Unicode name, which for a letter names its script."""
    word = unicodedata.name(letter, "").replace("-", " ").partition(" ")[0]
    return "CJK" if word in _CJK else word


def font_folders() -> list[Path]:
    home = Path.home()
    if sys.platform == "win32":
        roots = {"WINDIR": "Fonts", "LOCALAPPDATA": "Microsoft/Windows/Fonts"}
        return [Path(os.environ[name], rest) for name, rest in roots.items() if name in os.environ]
    if sys.platform == "darwin":
        return [home / "Library/Fonts", Path("/Library/Fonts"), Path("/System/Library/Fonts")]
    shared = (os.environ.get("XDG_DATA_DIRS") or "/usr/local/share:/usr/share").split(":")
    own = os.environ.get("XDG_DATA_HOME") or home / ".local/share"
    return [home / ".fonts", *(Path(each, "fonts") for each in (own, *shared, sys.prefix))]


@cache
def _own(cut: FontStyle) -> list[Typeface]:
    """Its italics have Latin letters only, so the upright face is slanted for others."""
    import uharfbuzz as hb

    def opened(ending: str, slant: float = 0.0) -> Typeface:
        name = f"SourceSansPro-{_OWN_FILES[cut.weight] + ending or 'Regular'}.otf"
        data = (files("font_source_sans_pro") / "files" / name).read_bytes()
        return Typeface(hb.Face(data), slant=slant)

    return [opened("It"), opened("", _SLANT)] if cut.italic else [opened("")]


def _faces(path: Path) -> Iterator[Typeface]:
    """Those with outlines. A file that is no font has none."""
    import uharfbuzz as hb

    try:
        blob = hb.Blob.from_file_path(str(path))
    except hb.HarfBuzzError:
        return
    for face in (hb.Face(blob, index) for index in range(hb.Face(blob).count)):
        if {"glyf", "CFF ", "CFF2"} & set(face.table_tags) and not face.has_color_png:
            yield Typeface(face)


@cache
def _installed(folders: tuple[Path, ...]) -> list[Typeface]:
    paths = (path for folder in folders for path in sorted(folder.rglob("*")))
    faces = (face for path in paths if path.suffix.lower() in _SUFFIXES for face in _faces(path))
    return [face for face in faces if "LastResort" not in face.family.replace(" ", "")]


def _fallbacks(weight: int) -> list[Typeface]:
    return _ranked(tuple(font_folders()), weight)


@cache
def _ranked(folders: tuple[Path, ...], weight: int) -> list[Typeface]:
    def rank(face: Typeface) -> tuple[list[bool], bool, float]:
        family = face.family.lower()
        # Where no face is semibold, the bold one would outweigh the letters beside it.
        distance = face.distance(FontStyle(weight - 60))
        return [not family.startswith(each) for each in _PREFERRED], "mono" in family, distance

    return [Typeface(each.face, weight) for each in sorted(_installed(folders), key=rank)]


def _family(name: str, folder: Path) -> list[Typeface]:
    if name.lower().endswith(_SUFFIXES):
        paths = (start / Path(name).expanduser() for start in (folder, Path()))
        found = next(filter(None, (list(_faces(path)) for path in paths)), [])
        cause = "is missing, or is no font file"
    elif name.lower() == OWN_FAMILY.lower():
        return [
            _own(FontStyle(weight, italic))[0] for weight in _OWN_FILES for italic in (False, True)
        ]
    else:
        installed = _installed(tuple(font_folders()))
        found = [each for each in installed if each.family.lower() == name.lower()]
        meant = nearest(name, {each.family for each in installed})
        cause = "is not installed" + (f" (did you mean {meant!r}?)" if meant else "")
    if not found:
        log.warning("layout.font: %s %s, so %s is used", quoted(name), cause, OWN_FAMILY)
    return found
