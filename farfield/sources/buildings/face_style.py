"""The surface type, colour and texture of a face in a city model."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from farfield.aliases import Floats
from farfield.sources.buildings.batch import SurfaceType

Color = tuple[int, int, int, int]
NO_COLOR: Color = (0, 0, 0, 0)
UNTYPED = 255

_SURFACES: dict[str, SurfaceType] = {
    surface.label: surface for surface in SurfaceType if surface != SurfaceType.OTHER
}
_SURFACES |= {"WindowSurface": SurfaceType.WINDOW, "DoorSurface": SurfaceType.DOOR}
_SURFACES |= {"InteriorWallSurface": SurfaceType.OTHER, "CeilingSurface": SurfaceType.CEILING}
_SURFACES |= {"FloorSurface": SurfaceType.FLOOR}


class FaceStyle(NamedTuple):
    surface: int = UNTYPED
    color: Color = NO_COLOR
    texture: int = -1
    uv: Sequence[Floats] = ()
    """For each ring, a row for each point."""


def surface_named(name: object) -> int:
    return _SURFACES.get(name, UNTYPED) if isinstance(name, str) else UNTYPED


def color_of(rgb: Iterable[float]) -> Color:
    """From three sRGB values between 0 and 1."""
    red, green, blue = (round(255 * min(max(float(value), 0.0), 1.0)) for value in rgb)
    return (red, green, blue, 255)
