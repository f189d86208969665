"""The `relief` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Relief(Representation):
    """Relief impostors that stand in for a distant city."""

    kind: Literal["relief"] = "relief"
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
