"""The `elevation` dataset."""

from typing import Annotated, Literal

from pydantic import Field, StrictBool

from farfield.catalog.datasets.raster import Raster


class Elevation(Raster):
    """Heights on a grid: a ground model or a surface model."""

    kind: Literal["elevation"] = "elevation"
    band: int | None = Field(None, ge=1, description="The band with the heights, counted from 1.")
    encoding: Literal["auto", "plain", "terrain-rgb", "terrarium"] = Field(
        "auto", description="How heights are stored: as numbers, or packed into colours."
    )
    z_scale: float = Field(
        1.0,
        gt=0,
        le=1e6,
        description="Multiplies heights: for grey images, centimetres or exaggeration.",
    )
    resolution: float | None = Field(
        None, gt=0, description="Metres between samples; by default those of the finest file."
    )
    fill_voids: StrictBool | Annotated[int, Field(ge=0, le=1000)] = Field(
        False, description="Fill voids up to this many samples from their edge; `true` is 100."
    )
    returns: Literal["ground", "highest"] = Field(
        "ground", description="For point clouds: which points make the surface."
    )
