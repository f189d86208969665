"""The `lightfield` representation."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from farfield.catalog.far_field.model import LitFarField
from farfield.catalog.model import Look


class LightField(LitFarField):
    """Surface light fields that stand in for a distant city."""

    technique: ClassVar[str | None] = "lightfield"

    kind: Literal["lightfield"] = "lightfield"
    codec: Literal["lta", "pcf"] = Field(
        "lta", description="`lta` is faster to draw and filters better; `pcf` needs less memory."
    )
    directions: Literal[1, 5, 7, 9, 11, 13, 15] = Field(
        7,
        description="The side of the map of views: 7 gives 37 views, and 11 gives 97. "
        "1 flattens the city into a plain texture.",
    )
    samples: int = Field(3, ge=1, le=7, description="Samples along each side of a texel.")
    lift: float | None = Field(
        None,
        ge=0,
        le=1000,
        description="Metres above the terrain at which views are projected; "
        "0.6 times the mean height of the buildings by default.",
    )
    terms: Literal[4, 8, 12, 16, 20, 24] = Field(16, description="Rank-1 terms of `lta`.")
    quantisation: float = Field(
        0.03,
        ge=0.004,
        le=0.2,
        description="The step of the weights, in radiance. Larger steps take fewer bytes.",
    )
    lookup: Annotated[Literal["cell", "vertex", "pixel"], Look()] = Field(
        "vertex",
        description="How often `lta` evaluates the direction towards the eye. "
        "`vertex` is once for 8 x 8 pixels.",
    )
    filter: Annotated[Literal["auto", "fast", "fine"], Look()] = Field(
        "auto", description="Texture filtering: `auto` is `fine` on a GPU and `fast` without one."
    )
