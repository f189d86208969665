"""The `relief` representation."""

from typing import ClassVar, Literal

from pydantic import Field

from farfield.catalog.far_field.model import FarField


class Relief(FarField):
    """Relief impostors that stand in for a distant city."""

    technique: ClassVar[str | None] = "relief"

    kind: Literal["relief"] = "relief"
    texel: float | None = Field(
        None,
        ge=0.125,
        description="Metres, of the finest maps; by default a quarter of the buildings' height.",
    )
    coverage: float = Field(
        0.8, gt=0, le=1, description="The share of the facades at which a node has enough maps."
    )
    maps: int = Field(8, ge=0, le=8, description="The most maps of a node beside the zenithal one.")
