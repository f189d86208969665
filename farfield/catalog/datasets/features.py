"""The `features` dataset."""

from typing import Literal

from pydantic import Field, PositiveFloat

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.model import Encoding


class Features(Bounded):
    """Polygons, lines or points to draw, pick, highlight and hide by: parcels, roads, zones."""

    kind: Literal["features"] = "features"
    encoding: Encoding = None
    id: str | None = Field(
        None, description="The attribute that identifies a feature; by default `id` or its row."
    )
    parent: str | None = Field(
        None, description="The attribute with the id of the feature that this one is a part of."
    )
    height: str | None = Field(
        None, description="The attribute for how far above the ground it ends; by default nowhere."
    )
    min_height: str | None = Field(
        None, description="The attribute for how far above the ground it starts, with `height`."
    )
    radius: PositiveFloat = Field(
        3.0, le=1e6, description="Metres that points and lines are widened by."
    )
    layer: str | None = Field(None, description="The layer of a vector file that has several.")
