"""The `raster` dataset."""

from typing import Literal

from pydantic import Field

from farfield.catalog.datasets.raster import Raster

STYLE_TAG, PARAMETERS_TAG = "FARFIELD_STYLE", "FARFIELD_PARAMETERS"
"""Of an analysis's GeoTIFF, each with JSON: the keys of an overlay, and what was asked."""


class ThematicRaster(Raster):
    """Values on a grid that are neither heights nor a picture: depths, slopes, land cover."""

    kind: Literal["raster"] = "raster"
    band: int = Field(1, ge=1, description="The band with the values, counted from 1.")
