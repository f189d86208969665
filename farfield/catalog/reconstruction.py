"""The `reconstruction` representation."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, PositiveFloat

from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.model import Dataset, Refers, Representation
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.terrain.model import Terrain

BUILDING_ID = re.compile(r"building_-?\d+_-?\d+(#\d+)?")
ATTRIBUTES: tuple[str, ...] = ("measuredHeight", "footprint_area", "resolution", "roof_shapes")
ATTRIBUTES += ("fit_error", "fit_error_median", "fit_error_max")
"""Those of every reconstructed building."""


class Reconstruction(MeshLook):
    """Buildings recovered from a surface model."""

    kind: Literal["reconstruction"] = "reconstruction"
    surface: Annotated[str, Refers("datasets", ("elevation",))] = Field(
        description="The surface model."
    )
    ground: Annotated[str | None, Refers("datasets", ("elevation",))] = Field(
        None, description="The ground model; estimated if left out."
    )
    imagery: Annotated[str | None, Refers("datasets", ("imagery",))] = Field(
        None, description="The orthophoto on the roofs; by default a terrain's, or the only one."
    )
    textured: bool = Field(True, description="Whether roofs get the imagery.")
    above_ground: bool = Field(
        False, description="Whether the surface holds heights above the ground model."
    )
    resolution: float | None = Field(
        None, ge=0.01, description="Metres between samples; the surface's own, or 0.25 if finer."
    )
    tolerance: PositiveFloat | Literal["unlimited"] | None = Field(
        None, description="The simplification's Hausdorff bound in metres; 3 samples by default."
    )
    constraints: bool = Field(True, description="Whether the shapes constrain the simplification.")
    min_shape_area: PositiveFloat | None = Field(
        None,
        le=1e6,
        description="Square metres of the smallest roof face: the level of abstraction.",
    )
    min_facade_area: PositiveFloat | None = Field(
        None, description="Square metres of the smallest facade; twice that by default."
    )
    roof_distance: PositiveFloat | None = Field(
        None, description="Metres that a sample may lie off its roof shape; 0.4 samples by default."
    )
    facade_distance: PositiveFloat | None = Field(
        None, description="Metres that a step may lie off its facade; 1 sample by default."
    )
    roof_angle: float = Field(
        25.0, gt=0, lt=90, description="Degrees between a sample's normal and its roof shape's."
    )
    facade_angle: float = Field(
        45.0, gt=0, lt=90, description="Degrees between a step's normal and its facade's."
    )
    epsilon: PositiveFloat | None = Field(
        None,
        description="Metres within which a vertex belongs to a shape; 1.45 samples by default.",
    )
    curved: bool = Field(True, description="Whether to detect spheres, cylinders and cones too.")
    min_height: PositiveFloat = Field(2.0, description="Metres from the ground to the lowest roof.")
    min_building_area: PositiveFloat | None = Field(
        None, description="Square metres of the smallest building; 6, or 4 samples, by default."
    )
    max_building_width: float = Field(
        120.0,
        gt=0,
        le=1000,
        description="Metres; the ground estimate takes wider roofs for ground.",
    )
    seed: int = Field(0, ge=0, lt=2**31, description="Seeds the shape detection.")

    def companions(
        self, name: str, representations: Mapping[str, Representation]
    ) -> Mapping[str, Representation]:
        """Its buildings are in no dataset for a `semantics` to name, so it brings its own."""
        if any(isinstance(each, Semantics) for each in representations.values()):
            return {}
        return {f"{name}_info": Semantics(mesh=name)}

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, Representation]
    ) -> Self:
        draped = [
            r.imagery for r in representations.values() if isinstance(r, Terrain) and r.imagery
        ]
        declared = [name for name, dataset in datasets.items() if dataset.kind == "imagery"]
        names = draped[:1] or declared
        if self.imagery or not self.textured or len(names) != 1:
            return self
        return self.model_copy(update={"imagery": names[0]})
