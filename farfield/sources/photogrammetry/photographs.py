"""Finds a model's textures, to be decoded later."""

from functools import partial
from pathlib import Path

from farfield.aliases import Bytes
from farfield.sources.buildings.images import decode_channels
from farfield.sources.models.file_finder import FileFinder
from farfield.sources.models.mesh import ModelImage
from farfield.sources.photogrammetry.triangles import Photograph


def photograph_of(image: ModelImage, finder: FileFinder, model: Path) -> Photograph:
    if image.content is None:
        return Photograph(image.name, partial(_decoded, finder.find(image.name)))
    return Photograph(f"{image.name} of {model.name}", partial(_decoded, image.content))


def _decoded(place: Path | memoryview | None) -> Bytes | None:
    if place is None:
        return None
    try:
        content = place.read_bytes() if isinstance(place, Path) else bytes(place)
    except OSError:
        return None
    return decode_channels(content, "RGB")
