"""The `voxels` representation."""

from typing import ClassVar, Literal

from pydantic import Field

from farfield.catalog.far_field.model import LitFarField


class Voxels(LitFarField):
    """Points of view-dependent colour that stand in for a distant city."""

    technique: ClassVar[str | None] = "voxels"

    kind: Literal["voxels"] = "voxels"
    directions: Literal[5, 7, 9, 11] = Field(
        7, description="The side of the map of views: 7 gives 37 views, and 9 gives 69."
    )
