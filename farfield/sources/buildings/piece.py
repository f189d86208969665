"""What the readers of 3D models give."""

from typing import NamedTuple

from farfield.aliases import Array, Floats, Ints
from farfield.sources.buildings.finish import Color


class Piece(NamedTuple):
    """Polygons of one object and one material, in the model's own axes."""

    name: str
    points: Floats
    uv: Array
    sides: Ints
    color: Color | Array
    """For all polygons, or a row for each."""
    texture: int
