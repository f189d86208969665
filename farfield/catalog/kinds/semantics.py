"""The `semantics` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Semantics(Representation):
    """Proxy solids with attributes, for picking, highlighting and hiding."""

    kind: Literal["semantics"] = "semantics"
    features: Annotated[
        str,
        Refers(
            "datasets",
            (
                "buildings",
                "features",
            ),
        ),
    ] = Field(description="The features.")
