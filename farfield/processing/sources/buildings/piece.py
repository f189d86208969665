"""What the readers of 3D models give."""

from typing import Any, NamedTuple

from numpy.typing import NDArray

from farfield.processing.sources.buildings.batch import Floats, Indices
from farfield.processing.sources.buildings.finish import Color


class Piece(NamedTuple):
    """Polygons of one object and one material, in the model's own axes."""

    name: str
    points: Floats
    uv: NDArray[Any]
    sides: Indices
    color: Color | NDArray[Any]
    """For all polygons, or a row for each."""
    texture: int
