"""The keys that all far-field kinds have."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Self

from pydantic import Field

from farfield.catalog.mesh.model import Mesh
from farfield.catalog.model import Dataset, Refers, Representation, Shown
from farfield.catalog.terrain.model import Terrain


class FarField(Representation):
    """The keys of everything that stands in for a distant city."""

    replaces: Annotated[str, Refers("representations", ("mesh", "reconstruction", "photomesh"))] = (
        Field(description="The city that it stands in for.")
    )

    def stands_in_for(self) -> str:
        return self.replaces


class LitFarField(FarField):
    """A far field that stores the radiance seen from each direction."""

    bakes_light: ClassVar[bool] = True
    shows: ClassVar[Shown] = "stand-ins"

    terrain: Annotated[str | None, Refers("representations", ("terrain",))] = Field(
        None, description="The ground to bake in; by default the city's own, or else the first."
    )
    texel: float | None = Field(
        None,
        ge=0.25,
        le=1024,
        description="Metres of the finest texel or voxel, rounded to a power of two; "
        "0.4 times the mean height of the buildings by default.",
    )

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, Representation]
    ) -> Self:
        grounds = (name for name, each in representations.items() if isinstance(each, Terrain))
        city = representations.get(self.replaces)
        own = self.terrain or (city.terrain if isinstance(city, Mesh) else None)
        return self.model_copy(update={"terrain": own or next(grounds, None)})
