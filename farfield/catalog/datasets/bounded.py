"""The key that cuts an area out of a dataset."""

from typing import Annotated

from pydantic import Field, field_validator

from farfield.aliases import Box
from farfield.catalog.model import Dataset, is_unset


class Bounded(Dataset):
    """Source files of which one area can be read alone."""

    bounds: Annotated[list[float], Field(min_length=4, max_length=4)] | None = Field(
        None,
        exclude_if=is_unset,
        description="West, south, east and north of the area to read: in the files' own "
        "coordinates, or as longitudes and latitudes.",
    )
    zoom: Annotated[int, Field(ge=0, le=30)] | None = Field(
        None,
        exclude_if=is_unset,
        description="The level to read of map tiles or of terrain tiles; by default the finest.",
    )

    @field_validator("bounds")
    @classmethod
    def _has_an_area(cls, bounds: list[float] | None) -> list[float] | None:
        if bounds and not (bounds[0] < bounds[2] and bounds[1] < bounds[3]):
            raise ValueError("give west, south, east and north, with the lower two first")
        return bounds


def area_of(dataset: Dataset) -> Box | None:
    if not (isinstance(dataset, Bounded) and dataset.bounds):
        return None
    west, south, east, north = dataset.bounds
    return west, south, east, north
