"""The `photogrammetry` dataset."""

from typing import Literal

from pydantic import Field, PositiveFloat

from farfield.catalog.datasets.tiled import TileContentKey, Tiled
from farfield.catalog.model import Encoding


class Photogrammetry(Tiled):
    """A surface with its photographs: OBJ, glTF or PLY, in one file or many, or 3D Tiles."""

    kind: Literal["photogrammetry"] = "photogrammetry"
    encoding: Encoding = None
    content: TileContentKey = None
    texture_folder: str = Field(
        ".", description="The folder, relative to the file, outside which no texture is read."
    )
    scale: PositiveFloat = Field(1.0, le=1e6, description="Metres for each unit of the mesh.")
    up: Literal["y", "z"] | None = Field(
        None, description="The mesh's up axis; by default as its format, offset and shape suggest."
    )
