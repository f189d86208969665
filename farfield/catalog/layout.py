"""The `[layout]` table: what is drawn over and around a picture. All its keys are look keys."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from farfield.catalog.colors import Color, rgba
from farfield.catalog.model import Model
from farfield.catalog.problems import nearest, quoted

TEXT_KEYS = ("title", "subtitle", "credit")
_BACKGROUNDS = ("sky", "transparent")


def picture_scale(size: tuple[int, int]) -> float:
    """What a size in pixels at 1280 x 720 is multiplied by, in a picture of this size."""
    return math.sqrt(size[0] * size[1] / (1280 * 720))


def _number_as_text(value: object) -> object:
    return str(value) if type(value) in (int, float) else value


def _known_background(value: str) -> str:
    if value not in _BACKGROUNDS:
        try:
            rgba(value)
        except ValueError:
            if meant := nearest(value, _BACKGROUNDS):
                raise ValueError(
                    f"unknown value {quoted(value)}; did you mean {meant!r}?"
                ) from None
            raise
    return value


Text = Annotated[str, BeforeValidator(_number_as_text), Field(max_length=2000)]
Background = Annotated[str, AfterValidator(_known_background)]
Corner = Literal["top-left", "top-right", "bottom-left", "bottom-right"]


class LabelStyle(Model):
    """How labels look. Sizes are pixels in a picture of 1280 x 720, and grow with the picture."""

    size: float = Field(14.0, gt=0, le=200, description="The size of the letters.")
    color: Color = Field("#1f2328", description="Of the letters, the marker and the leader line.")
    halo: Color | None = Field(
        None, description="The outline's colour; by default white or black, against the letters."
    )
    halo_width: float = Field(1.6, ge=0, le=20, description="0 leaves the outline out.")
    bold: bool = Field(False, description="Heavier letters.")
    italic: bool = Field(False, description="Slanted letters, as is usual for water.")
    marker: Literal["dot", "triangle", "none"] | None = Field(
        None, description="Drawn at the place. By default a dot, unless the layer draws the place."
    )
    leader: float = Field(
        0.0,
        ge=0,
        le=500,
        description="Stand this far above the place on a line, where there is room. With 0, only "
        "labels that have no room beside their place get a line.",
    )


class Label(LabelStyle):
    """A name at a place. It also takes the keys of a [LabelStyle](#labelstyle)."""

    text: Text = Field(min_length=1, description="Lines after the first are set smaller.")
    at: Annotated[list[float], Field(min_length=2, max_length=3)] | None = Field(
        None, description="x, y and z in the scene's CRS. Without z, it lies on what is there."
    )
    lonlat: Annotated[list[float], Field(min_length=2, max_length=3)] | None = Field(
        None, description="In place of `at`: WGS 84 longitude and latitude, and optionally z."
    )
    priority: float = Field(
        0.0, description="Where labels compete for room, the higher wins; then the earlier."
    )

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        if (self.at is None) == (self.lonlat is None):
            raise ValueError("give the label's place as either `at` or `lonlat`")
        if self.lonlat and not (abs(self.lonlat[0]) <= 360 and abs(self.lonlat[1]) <= 90):
            raise ValueError(f"lonlat {self.lonlat} is not in degrees with the longitude first")
        return self


class Layout(Model):
    """What makes a picture a map. Every key is a look key, as in `--set layout.title=Davos`."""

    title: Text = Field("", description="At the top left.")
    subtitle: Text = Field("", description="Under the title.")
    credit: Text = Field("", description="In small letters at the bottom right.")
    legend: bool | None = Field(
        None, description="Whether to say what colours mean. By default each layer decides."
    )
    legend_corner: Corner = Field("bottom-left", description="Where the legends stand.")
    scale_bar: bool = Field(False, description="In perspective it is true at the camera's target.")
    north_arrow: bool = Field(False, description="Points to true north.")
    background: Background = Field(
        "sky", description='What is behind the scene: "sky", "transparent" or a colour.'
    )
    base: Literal["solid", "fade", "none"] = Field(
        "solid",
        description="The data's edge: the sides of a block, a fade into the haze, or a cut.",
    )
    invented_detail: bool = Field(
        True,
        description="Whether to make up what the data lacks: paving, facades, snow and the colours "
        "of bare terrain.",
    )
    font: str | list[str] = Field(
        [], description="Font families or files, tried in order before Source Sans Pro."
    )
    text_scale: float = Field(
        1.0, ge=0.1, le=10, description="Enlarges all lettering, legends and symbols."
    )
    labels: list[Label] = Field([], description="Names at places. They go before those of layers.")
