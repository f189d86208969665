"""The `mesh` representation."""

from typing import Annotated, Literal

from pydantic import Field

from farfield.catalog.model import Refers, Representation


class Mesh(Representation):
    """A hierarchy of building meshes."""

    kind: Literal["mesh"] = "mesh"
    buildings: Annotated[str, Refers("datasets", ("buildings",))] = Field(
        description="The buildings."
    )
    terrain: Annotated[str | None, Refers("representations", ("terrain",))] = Field(
        None, description="What footprints stand on."
    )
