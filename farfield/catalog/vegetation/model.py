"""The `vegetation` representation."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field

from farfield.catalog.model import Dataset, Refers, Representation, Shown


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


class Vegetation(Representation):
    """Plants as geometry, billboard clouds and far tiles."""

    shows: ClassVar[Shown] = "plants"
    optional_techniques: ClassVar[tuple[str, ...]] = ("billboards",)

    kind: Literal["vegetation"] = "vegetation"
    plants: Annotated[str, Refers("datasets", ("plants",))] = Field(description="The plants.")
    terrain: Annotated[str, Refers("representations", ("terrain",))] = Field(
        description="What the plants stand on."
    )
    buildings: Annotated[
        list[str] | None,
        BeforeValidator(_as_list, json_schema_input_type=str | list[str] | None),
        Refers("datasets", ("buildings",)),
    ] = Field(None, description="The buildings that plants keep off; by default all declared.")
    clearance: float = Field(
        1.5, ge=0, le=100, description="Metres that scattered plants keep from buildings."
    )
    billboards: list[Annotated[int, Field(ge=3, le=384)]] = Field(
        [36, 12, 3],
        min_length=1,
        max_length=6,
        description="For each billboard cloud, the most billboards that it may have.",
    )
    clustering: Literal["auto", "kmeans", "isodata"] = Field(
        "auto", description="`auto` follows the branches, or is `isodata` for a model with none."
    )

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, Representation]
    ) -> Self:
        if self.buildings is not None:
            return self
        names = [name for name, each in datasets.items() if each.kind == "buildings"]
        return self.model_copy(update={"buildings": names})
