"""Finds the files that a model names, however their paths were written."""

import io
import os
from collections.abc import Sequence
from pathlib import Path
from urllib.parse import unquote

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from farfield.processing.sources.buildings.batch import Floats, Triangles, normals
from farfield.processing.sources.buildings.notes import Notes

MISSING = "textures that are missing, unreadable or outside `texture_folder`, so drawn plain"
IMAGE_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP", "GIF", "TGA", "SGI", "DDS")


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
        self.wanted = finder is not None
        self._missing: set[str] = set()
        self._numbers: dict[str, int] = {}
        self.images: list[bytes] = []
        self.size = 0

    def number(self, name: str) -> int:
        """The image's place in `images`, or -1."""
        if self._finder is None or name in self._missing:
            return -1
        if name not in self._numbers:
            path = self._finder.find(name)
            content = _image_file(path) if path else None
            if content is None:
                self._missing.add(name)
                self._notes.add(MISSING, [name])
                return -1
            self._numbers[name] = self.add(content)
        return self._numbers[name]

    def add(self, content: bytes) -> int:
        self.images.append(content)
        self.size += len(content)
        return len(self.images) - 1

    def hand_over(self) -> tuple[bytes, ...]:
        """The images so far; the next batch starts with none."""
        images, self.images, self._numbers, self.size = tuple(self.images), [], {}, 0
        return images


def _image_file(path: Path) -> bytes | None:
    try:
        content = path.read_bytes()
        with Image.open(io.BytesIO(content), formats=IMAGE_FORMATS) as image:
            image.draft("RGB", (16, 16))
            image.load()
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None
    return content


def image_size(content: bytes) -> tuple[int, int]:
    with Image.open(io.BytesIO(content), formats=IMAGE_FORMATS) as image:
        return image.size


def decode_image(content: bytes, reduction: int) -> NDArray[np.uint8]:
    """RGB texels with row 0 at the lower edge, averaged over squares of `reduction` pixels."""
    with Image.open(io.BytesIO(content), formats=IMAGE_FORMATS) as image:
        return np.asarray(image.convert("RGB").reduce(reduction))[::-1].copy()


def source_texels(triangles: Triangles, images: Sequence[bytes]) -> Floats:
    """How many pixels of its image each triangle covers."""
    pixels = np.array([*(np.prod(image_size(image)) for image in images), 0])
    area = np.abs(normals(np.pad(triangles.uv.astype(float), ((0, 0), (0, 0), (0, 1))))[:, 2]) / 2
    return np.asarray(area * pixels[triangles.texture])
