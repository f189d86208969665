"""The `lightfield` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class LightField(Representation):
    """Surface light fields that stand in for a distant city."""

    kind: Literal["lightfield"] = "lightfield"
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
