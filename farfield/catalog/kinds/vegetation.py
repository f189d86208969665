"""The `vegetation` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Vegetation(Representation):
    """Plants as geometry, billboard clouds and far tiles."""

    kind: Literal["vegetation"] = "vegetation"
    plants: Annotated[str, Refers("datasets", ("plants",))] = Field(description="The plants.")
    terrain: Annotated[str, Refers("representations", ("terrain",))] = Field(
        description="What the plants stand on."
    )
