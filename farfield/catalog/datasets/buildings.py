"""The `buildings` dataset."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from farfield.catalog.datasets.tiled import TileContentKey, Tiled
from farfield.catalog.model import Encoding, Refers, is_unset


class Buildings(Tiled):
    """City models (CityJSON, CityGML), 3D models (glTF, OBJ), 3D Tiles or vector footprints."""

    kind: Literal["buildings"] = "buildings"
    encoding: Encoding = None
    content: TileContentKey = None

    height: str | None = Field(
        None, description="The attribute to extrude by; usual names are found by themselves."
    )
    storeys: str | None = Field(
        None, description="The attribute that counts storeys, for footprints with no height."
    )
    storey_height: PositiveFloat = Field(3.0, le=1e4, description="Metres for each storey.")
    surface: Annotated[str | None, Refers("datasets", ("elevation",))] = Field(
        None, description="A surface model, for footprints with neither height nor storeys."
    )
    surface_above_ground: bool = Field(
        False, description="Whether `surface` holds heights above the ground, not absolute ones."
    )
    default_height: PositiveFloat = Field(
        9.0, le=1e4, description="Metres, where nothing else tells."
    )
    min_height: str | None = Field(
        None, description="The attribute for how far above the ground a footprint's solid starts."
    )
    footprint_z: Literal["roof", "height", "ignore"] | None = Field(
        None,
        exclude_if=is_unset,
        description="What a polygon's z is: the roof's altitude, its height above the ground, or "
        "nothing. By default the roof, where it lies well above the ground.",
    )
    id: str | None = Field(
        None, description="The attribute that identifies a footprint; by default `id` or its row."
    )
    layer: str | None = Field(None, description="The layer of a vector file that has several.")

    lod: Annotated[float, Field(ge=0, lt=5)] | None = Field(
        None, description="The level of detail to draw, such as 1 or 2.2; by default the highest."
    )
    types: list[str] | None = Field(
        None, description="The kinds of city object to read, such as Building; by default all."
    )
    theme: str | None = Field(None, description="The appearance theme; by default the first.")
    texture_folder: str = Field(
        ".", description="The folder, relative to the file, outside which no texture is read."
    )

    position: Annotated[list[float], Field(min_length=2, max_length=3)] | None = Field(
        None, description="Where a 3D model's origin goes, in `crs`. With no z it is on the ground."
    )
    rotation: float = Field(0.0, description="Degrees that a 3D model turns clockwise from above.")
    scale: PositiveFloat = Field(1.0, le=1e6, description="Metres for each unit of a 3D model.")
    up: Literal["y", "z"] | None = Field(
        None, description="A 3D model's up axis: y, but z if it has map coordinates or an offset."
    )
