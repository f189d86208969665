"""The `plants` dataset."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, FiniteFloat, model_validator

from farfield.catalog.datasets.bounded import Bounded
from farfield.catalog.model import Encoding, Model, is_unset
from farfield.catalog.problems import advice

GENERATED = ("broadleaf", "conifer", "shrub", "birch", "pine")
MODEL_SUFFIXES = (".glb", ".gltf", ".obj")
TALLEST = 150.0
"""Metres. No plant is taller or wider."""

PlantSize = Annotated[float, Field(ge=0.05, le=TALLEST)]
Density = Annotated[float, Field(ge=0, le=40_000)]
Mix = Annotated[dict[str, Annotated[float, Field(gt=0)]], Field(min_length=1, max_length=64)]


class Species(Model):
    """What a species looks like."""

    model: str = Field(
        description=f"One of {', '.join(GENERATED)}, or a glTF or OBJ file's path from here."
    )
    height: PlantSize | None = Field(None, description="Typical metres; by default the model's.")
    crown: PlantSize | None = Field(
        None, description="The typical diameter; by default in proportion."
    )

    @model_validator(mode="after")
    def _names_a_model(self) -> Self:
        if self.model not in GENERATED and not self.model.lower().endswith(MODEL_SUFFIXES):
            hint = advice(self.model, GENERATED)
            raise ValueError(f"{self.model!r} is no generated model, glTF or OBJ file; {hint}")
        return self


class Zone(Model):
    """What grows on one class of land."""

    density: Density | None = Field(None, description="Plants a hectare; by default the dataset's.")
    mix: Mix | None = Field(None, description="Each species' share; by default the dataset's.")


def _bare_model(value: object) -> object:
    return {"model": value} if isinstance(value, str) else value


def _keys_as_text(value: object) -> object:
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else value


class Plants(Bounded):
    """A register of points, polygons or land cover to scatter in, canopy heights, or lidar."""

    kind: Literal["plants"] = "plants"
    encoding: Encoding = None

    models: Annotated[
        dict[
            str,
            Annotated[Species, BeforeValidator(_bare_model, json_schema_input_type=str | Species)],
        ],
        BeforeValidator(_keys_as_text),
    ] = Field({}, description="For each species a model, or a table of model, height and crown.")
    default: str = Field("broadleaf", description="The species that stands for an unknown one.")
    seed: int = Field(0, ge=0, lt=2**31, description="Another number gives another forest.")

    species: str | None = Field(
        None, description="A register's attribute for the species; usual names are found."
    )
    height: str | None = Field(None, description="Its attribute for the height, likewise.")
    crown: str | None = Field(None, description="Its attribute for the crown's diameter, likewise.")
    trunk: str | None = Field(
        None, exclude_if=is_unset, description="Its attribute for the trunk's diameter, likewise."
    )
    girth: str | None = Field(
        None, exclude_if=is_unset, description="Its attribute for the trunk's girth, likewise."
    )
    trunk_unit: Literal["m", "cm", "mm", "ft", "in"] | None = Field(
        None, exclude_if=is_unset, description="The unit of `trunk` or `girth`; else a guess."
    )
    id: str | None = Field(None, description="Its attribute that identifies a plant, likewise.")
    layer: str | None = Field(None, description="The layer of a vector file that has several.")
    x: str | None = Field(None, description="A CSV file's column for x, if its name is unusual.")
    y: str | None = Field(None, description="A CSV file's column for y, if its name is unusual.")

    density: Density | None = Field(
        None, description="Plants a hectare: 350 unless given. It marks a raster as land cover."
    )
    mix: Mix | None = Field(
        None, description="Each species' share, when scattering and under canopy heights."
    )
    zone: str | None = Field(None, description="The polygons' attribute that `zones` looks up.")
    zones: Annotated[dict[str, Zone], BeforeValidator(_keys_as_text)] = Field(
        {}, max_length=255, description="The classes of land on which plants grow, by their value."
    )

    min_height: PlantSize = Field(2.0, description="Metres; lower canopy heights are not plants.")
    nodata: FiniteFloat | list[FiniteFloat] | None = Field(
        None,
        exclude_if=is_unset,
        description="A raster's stored values that are codes. With `[]`, none is guessed to be.",
    )

    @model_validator(mode="after")
    def _names_known_species(self) -> Self:
        known = [*self.models, *GENERATED]
        mixes = [self.mix, *(zone.mix for zone in self.zones.values())]
        for name in [self.default, *(name for mix in mixes for name in mix or ())]:
            if name not in known:
                raise ValueError(f"the species {name!r} is not in `models`; {advice(name, known)}")
        if self.zone and not self.zones:
            raise ValueError("`zone` needs `zones`, to say what grows for each of its values")
        return self

    def described(self, species: str) -> Species:
        return self.models.get(species) or Species(model=species)
