"""The `imagery` dataset."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from farfield.catalog.datasets.raster import Raster


class Imagery(Raster):
    """Orthophotos or maps."""

    kind: Literal["imagery"] = "imagery"
    bands: list[Annotated[int, Field(ge=1)]] | None = Field(
        None, description="The red, green and blue bands, or one grey band, counted from 1."
    )
    stretch: list[float] | None = Field(
        None,
        description="The stored values shown as black and white; measured unless they are 8-bit.",
    )

    @field_validator("bands")
    @classmethod
    def _one_or_three(cls, bands: list[int] | None) -> list[int] | None:
        if bands is not None and len(bands) not in (1, 3):
            raise ValueError("give three bands, or one for grey")
        return bands

    @field_validator("stretch")
    @classmethod
    def _rising(cls, stretch: list[float] | None) -> list[float] | None:
        if stretch is not None and (len(stretch) != 2 or stretch[0] >= stretch[1]):
            raise ValueError("give a low and a higher value, as in [0, 3000]")
        return stretch
