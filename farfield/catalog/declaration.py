"""A scene as the user declares it."""

from typing import Any

from pydantic import Field

from farfield.catalog.datasets import AnyDataset
from farfield.catalog.kinds import AnyRepresentation
from farfield.catalog.model import Crs, Model, Name
from farfield.catalog.sun import Sun


class SceneSettings(Model):
    """What holds for the whole scene."""

    name: str = Field("Scene", description="Shown by `info` and in the viewer.")
    crs: Crs | None = Field(
        None, description="A projected CRS in true metres; chosen from the data if left out."
    )
    sun: Sun = Field(Sun(), description="The light of pictures and of the baked far field.")


class Recipe(Model):
    """A way to build part of the scene, or to build it differently."""

    representations: list[str] | None = Field(
        None, description="What to build, with all that it needs; everything if left out."
    )
    set: dict[str, Any] = Field({}, description="Keys to replace, as `representation.key = value`.")


class Declaration(Model):
    """Datasets, the representations built from them, and recipes."""

    scene: SceneSettings = SceneSettings()
    datasets: dict[Name, AnyDataset] = Field({})
    representations: dict[Name, AnyRepresentation] = Field({})
    recipes: dict[Name, Recipe] = Field({})
