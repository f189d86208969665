"""The `voxels` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Voxels(Representation):
    """Points of view-dependent colour that stand in for a distant city."""

    kind: Literal["voxels"] = "voxels"
    replaces: Annotated[
        str,
        Refers(
            "representations",
            (
                "mesh",
                "reconstruction",
            ),
        ),
    ] = Field(description="The city that it stands in for.")
