"""Reads the `photogrammetry` dataset, by handing each file to the reader of its format."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.errors import FarfieldError
from farfield.lazy import Lazy
from farfield.sources.buildings.notes import Notes
from farfield.sources.photogrammetry.triangles import MeshFormat, TexturedTriangles
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.tiles3d.detection import is_tiles

_MODEL_SUFFIXES = (".obj", ".glb", ".gltf", ".ply")


def _format_of(path: Path) -> MeshFormat | None:
    if is_tiles(path):
        return Lazy[MeshFormat]("farfield.sources.tiles3d.photogrammetry").load()
    if path.suffix.lower() in _MODEL_SUFFIXES:
        return Lazy[MeshFormat]("farfield.sources.photogrammetry.models").load()
    return None


def _required_format(path: Path) -> MeshFormat:
    if found := _format_of(path):
        return found
    raise FarfieldError(f"{path}: it is in no format of textured meshes that Farfield reads")


def survey(dataset: Photogrammetry, path: Path) -> Survey:
    return _required_format(path).survey(dataset, path)


def recognise(path: Path) -> Suggestion | None:
    found = _format_of(path)
    return found.recognise(path) if found else None


def pieces(dataset: Photogrammetry, source: Source) -> Sequence[object]:
    """The parts of a file that can be read independently, in parallel."""
    return _required_format(source.path).pieces(dataset, source)


def read(
    dataset: Photogrammetry, source: Source, piece: object, notes: Notes
) -> Iterator[TexturedTriangles]:
    """The placed triangles of one of a file's `pieces`, in batches of bounded size."""
    return _required_format(source.path).read(dataset, source, piece, notes)


def read_through(dataset: Photogrammetry, source: Source) -> None:
    """Raises if any part of the file cannot be read."""
    for piece in pieces(dataset, source):
        for _ in read(dataset, source, piece, Notes()):
            pass
