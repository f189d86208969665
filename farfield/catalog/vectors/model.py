"""The `vectors` representation."""

import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from farfield.aliases import Json
from farfield.catalog.colors import Color, Colormap, ValueRange, keys_as_text, rgba
from farfield.catalog.layout import LabelStyle
from farfield.catalog.model import Dataset, Look, Refers, Representation, Shown
from farfield.catalog.problems import quoted
from farfield.catalog.semantics.filters import parse_filter
from farfield.errors import UsageError

SURFACES = ("terrain", "mesh", "points", "reconstruction", "photomesh")
"""The kinds that it can be draped on."""
WIDEST_PIXELS = 200.0
_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048}
_LENGTH = re.compile(r"\s*(\d+\.?\d*|\.\d+)\s*(px|m|km|cm|ft)?\s*")


class Length(NamedTuple):
    amount: float
    in_metres: bool


def length_of(value: float | str) -> Length:
    if isinstance(value, str):
        if not (match := _LENGTH.fullmatch(value.lower())):
            raise ValueError(f'{quoted(value)} is no size; give pixels, like 3, or metres: "8 m"')
        if match[2] in _METRES:
            return Length(float(match[1]) * _METRES[match[2]], True)
        value = float(match[1])
    if not 0 <= value <= WIDEST_PIXELS:
        raise ValueError(f'give 0 to {WIDEST_PIXELS:g} pixels, or metres, like "8 m"')
    return Length(value, False)


Sizes = float | str | list[float | str] | dict[str, float | str]


def lengths_of(sizes: Sizes) -> list[Length]:
    listed = sizes.values() if isinstance(sizes, dict) else sizes
    return [
        length_of(each) for each in ([listed] if isinstance(listed, float | int | str) else listed)
    ]


def _in_one_unit(sizes: Sizes) -> Sizes:
    if isinstance(sizes, list) and len(sizes) != 2:
        raise ValueError("a list takes two sizes")
    if len({each.in_metres for each in lengths_of(sizes)}) != 1:
        raise ValueError("give sizes that are all in pixels, or all in metres")
    return sizes


def _dashes(sizes: Sizes) -> Sizes:
    if not all(each.amount for each in lengths_of(_in_one_unit(sizes))):
        raise ValueError("a dash and a gap must be longer than 0")
    return sizes


def _as_names(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _readable(text: str) -> str:
    try:
        parse_filter(text)
    except UsageError as error:
        raise ValueError(str(error)) from None
    return text


Size = Annotated[Sizes, BeforeValidator(keys_as_text), AfterValidator(_in_one_unit)]


class Vectors(Representation):
    """Lines, polygons and points, draped on what lies below or at their own heights.

    A size is a number of pixels, which grows with pictures larger than 1280 x 720, or a length on
    the ground, like `"8 m"`.
    """

    drapes: ClassVar[bool] = True
    shows: ClassVar[Shown] = "marks"

    kind: Literal["vectors"] = "vectors"
    features: Annotated[str, Refers("datasets", ("features",))] = Field(description="What to draw.")
    on: Annotated[
        list[str] | None,
        Refers("representations", SURFACES),
        BeforeValidator(_as_names, json_schema_input_type=list[str] | str | None),
    ] = Field(
        None,
        description="What it is draped on; by default all terrains, models and scans. "
        "Anything else hides it.",
    )
    altitude: Literal["draped", "absolute", "relative"] = Field(
        "draped",
        description="Lines and points can also be at their own heights: as they are, or above "
        "the terrain. The dataset's `z_offset` is added.",
    )

    color: Annotated[Color | None, Look()] = Field(
        None, description="Of lines, outlines and markers; with `color_by`, of what has no class."
    )
    color_by: Annotated[str | None, Look()] = Field(
        None, description="An attribute that holds numbers, classes or colours."
    )
    colormap: Annotated[Colormap | None, Look()] = Field(
        None, description="A ramp's name, a list of colours, or a table of classes."
    )
    range: Annotated[ValueRange | None, Look()] = Field(
        None, description="The values at the ends of the ramp; by default round ones around all."
    )
    width: Annotated[Size, Look()] = Field(
        2.0,
        description="Of lines and outlines. With `width_by`: a factor, the sizes for the least and "
        "the greatest value, or a table of classes.",
    )
    width_by: Annotated[str | None, Look()] = Field(None, description="An attribute.")
    dash: Annotated[Annotated[list[float | str], AfterValidator(_dashes)] | None, Look()] = Field(
        None, description="The sizes of a dash and of a gap."
    )
    casing: Annotated[Color | None, Look()] = Field(
        None, description="A border around lines and markers. Markers have a white one by default."
    )
    casing_width: Annotated[float, Look()] = Field(1.0, ge=0, le=20, description="In pixels.")
    fill: Annotated[Color | None, Look()] = Field(
        None, description="Of polygons. Without it they are filled only by `color_by`."
    )
    fill_opacity: Annotated[float, Look()] = Field(1.0, ge=0, le=1, description="Of fills alone.")
    opacity: Annotated[float, Look()] = Field(1.0, ge=0, le=1, description="Of all that is draped.")
    marker: Annotated[Literal["circle", "square", "diamond", "triangle", "none"], Look()] = Field(
        "circle", description="The shape of points."
    )
    size: Annotated[Size, Look()] = Field(
        8.0, description="Across a marker, given as `width` is. In metres, it lies on the ground."
    )
    size_by: Annotated[str | None, Look()] = Field(None, description="An attribute.")
    shade: Annotated[bool | None, Look()] = Field(
        None, description="Whether what is draped takes light and haze. By default only fills do."
    )
    filter: Annotated[Annotated[str, AfterValidator(_readable)] | None, Look()] = Field(
        None, description="Draw only the features that pass, like `class in (primary, trunk)`."
    )
    order: Annotated[float, Look()] = Field(
        1.0, description="Higher layers lie on lower ones, and later on earlier. Overlays have 0."
    )
    label: Annotated[str | None, Look()] = Field(
        None, description='An attribute, or a text with some in braces: `"{name}\\n{height} m"`.'
    )
    label_priority: Annotated[str | None, Look()] = Field(
        None, description="The attribute whose higher values win; by default larger features do."
    )
    label_style: Annotated[LabelStyle, Look()] = Field(LabelStyle(), description="Of its labels.")
    ground_cover: Annotated[bool | None, Look()] = Field(
        None,
        description="Whether it takes the place of a town's made-up paving and green; by default, "
        "if it is filled or has a width in metres.",
    )
    legend: Annotated[bool | str, Look()] = Field(
        True,
        description="Its title in the legend, or false to leave it out. One plain colour is listed "
        "only with a title, or with the layout's `legend`.",
    )

    @property
    def draped(self) -> bool:
        """With nothing to lie on, features are at their own heights."""
        return self.altitude == "draped" and bool(self.on)

    @model_validator(mode="after")
    def _has_what_its_keys_need(self) -> Self:
        for key, sizes, by in (
            ("width", self.width, self.width_by),
            ("size", self.size, self.size_by),
        ):
            if isinstance(sizes, list | dict) and by is None:
                raise ValueError(f"several sizes for `{key}` need `{key}_by`")
        return self

    def covers_ground(self, info: Json) -> bool:
        if self.ground_cover is not None:
            return self.ground_cover
        coloured = rgba(self.fill)[3] > 0 if self.fill else self.color_by is not None
        filled = coloured and "polygons" in info["shapes"]
        return self.altitude == "draped" and (filled or lengths_of(self.width)[0].in_metres)

    def completed(
        self, datasets: Mapping[str, Dataset], representations: Mapping[str, Representation]
    ) -> Self:
        if self.on is not None:
            return self
        under = [name for name, each in representations.items() if each.kind in SURFACES]
        return self.model_copy(update={"on": under})
