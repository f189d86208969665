"""What every format of textured mesh is read as."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from farfield.aliases import Array, Bytes, Floats, Floats32
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.sources.buildings.notes import Notes
from farfield.sources.survey import Source, Suggestion, Survey

BATCH = 500_000
"""The most triangles that a reader should give at once."""


class Photograph(NamedTuple):
    """A texture, which is decoded only when it is asked for."""

    name: str
    """For warnings. Within a piece, it must tell different images apart."""
    decode: Callable[[], Bytes | None]
    """sRGB texels shaped (rows, columns, 3), top row first; None if missing or unreadable."""


class TexturedTriangles(NamedTuple):
    """Triangles that have one material. Vertices are joined later, by their positions."""

    positions: Floats
    """(vertices, 3), in scene metres. Triangles with a corner that is not finite are dropped."""
    triangles: Array
    """(triangles, 3) rows of `positions`, counter-clockwise from outside."""
    uv: Floats32 | None = None
    """(triangles, 3, 2). v runs upwards, as in `ModelMesh`; beyond 0 to 1 the image repeats."""
    photograph: Photograph | None = None
    colors: Bytes | None = None
    """sRGB for each vertex (vertices, 3), or for all (3,). It multiplies the photograph."""


class MeshFormat(Protocol):
    """A module that reads one family of formats. `reader.py` lists them."""

    def survey(self, dataset: Photogrammetry, path: Path) -> Survey:
        """Its `details` hold `count`, the number of triangles or an estimate."""

    def recognise(self, path: Path) -> Suggestion | None: ...

    def pieces(self, dataset: Photogrammetry, source: Source) -> Sequence[Any]:
        """Picklable names of parts that can be read apart, in parallel: a few seconds each."""

    def read(
        self, dataset: Photogrammetry, source: Source, piece: Any, notes: Notes
    ) -> Iterator[TexturedTriangles]:
        """One piece, in bounded memory. What is missing is counted in `notes`."""
