"""The sun's directions over a day or a period, at a place in a scene."""

import datetime
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.ephemeris import solar_angles
from farfield.catalog.manifest import Place
from farfield.catalog.scene import Scene
from farfield.errors import UsageError
from farfield.sources.crs import orientation

Date = datetime.date | str

_RISING = -0.574
"""Degrees of true elevation at which the air lifts the sun's centre to the horizon."""
_DEGREES_A_MINUTE = 0.25
_WIDEST_BAND = 2.0
"""Degrees of declination within which the days of a period share one path."""
_LONGEST_PERIOD = 36_600


class DayPath(NamedTuple):
    directions: Floats
    """At the middle of each step between sunrise and sunset, and between the steps."""
    hours: float
    """What a step adds to the period's mean."""


@dataclass(frozen=True)
class Period:
    """Local solar days from the first to the last, in steps of at most so many minutes."""

    first: datetime.date
    last: datetime.date
    step: float

    def paths(self, place: Place) -> list[DayPath]:
        """Days with nearly the same declination share one, so a year costs some dozens of days."""
        noon = datetime.datetime.combine(self.first, datetime.time(12))
        days = (noon + datetime.timedelta(n) for n in range((self.last - self.first).days + 1))
        # At the pole, the elevation is the declination.
        declinations = np.array([solar_angles(day, place.longitude, 90)[1] for day in days])
        lengths = _daylight(declinations, place.latitude)
        width = min(self.step * _DEGREES_A_MINUTE / 2, _WIDEST_BAND)
        bands = (declinations - declinations.min()) // width
        paths = []
        for band in np.unique(bands[lengths > 0]):
            members = (bands == band) & (lengths > 0)
            declination = float(np.average(declinations[members], weights=lengths[members]))
            length = float(_daylight(np.array([declination]), place.latitude)[0])
            steps = max(math.ceil(60 * length / self.step - 1e-9), 1)
            hours = length * (np.arange(1, 2 * steps) / (2 * steps) - 0.5)
            share = float(lengths[members].sum()) / len(lengths) / steps
            paths.append(DayPath(_directions(declination, hours, place), share))
        return paths

    def daylight(self, place: Place) -> float:
        """The mean hours a day that an open plain gets."""
        return sum(path.hours * (len(path.directions) + 1) / 2 for path in self.paths(place))

    def __str__(self) -> str:
        return str(self.first) if self.first == self.last else f"{self.first} to {self.last}"


def period_of(date: Date, until: Date | None, step: float) -> Period:
    first = _date(date)
    last = first if until is None else _date(until)
    if last < first:
        raise UsageError(f"the period ends on {last}, before it starts on {first}")
    if (last - first).days > _LONGEST_PERIOD:
        raise UsageError(f"the period from {first} to {last} is longer than a century")
    if not 0.1 <= step <= 1440:
        raise UsageError(f"the step must be from 0.1 to 1440 minutes, not {step}")
    return Period(first, last, float(step))


def place_at(scene: Scene, x: float, y: float) -> Place:
    """Across a large scene, both the latitude and the direction of true north change."""
    if scene.manifest.place is None:
        raise UsageError(
            f"{scene.location}: the scene has no place on the globe, so the sun's path is "
            "unknown; give its datasets a `crs`"
        )
    (longitude, latitude), convergence = orientation(scene.crs, x, y)
    return Place(longitude=longitude, latitude=latitude, north=-convergence)


def _date(given: Date) -> datetime.date:
    if isinstance(given, datetime.date):
        return datetime.date(given.year, given.month, given.day)
    try:
        return datetime.date.fromisoformat(str(given).strip())
    except ValueError:
        raise UsageError(f"a date is written as 2026-06-21, not {given!r}") from None


def _daylight(declinations: Floats, latitude: float) -> Floats:
    """Hours: 0 in the polar night, and 24 under the midnight sun."""
    sun, here = np.radians(declinations), math.radians(latitude)
    cosine = math.sin(math.radians(_RISING)) - np.sin(sun) * math.sin(here)
    return 24 / np.pi * np.arccos(np.clip(cosine / (np.cos(sun) * math.cos(here)), -1, 1))


def _directions(declination: float, hours: Floats, place: Place) -> Floats:
    """Where the sun appears, at these hours from solar noon."""
    sun, here, turn = math.radians(declination), math.radians(place.latitude), hours * np.pi / 12
    polar, meridional = math.sin(sun), math.cos(sun) * np.cos(turn)
    east, north = (
        -math.cos(sun) * np.sin(turn),
        polar * math.cos(here) - meridional * math.sin(here),
    )
    true = np.degrees(np.arcsin((polar * math.sin(here) + meridional * math.cos(here)).clip(-1, 1)))
    # Saemundsson's refraction.
    up = np.radians(true + 1.02 / 60 / np.tan(np.radians(true + 10.3 / (true + 5.11))))
    around = np.arctan2(east, north) + math.radians(place.north)
    return np.column_stack([np.sin(around) * np.cos(up), np.cos(around) * np.cos(up), np.sin(up)])
