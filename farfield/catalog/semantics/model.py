"""The `semantics` representation."""

from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from farfield.catalog.mesh.model import Mesh
from farfield.catalog.model import Dataset, Look, Refers, Representation, later_field
from farfield.catalog.photomesh.model import PhotoMesh
from farfield.catalog.points.model import Points
from farfield.catalog.problems import KeyPath
from farfield.catalog.terrain.model import Terrain


def _as_terms(value: object) -> object:
    items = value if isinstance(value, list | tuple) else [value]
    return [str(item) if type(item) is int else item for item in items]


FeatureTerms = Annotated[
    list[str], BeforeValidator(_as_terms, json_schema_input_type=list[str | int] | str | int)
]


class Semantics(Representation):
    """Proxy solids with attributes, for picking, highlighting and hiding."""

    drawn: ClassVar[bool] = False

    kind: Literal["semantics"] = "semantics"
    features: Annotated[str | None, Refers("datasets", ("buildings", "features"))] = Field(
        None, description="The features. Required, unless `mesh` names the buildings."
    )
    mesh: Annotated[str | None, Refers("representations", ("mesh", "reconstruction"))] = Field(
        None, description="Take this one's solids as they stand; by default a mesh of `features`."
    )
    terrain: Annotated[str | None, Refers("representations", ("terrain",))] = Field(
        None,
        description="With no mesh, the ground or surface model that the features are fitted to; "
        "by default the first.",
    )
    points: Annotated[str | None, Refers("datasets", ("points",))] = Field(
        None, description="With no terrain either, the points that they are fitted to."
    )
    surface: Annotated[str | None, Refers("representations", ("photomesh",))] = later_field(
        None,
        description="With no mesh, the textured mesh that they are fitted to, and beside it to the "
        "terrain; by default the first.",
    )
    margin: float | None = Field(
        None,
        ge=0,
        le=100,
        description="Metres that proxies are inflated by: 0.3 on their own mesh, else 1 or more.",
    )
    highlight: Annotated[FeatureTerms, Look()] = Field(
        [], description="Ids or filters to highlight."
    )
    hide: Annotated[FeatureTerms, Look()] = Field([], description="Ids or filters to hide.")
    replace: Annotated[
        dict[str, FeatureTerms], Refers("representations", ("mesh", "points", "photomesh"))
    ] = Field(
        {},
        description="For each new model, the ids or filters of the features that it replaces.",
    )
    plan: Annotated[Literal["before", "after"], Look()] = Field(
        "after", description="Whether `replace` has been carried out."
    )

    @model_validator(mode="after")
    def _has_features(self) -> Self:
        if self.features is None and self.mesh is None:
            raise ValueError("the key 'features' is missing")
        return self

    def terms(self, *keys: str) -> dict[KeyPath, str]:
        """The ids and filters of these keys, or of all, each by its place."""
        lists: dict[KeyPath, list[str]] = {("highlight",): self.highlight, ("hide",): self.hide}
        lists |= {("replace", name): terms for name, terms in self.replace.items()}
        return {
            (*place, index) if len(terms) > 1 else place: term
            for place, terms in lists.items()
            if place[0] in keys or not keys
            for index, term in enumerate(terms)
        }

    def hidden_terms(self) -> dict[KeyPath, str]:
        return self.terms("hide", "replace") if self.plan == "after" else self.terms("hide")

    def unbuilt(self) -> set[str]:
        """The new models that are not shown, because the plan is not carried out."""
        return set(self.replace) if self.plan == "before" else set()

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, Representation]
    ) -> Self:
        if self.mesh or self.terrain or self.points or self.surface:
            return self
        others = [(n, each) for n, each in representations.items() if n not in self.replace]
        defaults = [
            *(
                {"mesh": name}
                for name, each in others
                if isinstance(each, Mesh) and each.buildings == self.features
            ),
            *({"terrain": name} for name, each in others if isinstance(each, Terrain)),
            *({"points": each.points} for _, each in others if isinstance(each, Points)),
        ]
        found = defaults[0] if defaults else {}
        surfaces = [name for name, each in others if isinstance(each, PhotoMesh)]
        if surfaces and "mesh" not in found:
            found = {"surface": surfaces[0]} | (found if "terrain" in found else {})
        return self.model_copy(update=found) if found else self
