"""The colours of terrain that has no imagery, as tables by height and steepness."""

from functools import cache

import numpy as np

from farfield.aliases import Bytes, Floats

BELTS, LOWLAND = range(2)
COLUMNS, ROWS = 1024, 128
TOP = 2.0
"""The belts' last column, in multiples of the snow line."""

SNOW_BY_LATITUDE = (0, 28, 36, 46, 60, 70, 90), (4800, 5400, 4000, 2900, 1500, 900, 300)
LOWEST_CAP = 2600.0
HILLS = 200.0
"""Metres of relief from which belts of vegetation show the land better than a tint."""

# Linear albedos.
FIELDS = np.array((0.205, 0.245, 0.095))
WOODS = np.array((0.062, 0.125, 0.040))
CONIFERS = np.array((0.046, 0.092, 0.044))
PASTURE = np.array((0.150, 0.160, 0.064))
SCREE = np.array((0.205, 0.158, 0.112))
ROCK = np.array((0.185, 0.165, 0.150))
SNOW = np.array((0.78, 0.80, 0.84))
SAND = np.array((0.38, 0.32, 0.19))
CLAY = np.array((0.36, 0.19, 0.115))
STONE = np.array((0.34, 0.31, 0.28))


@cache
def snow_line(summit: float, latitude: float | None) -> float:
    """That of spring: high ranges keep a cap of snow, and low ones have none."""
    climate = np.interp(abs(latitude), *SNOW_BY_LATITUDE) if latitude is not None else np.inf
    return float(min(climate, max(0.78 * summit, LOWEST_CAP)))


def fitted(
    low: float, high: float, snow: float | None, latitude: float | None
) -> tuple[int, float, float, float]:
    """A terrain's table, the height of its first column, its span, and how ragged its belts are."""
    if high - low < HILLS and not snow:
        return LOWLAND, low, max(high - low, 1.0), 0.0
    return BELTS, 0.0, TOP * (snow or snow_line(high, latitude)), 1 / TOP


def tables() -> list[Bytes]:
    """RGBA8 square roots of albedos. A row is the root of one less the normal's z."""
    height = ((np.arange(COLUMNS) + 0.5) / COLUMNS)[None, :, None]
    steepness = ((np.arange(ROWS) + 0.5) / ROWS)[:, None, None] ** 2
    return [
        np.pad(np.rint(255 * np.sqrt(albedo)).astype(np.uint8), ((0, 0), (0, 0), (0, 1)))
        for albedo in (_belts(TOP * height, steepness), _lowland(height, steepness))
    ]


def _belts(altitude: Floats, steepness: Floats) -> Floats:
    """Vegetation by altitude, where 1 is the snow line, and rock wherever it is steep."""
    wooded = _between(0.003, 0.06, steepness + 0.06 * _between(0.15, 0.45, altitude))
    albedo = _mix(FIELDS, WOODS, wooded)
    albedo = _mix(albedo, CONIFERS, _between(0.28, 0.50, altitude))
    albedo = _mix(albedo, PASTURE, _between(0.60, 0.72, altitude))
    albedo = _mix(albedo, SCREE, _between(0.72, 0.88, altitude))
    albedo = _mix(albedo, ROCK, _between(0.40, 0.56, steepness + 0.25 * np.minimum(altitude, 1)))
    cold = _between(0.97, 1.02, altitude - 0.3 * steepness)
    return _mix(albedo, SNOW, cold * _between(0.40, 0.28, steepness - 0.1 * (altitude - 1)))


def _lowland(relief: Floats, steepness: Floats) -> Floats:
    """A town or a plain is tinted like a map, from its own lowest point to its highest."""
    tint = _mix(_mix(FIELDS, SAND, _between(0.06, 0.4, relief)), CLAY, _between(0.4, 0.95, relief))
    return _mix(tint, STONE, _between(0.25, 0.7, steepness))


def _between(low: float, high: float, value: Floats) -> Floats:
    return np.clip((value - low) / (high - low), 0, 1)


def _mix(one: Floats, other: Floats, share: Floats) -> Floats:
    return one + (other - one) * share
