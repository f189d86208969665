"""Chooses a CRS in which the scene's units are true metres."""

import math
from collections.abc import Sequence

import numpy as np
from pyproj import CRS
from pyproj.crs import ProjectedCRS
from pyproj.crs.coordinate_operation import (
    LambertConformalConic1SPConversion,
    StereographicConversion,
    TransverseMercatorConversion,
    UTMConversion,
)
from pyproj.database import query_crs_info
from pyproj.enums import PJType

from farfield.aliases import Floats
from farfield.sources import crs as systems
from farfield.sources.crs import LON_LAT, distortion, parse, spelling, unit_of
from farfield.sources.placement import project

NEGLIGIBLE_DISTORTION = 0.005
"""The error of lengths up to which units count as metres. National grids stay below it."""
MAX_DISTORTION = 0.02
"""Up to here a CRS that was declared, or used by the last build, is accepted."""


def _is_usable(text: str, lon: Floats, lat: Floats, most_distortion: float) -> bool:
    if not systems.horizontal(text) or unit_of(parse(text)) != 1:
        return False
    if not distortion(text, lon, lat) <= most_distortion:
        return False
    return systems.fits(text, *project(LON_LAT, text, lon, lat))


def choose(
    own: Sequence[str], lon: Floats, lat: Floats, previous: str | None = None
) -> tuple[str, str]:
    """A CRS for data at these places, and why. `own` are the data's, the most important first."""
    fresh = _best_fit(own[0], lon, lat)
    achievable = 1.5 * distortion(fresh, lon, lat)
    if previous and _is_usable(previous, lon, lat, max(MAX_DISTORTION, achievable)):
        return previous, "kept from the last build"
    for text in own:
        unit = unit_of(parse(text))
        if unit is None or _is_web_mercator(text) or _points_west(text):
            continue
        error = distortion(text, lon, lat)
        if math.isfinite(error) and error <= max(NEGLIGIBLE_DISTORTION, achievable):
            if unit == 1:
                return text, "the data's own"
            return _in_metres(text, lon, lat), f"{systems.label(text)} in metres"
    return fresh, f"{systems.label(own[0])} is not in true metres here"


def check_declared(declared: str, lon: Floats, lat: Floats) -> tuple[bool, str] | None:
    """What is wrong with a declared scene CRS for data at these places, and whether it is fatal."""
    name, unit = systems.label(declared), unit_of(parse(declared))
    advice = "leave `crs` out to have one chosen"
    if unit != 1:
        return True, f"{name} has the unit {systems.unit_name(unit)}, not the metre; {advice}"
    if not len(lon):
        return None
    error = distortion(declared, lon, lat)
    if error <= NEGLIGIBLE_DISTORTION:
        return None
    better = _best_fit(declared, lon, lat)
    if better.startswith("EPSG:"):
        advice = f"use {better}, or {advice}"
    if not math.isfinite(error):
        return True, f"{name} cannot show the place where the data lie; {advice}"
    fatal = error > max(MAX_DISTORTION, 1.5 * distortion(better, lon, lat))
    return fatal, f"{name} distorts lengths by {error:.1%} where the data lie; {advice}"


def _is_web_mercator(text: str) -> bool:
    operation = parse(text).coordinate_operation
    return operation is not None and "Pseudo" in operation.method_name


def _points_west(text: str) -> bool:
    return any(axis.direction == "west" for axis in parse(text).axis_info)


def _best_fit(own: str, lon: Floats, lat: Floats) -> str:
    """The UTM zone, or for wide and polar scenes a conformal projection centred on them."""
    base = parse(own).geodetic_crs  # The data's datum, so that nothing has to be shifted.
    if base is None or not systems.is_in_greenwich_degrees(base):
        base = parse(LON_LAT)
    east, north = _middle(lon, lat)
    zone = int((east + 180) // 6) % 60 + 1
    if base.equals(parse(LON_LAT), ignore_axis_order=True):
        utm = f"EPSG:{(32600 if north >= 0 else 32700) + zone}"
    else:
        side = "N" if north >= 0 else "S"
        name = f"{base.name} / UTM zone {zone}{side}"
        utm = spelling(ProjectedCRS(UTMConversion(str(zone), side), name, geodetic_crs=base))
    if -80 <= north <= 84 and distortion(utm, lon, lat) <= NEGLIGIBLE_DISTORTION:
        return utm
    east, north = round(east), round(north)
    conversions = [StereographicConversion(north, east), TransverseMercatorConversion(north, east)]
    if 5 < abs(north) < 80:
        conversions.append(LambertConformalConic1SPConversion(north, east))
    name = f"{base.name} / conformal at {east}, {north}"
    options = [ProjectedCRS(each, name, geodetic_crs=base).to_wkt() for each in conversions]
    return min(options, key=lambda option: distortion(option, lon, lat))


def _middle(lon: Floats, lat: Floats) -> tuple[float, float]:
    """The mean direction from the Earth's centre, which the antimeridian does not upset."""
    flat = (np.cos(np.radians(lat)) * np.exp(1j * np.radians(lon))).mean()
    up = np.sin(np.radians(lat)).mean()
    return math.degrees(np.angle(flat)), math.degrees(math.atan2(up, abs(flat)))


def _in_metres(text: str, lon: Floats, lat: Floats) -> str:
    """The same projection in metres: the registered one, if there is one."""
    crs = parse(text)
    plain = systems.unbound(crs)
    stem = plain.name.split(" (ft")[0]
    x, y = project(LON_LAT, text, lon, lat)
    unit = unit_of(crs) or 1.0
    for info in query_crs_info("EPSG", PJType.PROJECTED_CRS) if stem != plain.name else []:
        if info.name in (stem, f"{stem} (m)") and unit_of(parse(f"EPSG:{info.code}")) == 1:
            east, north = project(text, f"EPSG:{info.code}", x, y)
            if np.ptp(east - x * unit) < 1e-4 and np.ptp(north - y * unit) < 1e-4:
                return f"EPSG:{info.code}"
    whole = crs.to_json_dict()
    metric = whole.get("source_crs", whole)
    for key in ("id", "ids"):
        metric.pop(key, None)
    metric["name"] = f"{stem} (metres)"
    for axis in metric["coordinate_system"]["axis"]:
        axis["unit"] = "metre"
    return spelling(CRS.from_json_dict(whole))
