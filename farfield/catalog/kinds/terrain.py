"""The `terrain` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Terrain(Representation):
    """A quadtree of irregular meshes with normal maps and imagery."""

    kind: Literal["terrain"] = "terrain"
    elevation: Annotated[str, Refers("datasets", ("elevation",))] = Field(
        description="The heights."
    )
    imagery: Annotated[str | None, Refers("datasets", ("imagery",))] = Field(
        None, description="Draped over the terrain."
    )
