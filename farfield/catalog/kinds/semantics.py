"""The `semantics` representation."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Semantics(Representation):
    """Proxy solids with attributes, for picking, highlighting and hiding."""

    drawn: ClassVar[bool] = False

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
