"""The keys that the `elevation`, `imagery` and `raster` datasets share."""

from typing import Literal

from pydantic import Field

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.model import is_unset


class Raster(Bounded):
    """Files that GDAL reads. Where they overlap, the finer one wins, and then the later one."""

    nodata: float | None = Field(
        None, description="A stored value that means no data, beside any that the files state."
    )
    pixel_size: float | None = Field(
        None, gt=0, description="The size of a pixel in files with no georeference; 1 if left out."
    )
    layer: str | None = Field(
        None, description="Which raster to read from a NetCDF, GeoPackage or zip file with several."
    )
    tile_scheme: Literal["xyz", "tms"] | None = Field(
        None,
        exclude_if=is_unset,
        description="Whether y in zoom/x/y tiles counts from the north (xyz) or south (tms).",
    )
