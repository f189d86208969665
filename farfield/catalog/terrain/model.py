"""The `terrain` representation."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator

from farfield.catalog.colors import Color, Colormap, ColormapValue, ValueRange
from farfield.catalog.model import Look, Refers, Representation, Shown, later_field


class Terrain(Representation):
    """A quadtree of irregular meshes with normal maps and imagery."""

    shows: ClassVar[Shown] = "ground"

    kind: Literal["terrain"] = "terrain"
    elevation: Annotated[str, Refers("datasets", ("elevation",))] = Field(
        description="The heights."
    )
    imagery: Annotated[str | None, Refers("datasets", ("imagery",))] = Field(
        None, description="Draped over the terrain."
    )
    tolerance: float | None = Field(
        None,
        ge=0,
        description="Metres of error at which detail stops; a twentieth of the sample spacing.",
    )
    walls: bool = Field(
        True,
        description="Straighten walls and cliffs. Without it, surface models build faster "
        "and need several times the triangles.",
    )
    constraints: bool = Field(
        False,
        description="Detect roofs and facades in a surface model, and keep the coarse levels on "
        "them. Slow to build.",
    )
    snow_line: Annotated[float | None, Look()] = Field(
        None,
        gt=0,
        description="Where there is no imagery: the height at which the colours turn to snow. "
        "By default it follows the latitude and the summits.",
    )
    sea_level: float | None = Field(
        None,
        description="Where there is no imagery: level ground at exactly this height is water. "
        "By default 0, if the data has hills.",
    )
    color_by: Annotated[Literal["height", "slope", "aspect"] | None, Look()] = later_field(
        None,
        description="Colour it by metres, by degrees from level, or by the degrees from the grid's "
        "north that it faces.",
    )
    colormap: Annotated[Colormap | None, Look()] = later_field(
        None, description="For `color_by`: a ramp's name, or a list of colours."
    )
    range: Annotated[ValueRange | None, Look()] = later_field(
        None, description="The values at the ramp's ends; by default all heights, or 0 to 60°."
    )
    opacity: Annotated[float, Look()] = later_field(
        1.0, ge=0, le=1, description="How much the ramp covers the imagery."
    )
    shade: Annotated[bool, Look()] = later_field(
        True, description="Whether the ramp's colours take light, shadow and haze."
    )
    contours: Annotated[float | None, Look()] = later_field(
        None, ge=0, description="Metres of height between contour lines; 0 draws none."
    )
    index_contours: Annotated[int, Look()] = later_field(
        5, ge=0, le=1000, description="Every so many contours, one is heavier; with 0, none is."
    )
    contour_color: Annotated[Color, Look()] = later_field(
        "#4a3018d8", description="Of the contours."
    )
    contour_width: Annotated[float, Look()] = later_field(
        0.8,
        gt=0,
        le=20,
        description="Pixels, which grow with pictures larger than 1280 x 720. Index contours are "
        "twice as wide.",
    )
    legend: Annotated[bool | str, Look()] = later_field(
        True, description="The title of the legend of `color_by`, or false to leave it out."
    )

    @field_validator("colormap")
    @classmethod
    def _no_classes(cls, colormap: ColormapValue | None) -> ColormapValue | None:
        if isinstance(colormap, dict):
            raise ValueError("a terrain has no classes; give a ramp's name or a list of colours")
        return colormap

    def unmapped(self) -> Self:
        mapped = self.color_by or self.contours
        return self.model_copy(update={"color_by": None, "contours": None}) if mapped else self
