"""The `points` dataset."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from farfield.catalog.datasets.tiled import Tiled
from farfield.catalog.model import Encoding

PointClass = Annotated[int, Field(ge=0, le=255)]
TextColumn = Literal["x", "y", "z", "red", "green", "blue", "intensity", "class", "-"]

NOISE_CLASSES = (7, 18)


class PointCloud(Tiled):
    """Lidar or photogrammetry: LAS, LAZ, COPC, 3D Tiles, PLY or XYZ text."""

    kind: Literal["points"] = "points"
    encoding: Encoding = None
    ignore_classes: list[PointClass] = Field(
        default=list(NOISE_CLASSES),
        description="Classes that are left out when reading: low and high noise, unless declared.",
    )
    columns: list[TextColumn] | None = Field(
        default=None,
        description='What the columns of a text file hold, with "-" for one to skip.',
    )

    @model_validator(mode="after")
    def _columns_make_a_point(self) -> Self:
        named = [column for column in self.columns or "xyz" if column != "-"]
        if not {"x", "y", "z"} <= set(named) or len(set(named)) < len(named):
            raise ValueError("columns must name x, y and z, and nothing twice")
        if len({"red", "green", "blue"} & set(named)) in (1, 2):
            raise ValueError("columns must name all of red, green and blue, or none")
        return self
