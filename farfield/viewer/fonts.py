"""The panel's font: one of the system's, with others merged in as other scripts turn up."""

import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

from PIL import ImageFont
from slimgui import imgui

_USUAL = ("segoeui.ttf", "Helvetica.ttc", "NotoSans-Regular.ttf", "DejaVuSans.ttf", "arial.ttf")
# For systems without fontconfig, each with the first and last code point that it is tried for.
_WIDER = (
    ("msyh.ttc", 0x2E80, 0xFFEF),
    ("YuGothR.ttc", 0x2E80, 0xFFEF),
    ("malgun.ttf", 0xAC00, 0xD7AF),
    ("Nirmala.ttf", 0x0900, 0x0DFF),
    ("LeelawUI.ttf", 0x0E00, 0x17FF),
    ("NotoSansCJK-Regular.ttc", 0x2E80, 0xFFEF),
    ("Arial Unicode.ttf", 0x0100, 0xFFFF),
)
_LATIN_END = 0x180
_BLOCK_BITS = 6
_BROAD_FROM, _BROAD_BITS = 0x3400, 12  # ideographs and Hangul come in one piece
_MAX_FONTS = 16


class Fonts:
    """Loads fonts into the current ImGui context."""

    def __init__(self) -> None:
        found = next(filter(None, map(_located, _USUAL)), None) or _matched("sans-serif")
        self._files = {found: _outlines(found)} if found else {}
        self._blocks: set[int] = set()
        self._font: imgui.Font | None = None

    def current(self) -> imgui.Font:
        """The merged font, rebuilt if it is stale. Call it between frames."""
        if self._font is None:
            contents = list(filter(None, self._files.values()))
            # Pillow brings a Latin font, for a system that has none.
            contents = contents or [getattr(ImageFont.load_default(16), "font_bytes", b"")]
            atlas = imgui.get_io().fonts
            for number, content in enumerate(contents):
                config = imgui.FontConfig()
                config.merge_mode, config.oversample_h = number > 0, 1
                config.pixel_snap_h = True
                if content:
                    self._font = atlas.add_font_from_memory_ttf(content, 16.0, config)
                else:
                    self._font = atlas.add_font_default()
        assert self._font is not None
        return self._font

    @property
    def stale(self) -> bool:
        return self._font is None

    def cover(self, text: str) -> None:
        """Find system fonts for the characters of this text, for use from the next frame on."""
        for code in (ord(letter) for letter in text if ord(letter) >= _LATIN_END):
            bits = _BROAD_BITS if code >= _BROAD_FROM else _BLOCK_BITS
            if (block := code >> bits << bits) in self._blocks:
                continue
            self._blocks.add(block)
            matched = _matched(f"sans-serif:charset={code:x}")
            named = (_located(name) for name, first, last in _WIDER if first <= code <= last)
            for path in [matched] if matched else filter(None, named):
                if path not in self._files and len(self._files) < _MAX_FONTS:
                    self._files[path], self._font = _outlines(path), None


def _located(name: str) -> Path | None:
    with suppress(OSError, ImportError):
        return Path(str(ImageFont.truetype(name).path))
    return None


def _matched(pattern: str) -> Path | None:
    if program := shutil.which("fc-match"):
        with suppress(OSError, subprocess.SubprocessError):
            command = [program, "--format=%{file}", f"{pattern}:scalable=true:color=false"]
            answer = subprocess.run(command, capture_output=True, text=True, timeout=5, check=True)
            return Path(answer.stdout) if answer.stdout else None
    return None


def _outlines(path: Path) -> bytes:
    """A font file's bytes, or none unless it has outlines of a kind that ImGui reads."""
    try:
        content = path.read_bytes()
    except OSError:
        return b""
    start = int.from_bytes(content[12:16]) if content.startswith(b"ttcf") else 0
    tables = int.from_bytes(content[start + 4 : start + 6])
    tags = {content[at : at + 4] for at in range(start + 12, start + 12 + 16 * tables, 16)}
    return content if tags & {b"glyf", b"CFF "} else b""
