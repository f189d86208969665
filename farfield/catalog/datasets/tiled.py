"""The keys of the datasets that can be 3D Tiles."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.model import is_unset, later_field

TileContentKey = Annotated[
    Literal["objects", "surfaces"] | None,
    Field(
        exclude_if=is_unset,
        description="Which triangles of a mixed tileset to read: those of features and instances, "
        "or photographed surfaces. By default all.",
    ),
]


class Tiled(Bounded):
    """Source files that may be tilesets."""

    tile_folder: str = later_field(
        ".", description="The folder, relative to a tileset, outside which no tile is read."
    )
