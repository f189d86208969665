"""The `reconstruction` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Reconstruction(Representation):
    """Buildings recovered from a surface model."""

    kind: Literal["reconstruction"] = "reconstruction"
    surface: Annotated[str, Refers("datasets", ("elevation",))] = Field(
        description="The surface model."
    )
    ground: Annotated[str | None, Refers("datasets", ("elevation",))] = Field(
        None, description="The ground model; estimated if left out."
    )
