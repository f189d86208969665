"""Says what a dataset's `bounds` mean in a file's own coordinates."""

from farfield.aliases import Box
from farfield.catalog.datasets.bounded import area_of
from farfield.catalog.model import Dataset
from farfield.sources import boxes
from farfield.sources import crs as systems
from farfield.sources.crs import LON_LAT
from farfield.sources.placement import project

_LAST_LATITUDE = 89.9
"""Mercator has no place for the poles."""


def area_in(dataset: Dataset, crs: str | None, extent: Box) -> Box | None:
    """The declared bounds, or None. They are degrees if as such they meet the file's extent."""
    if (box := area_of(dataset)) is None:
        return None
    west, south, east, north = box
    text = dataset.crs or crs
    if text and max(-west, east) <= 180 and max(-south, north) <= 90:
        own, (lon, lat) = systems.horizontal(text), boxes.spread(box, 21)
        lat = lat.clip(-_LAST_LATITUDE, _LAST_LATITUDE)
        projected = boxes.around(*project(LON_LAT, own, lon, lat)) if own else None
        if projected and boxes.intersection(projected, extent):
            return projected
    return box
