"""The `overlay` representation."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from farfield.aliases import Json
from farfield.catalog.colors import Colormap, ColormapValue, ValueRange
from farfield.catalog.model import Look, Refers, Representation
from farfield.catalog.problems import quoted

MOST_CLASSES = 256
Layers = Annotated[
    list[str] | None,
    BeforeValidator(
        lambda names: [names] if isinstance(names, str) else names,
        json_schema_input_type=list[str] | str | None,
    ),
]


class Overlay(Representation):
    """A raster's values in colour, draped on terrain, scans and models."""

    drapes: ClassVar[bool] = True

    kind: Literal["overlay"] = "overlay"
    raster: Annotated[str, Refers("datasets", ("raster",))] = Field(description="The values.")
    colormap: Annotated[Colormap | None, Look()] = Field(
        None,
        description="A ramp's name, a list of colours, or a table from values to colours; by "
        "default the file's palette, or viridis.",
    )
    range: Annotated[ValueRange | None, Look()] = Field(
        None, description="The values at the ramp's ends; by default round ones around the data."
    )
    breaks: Annotated[list[float] | None, Look()] = Field(
        None,
        min_length=2,
        max_length=MOST_CLASSES,
        description="Rising values, with one colour between each two. Those outside are clear.",
    )
    classes: Annotated[bool | None, Look()] = Field(
        None, description="Whether each value is a class; by default, with a table or a palette."
    )
    clear_below: Annotated[float | None, Look()] = Field(
        None, description="Values below this are clear, as dry land is on a map of depths."
    )
    opacity: Annotated[float, Look()] = Field(
        1.0, ge=0, le=1, description="How much it covers what lies under it."
    )
    shade: Annotated[bool, Look()] = Field(
        True, description="Whether its colours take light, shadow and haze."
    )
    smooth: Annotated[bool | None, Look()] = Field(
        None,
        description="Whether to interpolate between cells, or else show them; by default for all "
        "but classes.",
    )
    on: Annotated[Layers, Look()] = Field(
        None, min_length=1, description="The layers that it lies on; by default all but plants."
    )
    ground_cover: Annotated[bool | None, Look()] = Field(
        None,
        description="Whether it takes the place of a town's made-up paving and green; by default, "
        "if it shows classes.",
    )
    order: Annotated[float, Look()] = Field(
        0.0, description="Higher ones lie on top. Among equals, later ones do."
    )
    legend: Annotated[bool | str, Look()] = Field(
        True, description="The title of its legend, or false to leave it out."
    )
    unit: Annotated[str | None, Look()] = Field(
        None, description="The unit in its legend; by default the file's."
    )

    @field_validator("colormap")
    @classmethod
    def _numbered(cls, colormap: ColormapValue | None) -> ColormapValue | None:
        for key in colormap if isinstance(colormap, Mapping) else ():
            try:
                finite = math.isfinite(float(key))
            except ValueError:
                finite = False
            if not finite:
                raise ValueError(
                    f"{quoted(key)} is no value of a raster; name a class as in "
                    '1 = { color = "green", label = "Forest" }'
                )
        return colormap

    @field_validator("breaks")
    @classmethod
    def _rising(cls, breaks: list[float] | None) -> list[float] | None:
        if any(low >= high for low, high in pairwise(breaks or ())):
            raise ValueError("give rising values, as in [0, 0.5, 1, 2]")
        return breaks

    @model_validator(mode="after")
    def _one_scale(self) -> Self:
        if self.breaks and self.classes:
            raise ValueError("give `breaks` or `classes = true`, not both")
        return self

    def has_classes(self, info: Json) -> bool:
        """As declared, or else by a table or by the file's palette."""
        if self.breaks or self.classes is not None:
            return bool(self.classes)
        paletted = info["palette"] and info["classes"] and not (self.colormap or self.range)
        return bool(paletted or isinstance(self.colormap, Mapping))

    def covers_ground(self, info: Json) -> bool:
        if self.ground_cover is None:
            return self.has_classes(info)
        return self.ground_cover
