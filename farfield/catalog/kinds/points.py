"""The `points` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Points(Representation):
    """An octree of textured planes and remaining points."""

    kind: Literal["points"] = "points"
    points: Annotated[str, Refers("datasets", ("points",))] = Field(description="The point cloud.")
