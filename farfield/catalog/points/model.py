"""The `points` representation."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from farfield.catalog.datasets.points import PointClass
from farfield.catalog.model import Look, Refers, Representation, Shown


def _as_list(value: object) -> object:
    return [value] if type(value) is int else value


Classes = Annotated[
    list[PointClass], BeforeValidator(_as_list, json_schema_input_type=list[int] | int)
]


class Points(Representation):
    """An octree of textured planes and remaining points."""

    shows: ClassVar[Shown] = "scan"
    optional_techniques: ClassVar[tuple[str, ...]] = ("planes",)

    kind: Literal["points"] = "points"
    points: Annotated[str, Refers("datasets", ("points",))] = Field(description="The point cloud.")
    resolution: float | None = Field(
        None,
        gt=0,
        description="Metres: merge points closer than this. By default none is too fine.",
    )
    planes: bool = Field(True, description="Whether flat regions become textured quads.")

    color: Annotated[Literal["auto", "rgb", "height", "intensity", "class"], Look()] = Field(
        "auto", description="What colours the points; `auto` takes the most telling that they have."
    )
    color_range: Annotated[tuple[float, float] | None, Look()] = Field(
        None, description="The heights or intensities at the two ends of the colour ramp."
    )
    classes: Annotated[Classes | None, Look()] = Field(None, description="Draw only these classes.")
    hide_classes: Annotated[Classes, Look()] = Field([], description="Do not draw these classes.")
    legend: Annotated[bool, Look()] = Field(
        False, description="Whether saved pictures say what the colours mean."
    )
    point_size: Annotated[float, Look()] = Field(
        1.0, gt=0, le=8, description="Multiplies the size that just closes a surface."
    )
    eye_dome: Annotated[float | None, Look()] = Field(
        None,
        ge=0,
        le=1,
        description="Strength of eye-dome lighting; by default 0.9, or 0 on photographic colour.",
    )

    def shown_classes(self) -> list[bool]:
        """For each class, whether it is drawn."""
        chosen = set(range(256) if self.classes is None else self.classes) - set(self.hide_classes)
        return [label in chosen for label in range(256)]

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        if self.color_range and self.color_range[0] == self.color_range[1]:
            raise ValueError("the two ends of color_range must differ")
        return self
