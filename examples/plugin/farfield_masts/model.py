"""The keys of a `masts` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Look, Refers, Representation


class Masts(Representation):
    """A striped mast at each point of a vector file."""

    kind: Literal["masts"] = "masts"
    features: Annotated[str, Refers("datasets", ("features",))] = Field(
        description="Where the masts stand."
    )
    elevation: Annotated[str, Refers("datasets", ("elevation",))] = Field(
        description="The ground that they stand on."
    )
    height: float = Field(30, gt=0, le=1000, description="Metres.")
    width: float = Field(2, gt=0, le=100, description="Metres.")
    stripes: Annotated[int, Look()] = Field(7, ge=1, description="Red and white bands.")
