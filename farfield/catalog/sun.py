"""The model of the sun's position."""

from datetime import datetime

from pydantic import Field

from farfield.catalog.model import Model


class Sun(Model):
    """The sun, by its angles or by a date and time at the scene's place."""

    azimuth: float = Field(235.0, description="Degrees clockwise from the scene's north (+y).")
    elevation: float = Field(34.0, ge=-90, le=90, description="Degrees above the horizon.")
    time: datetime | None = Field(
        None, description="Replaces the angles. With no UTC offset it is local mean solar time."
    )
