"""A source file while it is being placed."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from farfield.aliases import Box, Floats
from farfield.catalog.model import Dataset
from farfield.sources import boxes, geocentric
from farfield.sources.extracts.origin import Origin
from farfield.sources.georeference import Evidence, Georef
from farfield.sources.survey import Survey

_NEAR = 0.2
"""Degrees, about 20 km."""


@dataclass(eq=False)
class SourceFile:
    name: str
    """Its dataset's."""
    dataset: Dataset
    path: Path
    survey: Survey
    georef: Georef
    choices: dict[str, tuple[object, Evidence]] = field(default_factory=dict)
    """What is decided beside `georef`, by the key that overrides it."""
    origin: Origin | None = None
    """What `path` is an extract of."""

    @property
    def bounds(self) -> Box:
        assert self.survey.bounds
        return self.survey.bounds


def place_on_earth(georef: Georef, bounds: Box) -> Box | None:
    """A box of longitudes and latitudes."""
    lon, lat = georef.lon_lat(bounds)
    return boxes.around(geocentric.unwrapped(lon), lat) if len(lon) else None


class Neighbours:
    """The files whose place is certain enough to tell which reading of another is right."""

    def __init__(self, files: Iterable[SourceFile]) -> None:
        found = [(f.name, place_on_earth(f.georef, f.bounds)) for f in files if f.georef.crs]
        self._names = [name for name, box in found if box]
        self._boxes = np.array([box for _, box in found if box]).reshape(-1, 4)

    def beside_only(self, place: Box | None, other: Box | None) -> str | None:
        """The name of a dataset that lies at the first place, and far from the other."""
        if place is None or other is None:
            return None
        near, far = self._gaps(place), self._gaps(other)
        found = np.flatnonzero((near <= _NEAR) & (far > 20 * near + 0.002))
        return self._names[found[0]] if len(found) else None

    def _gaps(self, box: Box) -> Floats:
        low, high = self._boxes[:, :2], self._boxes[:, 2:]
        between = (low + high - box[:2] - box[2:]) / 2
        between[:, 0] = (between[:, 0] + 180) % 360 - 180
        reach = (high - low + box[2:] - box[:2]) / 2
        return np.asarray(np.linalg.norm(np.maximum(np.abs(between) - reach, 0), axis=1))
