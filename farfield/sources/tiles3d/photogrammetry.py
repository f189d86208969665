"""Reads the triangles of a tileset as one textured surface."""

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np

from farfield import srgb
from farfield.aliases import Bytes
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.errors import FarfieldError
from farfield.sources.buildings.images import clean_uv, decode_channels
from farfield.sources.buildings.notes import Notes
from farfield.sources.photogrammetry.triangles import Photograph, TexturedTriangles
from farfield.sources.survey import Source, Suggestion, Survey
from farfield.sources.tiles3d.meshes import ContentMesh, TileImage
from farfield.sources.tiles3d.surveying import survey_tileset
from farfield.sources.tiles3d.tileset import open_tileset, sorts_of

_PIECE = 200_000
"""Triangles."""


def survey(dataset: Photogrammetry, path: Path) -> Survey:
    if dataset.scale != 1:
        raise FarfieldError(f"{path}: a tileset is in metres, so `scale` cannot apply")
    tileset, sorts = open_tileset(dataset, path), sorts_of(dataset)
    return survey_tileset(dataset, path, sorts, count=sum(tileset.count(sorts)))


def recognise(path: Path) -> Suggestion | None:
    """`recognition.py` answers for all kinds at once."""
    return None


def pieces(dataset: Photogrammetry, source: Source) -> Sequence[tuple[int, int]]:
    return open_tileset(dataset, source.path).runs(sorts_of(dataset), _PIECE)


def read(
    dataset: Photogrammetry, source: Source, piece: tuple[int, int], notes: Notes
) -> Iterator[TexturedTriangles]:
    tileset = open_tileset(dataset, source.path)
    for tile in tileset.contents[slice(*piece)]:
        for group in tileset.meshes(tile, sorts_of(dataset), whole_features=False):
            yield from (_textured(mesh, source) for mesh in group)


def _textured(mesh: ContentMesh, source: Source) -> TexturedTriangles:
    triangles = mesh.triangles[:, ::-1] if source.placement.mirrors else mesh.triangles
    found = TexturedTriangles(source.placement.apply(mesh.positions), triangles)
    if mesh.image and mesh.uv is not None:
        photograph = Photograph(mesh.image.name, partial(_texels, mesh.image))
        found = found._replace(uv=clean_uv(mesh.uv)[triangles], photograph=photograph)
    linear = mesh.color
    if mesh.colors is not None:
        linear = mesh.colors if linear is None else mesh.colors * linear
    if linear is None or (found.photograph and (linear == 1).all()):
        return found
    colors = np.round(255 * srgb.from_linear(np.nan_to_num(linear).clip(0, 1)))
    return found._replace(colors=colors.astype(np.uint8))


def _texels(image: TileImage) -> Bytes | None:
    content = image.content()
    return None if content is None else decode_channels(bytes(content), "RGB")
