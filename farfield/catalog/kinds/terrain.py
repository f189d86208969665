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
    tolerance: float | None = Field(
        None,
        ge=0,
        description="Metres of error at which detail stops; a twentieth of the sample spacing.",
    )
    walls: bool = Field(
        True,
        description="Straighten walls and cliffs. Without it, surface models build faster "
        "and need several times the triangles.",
    )
