"""The top-level models of a declaration: scene settings, recipes and the whole."""

import operator
from functools import reduce
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from farfield.catalog.datasets import AnyDataset
from farfield.catalog.layout import Layout
from farfield.catalog.model import Crs, Model, Name, Representation, later_field
from farfield.catalog.sun import Sun
from farfield.kinds import registry

if TYPE_CHECKING:
    AnyRepresentation = Representation
else:
    _MODELS = (kind.model.load() for kind in registry().values())
    AnyRepresentation = Annotated[reduce(operator.or_, _MODELS), Field(discriminator="kind")]


class SceneSettings(Model):
    """What holds for the whole scene."""

    name: str = Field("Scene", description="Shown by `info` and in the viewer.")
    crs: Crs | None = Field(
        None, description="A projected CRS in true metres; chosen from the data if left out."
    )
    vertical_crs: Crs | None = later_field(
        None, description="What the scene's heights are measured from; by default the ground's."
    )
    geoid: str | list[str] | None = later_field(
        None, description="Geoid grids in GeoTIFF or GTX form, to convert between height datums."
    )
    sun: Sun = Field(Sun(), description="The light of pictures and of the baked far field.")


class Recipe(Model):
    """A way to build part of the scene, or to build it differently."""

    representations: list[str] | None = Field(
        None, description="What to build, with all that it needs; everything if left out."
    )
    set: dict[str, Any] = Field({}, description="Keys to replace, as `representation.key = value`.")


class Declaration(Model):
    """Datasets, the representations built from them, recipes, and the pictures' layout."""

    scene: SceneSettings = SceneSettings()
    datasets: dict[Name, AnyDataset] = Field({})
    representations: dict[Name, AnyRepresentation] = Field({})
    recipes: dict[Name, Recipe] = Field({})
    layout: Layout = later_field(Layout())
