"""Loads, checks and decodes the texture images of buildings."""

import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from PIL import Image, ImageChops

from farfield.aliases import Bytes, Floats, Floats32
from farfield.sources.buildings.batch import Triangles, normals
from farfield.sources.buildings.face_style import Color
from farfield.sources.buildings.notes import Notes
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.ktx2 import KTX2

MISSING = "textures that are missing, unreadable or outside `texture_folder`, so drawn plain"
IMAGE_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP", "GIF", "TGA", "SGI", "DDS", KTX2)
MAX_PIXELS = 16384 * 8192


class Textures:
    """The images of one batch, numbered in the order of their first use."""

    def __init__(self, finder: FileFinder | None, notes: Notes) -> None:
        """With no finder nothing is textured."""
        self._finder, self._notes = finder, notes
        self._missing: set[str] = set()
        self._numbers: dict[tuple[str, Color | None], int] = {}
        self.images: list[bytes] = []
        self.size = 0

    def number(self, name: str, data: memoryview | None = None, tint: Color | None = None) -> int:
        """The image's index in `images`, or -1. It is the file `name`, unless `data` is given."""
        if self._finder is None or name in self._missing:
            return -1
        if (name, tint) not in self._numbers:
            content = _checked_image(self._finder.find(name) if data is None else data, tint)
            if content is None:
                self._missing.add(name)
                self._notes.add(MISSING, [name])
                return -1
            self._numbers[name, tint] = len(self.images)
            self.images.append(content)
            self.size += len(content)
        return self._numbers[name, tint]

    def flush(self) -> tuple[bytes, ...]:
        """The images so far; the next batch starts with none."""
        images, self.images, self._numbers, self.size = tuple(self.images), [], {}, 0
        return images


def _checked_image(place: Path | memoryview | None, tint: Color | None) -> bytes | None:
    if place is None:
        return None
    try:
        content = place.read_bytes() if isinstance(place, Path) else bytes(place)
        with _opened(content) as image:
            if image.width * image.height > MAX_PIXELS:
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


def clean_uv(uv: Floats) -> Floats32:
    return np.where(np.abs(uv) < 1e6, uv, 0).astype(np.float32)


def image_size(content: bytes) -> tuple[int, int]:
    with _opened(content) as image:
        return image.size


def decode_image(content: bytes, reduction: int) -> Bytes:
    """RGB texels with row 0 at the lower edge, averaged over squares of `reduction` pixels."""
    with _opened(content) as image:
        return np.asarray(_rgb(image).reduce(reduction))[::-1].copy()


def decode_channels(content: bytes, mode: Literal["RGB", "RGBA"]) -> Bytes | None:
    """Texels with the top row first; None if the image cannot be read."""
    try:
        with _opened(content) as image:
            if image.width * image.height > MAX_PIXELS:
                return None
            return np.asarray(_rgb(image) if mode == "RGB" else image.convert(mode))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
        return None


def source_texels(triangles: Triangles, images: Sequence[bytes]) -> Floats:
    """How many pixels of its image each triangle covers."""
    pixels = np.array([*(np.prod(image_size(image)) for image in images), 0])
    area = np.abs(normals(np.pad(triangles.uv.astype(float), ((0, 0), (0, 0), (0, 1))))[:, 2]) / 2
    return np.asarray(area * pixels[triangles.texture])
