"""Finds the files that a model names, however their paths were written."""

import io
import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from PIL import Image, ImageChops

from farfield.aliases import Bytes, Floats, Floats32
from farfield.sources.buildings.batch import Triangles, normals
from farfield.sources.buildings.finish import Color
from farfield.sources.buildings.notes import Notes

MISSING = "textures that are missing, unreadable or outside `texture_folder`, so drawn plain"
IMAGE_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP", "GIF", "TGA", "SGI", "DDS")
MOST_PIXELS = 16384 * 8192
_DEEPEST = 64


class FileFinder:
    """Never gives a file outside `allowed`, so a model cannot pull in unrelated ones."""

    def __init__(self, source: Path, allowed: str) -> None:
        self._folder = source.parent
        self._allowed = (source.parent / allowed.replace("\\", "/")).resolve()
        self._listings: dict[Path, dict[str, str]] = {}

    def find(self, name: str) -> Path | None:
        """Tries the whole path, then ever shorter ends of it: it may be another machine's."""
        for spelling in dict.fromkeys([name, unquote(name)]):
            parts = [part for part in spelling.strip().replace("\\", "/").split("/") if part]
            parts = parts[-_DEEPEST:]
            for skipped in range(len(parts)):
                for folder in (self._folder, self._allowed):
                    if found := self._follow(folder, parts[skipped:]):
                        return found
        return None

    def _follow(self, path: Path, parts: list[str]) -> Path | None:
        try:
            for part in parts:
                if not (path / part).exists():
                    if path not in self._listings:
                        self._listings[path] = {n.casefold(): n for n in sorted(os.listdir(path))}  # noqa: PTH208
                    part = self._listings[path].get(part.casefold(), part)
                path = path / part
            return path if path.is_file() and path.resolve().is_relative_to(self._allowed) else None
        except (OSError, ValueError):
            return None


class Textures:
    """The images of one batch, numbered in the order of their first use."""

    def __init__(self, finder: FileFinder | None, notes: Notes) -> None:
        """With no finder nothing is textured."""
        self._finder, self._notes = finder, notes
        self._missing: set[str] = set()
        self._numbers: dict[tuple[str, Color | None], int] = {}
        self.images: list[bytes] = []
        self.size = 0

    def number(self, name: str, held: memoryview | None = None, tint: Color | None = None) -> int:
        """The image's place in `images`, or -1. It is in the file `name` unless it is `held`."""
        if self._finder is None or name in self._missing:
            return -1
        if (name, tint) not in self._numbers:
            content = _sound_image(self._finder.find(name) if held is None else held, tint)
            if content is None:
                self._missing.add(name)
                self._notes.add(MISSING, [name])
                return -1
            self._numbers[name, tint] = len(self.images)
            self.images.append(content)
            self.size += len(content)
        return self._numbers[name, tint]

    def hand_over(self) -> tuple[bytes, ...]:
        """The images so far; the next batch starts with none."""
        images, self.images, self._numbers, self.size = tuple(self.images), [], {}, 0
        return images


def _sound_image(place: Path | memoryview | None, tint: Color | None) -> bytes | None:
    if place is None:
        return None
    try:
        content = place.read_bytes() if isinstance(place, Path) else bytes(place)
        with _opened(content) as image:
            if image.width * image.height > MOST_PIXELS:
                return None
            if tint is None or min(tint) == 255:
                image.draft("RGB", (16, 16))
                image.load()
                return content
            tinted = ImageChops.multiply(_rgb(image), Image.new("RGB", image.size, tint[:3]))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    tinted.save(encoded := io.BytesIO(), "PNG", compress_level=1)
    return encoded.getvalue()


def _opened(content: bytes) -> Image.Image:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", Image.DecompressionBombWarning)
        return Image.open(io.BytesIO(content), formats=IMAGE_FORMATS)


def _rgb(image: Image.Image) -> Image.Image:
    if image.mode.startswith("I"):  # Pillow would clip 16-bit grey to white.
        image = Image.fromarray((np.asarray(image).clip(0, 65535) >> 8).astype(np.uint8))
    return image.convert("RGB")


def sound_uv(uv: Floats) -> Floats32:
    return np.where(np.abs(uv) < 1e6, uv, 0).astype(np.float32)


def image_size(content: bytes) -> tuple[int, int]:
    with _opened(content) as image:
        return image.size


def decode_image(content: bytes, reduction: int) -> Bytes:
    """RGB texels with row 0 at the lower edge, averaged over squares of `reduction` pixels."""
    with _opened(content) as image:
        return np.asarray(_rgb(image).reduce(reduction))[::-1].copy()


def source_texels(triangles: Triangles, images: Sequence[bytes]) -> Floats:
    """How many pixels of its image each triangle covers."""
    pixels = np.array([*(np.prod(image_size(image)) for image in images), 0])
    area = np.abs(normals(np.pad(triangles.uv.astype(float), ((0, 0), (0, 0), (0, 1))))[:, 2]) / 2
    return np.asarray(area * pixels[triangles.texture])
