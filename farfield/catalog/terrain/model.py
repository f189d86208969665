"""The `terrain` representation."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from farfield.catalog.model import Look, Refers, Representation, Shown


class Terrain(Representation):
    """A quadtree of irregular meshes with normal maps and imagery."""

    shows: ClassVar[Shown] = "ground"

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
    constraints: bool = Field(
        False,
        description="Detect roofs and facades in a surface model, and keep the coarse levels on "
        "them. Slow to build.",
    )
    snow_line: Annotated[float | None, Look()] = Field(
        None,
        gt=0,
        description="Where there is no imagery: the height at which the colours turn to snow. "
        "By default it follows the latitude and the summits.",
    )
    sea_level: float | None = Field(
        None,
        description="Where there is no imagery: level ground at exactly this height is water. "
        "By default 0, if the data has hills.",
    )
