"""The direction of the sun. The ephemeris is the Astronomical Almanac's short one: 0.01 degrees."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np

from farfield.aliases import Floats
from farfield.catalog.manifest import Place
from farfield.catalog.sun import Sun
from farfield.errors import UsageError

EPOCH = datetime(2000, 1, 1, 12, tzinfo=UTC)


def sun_direction(sun: Sun, place: Place | None) -> Floats:
    """The unit vector towards the sun, in the scene's axes."""
    azimuth, elevation = sun.azimuth, sun.elevation
    if sun.time is not None:
        if place is None:
            raise UsageError("the scene has no place on the globe: give the sun by its angles")
        azimuth, elevation = solar_angles(sun.time, place.longitude, place.latitude)
        azimuth += place.north
    around, up = math.radians(azimuth), math.radians(elevation)
    return np.array(
        [math.sin(around) * math.cos(up), math.cos(around) * math.cos(up), math.sin(up)]
    )


def solar_angles(time: datetime, longitude: float, latitude: float) -> tuple[float, float]:
    """Degrees clockwise from true north, and above the horizon, without refraction."""
    if time.tzinfo is None:
        days = (time.replace(tzinfo=UTC) - EPOCH) / timedelta(days=1) - longitude / 360
    else:
        days = (time - EPOCH) / timedelta(days=1)
    anomaly = math.radians(357.528 + 0.9856003 * days)
    ecliptic = math.radians(
        280.460 + 0.9856474 * days + 1.915 * math.sin(anomaly) + 0.020 * math.sin(2 * anomaly)
    )
    tilt = math.radians(23.439 - 4e-7 * days)
    ascension = math.atan2(math.cos(tilt) * math.sin(ecliptic), math.cos(ecliptic))
    declination = math.asin(math.sin(tilt) * math.sin(ecliptic))
    hour = math.radians(280.46061837 + 360.98564736629 * days + longitude) - ascension
    here = math.radians(latitude)
    polar, meridional = math.sin(declination), math.cos(declination) * math.cos(hour)
    east = -math.cos(declination) * math.sin(hour)
    north = polar * math.cos(here) - meridional * math.sin(here)
    up = polar * math.sin(here) + meridional * math.cos(here)
    return math.degrees(math.atan2(east, north)) % 360, math.degrees(math.asin(max(-1, min(up, 1))))
