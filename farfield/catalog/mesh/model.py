"""The `mesh` representation."""

from typing import Annotated, Literal

from pydantic import Field, PositiveFloat

from farfield.catalog.model import Look, Refers, Representation

BY_SURFACE = "surface"


class MeshLook(Representation):
    """The keys of everything that is built and drawn as a hierarchy of building meshes."""

    color_by: str | None = Field(
        None, description="An attribute to colour buildings by, with a legend; or `surface`."
    )
    tower: PositiveFloat = Field(
        25.0,
        description="Metres above its neighbourhood from which a building stays geometry in the "
        "far field.",
    )
    facades: Annotated[bool, Look()] = Field(
        True, description="Whether untextured walls get storeys and windows."
    )
    floor: Annotated[bool, Look()] = Field(
        True, description="Whether a level city with no terrain is shown on a plain backdrop."
    )
    legend: Annotated[bool, Look()] = Field(
        True, description="Whether pictures show the legend of `color_by`."
    )


class Mesh(MeshLook):
    """A hierarchy of building meshes."""

    kind: Literal["mesh"] = "mesh"
    buildings: Annotated[str, Refers("datasets", ("buildings",))] = Field(
        description="The buildings."
    )
    terrain: Annotated[str | None, Refers("representations", ("terrain",))] = Field(
        None, description="What footprints stand on."
    )
