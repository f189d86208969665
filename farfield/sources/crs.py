"""Properties of a coordinate reference system (CRS): units, area of use and distortion."""

import math
import re
from contextlib import suppress
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from pyproj import CRS, Geod
from pyproj.crs import CompoundCRS
from pyproj.exceptions import ProjError

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import crs_names
from farfield.sources.placement import project, transformer

LON_LAT = "EPSG:4326"
LOCAL_NAME = "Local metric frame"
LOCAL = (
    f'ENGCRS["{LOCAL_NAME}",EDATUM["Unknown"],CS[Cartesian,2],'
    'AXIS["easting (X)",east,ORDER[1],LENGTHUNIT["metre",1]],'
    'AXIS["northing (Y)",north,ORDER[2],LENGTHUNIT["metre",1]]]'
)
"""The CRS of a scene whose place on Earth is unknown."""

UNITS = {"m": 1.0, "ft": 0.3048, "us-ft": 1200 / 3937}
_EARTH = Geod(ellps="WGS84")
_METRES_PER_DEGREE = 111_200.0


class Vertical(NamedTuple):
    """What heights are measured from, and in."""

    name: str
    datum: str | None
    unit: float | None
    """Metres per unit, negative for depths. None where only the datum is known."""


ELLIPSOIDAL = Vertical("ellipsoidal height", "the ellipsoid", 1.0)


@lru_cache(maxsize=256)
def parse(text: str) -> CRS:
    """Anything that PROJ reads, and the spellings of `crs_names`."""
    codes = crs_names.codes(text)
    # PROJ takes a bare word for any CRS whose name is like it, and overlooks a second code.
    if not codes or (len(codes) == 1 and "epsg" in text.lower()):
        with suppress(ProjError, ValueError):
            return CRS.from_user_input(text)
    with suppress(ProjError, ValueError):
        return _joined([CRS.from_user_input(code) for code in codes])
    shown = text if len(text) < 70 else text[:67] + "..."
    raise FarfieldError(f'"{shown}" is not a known CRS')


def _joined(parts: list[CRS]) -> CRS:
    if len(parts) == 1:
        return parts[0]
    plan, height = sorted(parts, key=lambda part: part.is_vertical and not part.is_compound)
    if height.is_geographic:  # Ellipsoidal heights have no code of their own.
        return plan.to_3d()
    return CRS(CompoundCRS(f"{plan.name} + {height.name}", [plan.to_2d(), height]).to_wkt())


def unbound(crs: CRS) -> CRS:
    """A CRS without the transformation that a WKT may attach to it."""
    return crs.source_crs if crs.is_bound and crs.source_crs else crs


@lru_cache(maxsize=256)
def is_geocentric(text: str) -> bool:
    """False, too, for a CRS that cannot be read."""
    try:
        return unbound(parse(text)).is_geocentric
    except FarfieldError:
        return False


@lru_cache(maxsize=256)
def lists_north_first(text: str) -> bool:
    return [axis.direction for axis in parse(text).axis_info[:2]] == ["north", "east"]


def spelling(crs: CRS) -> str:
    """An EPSG code where one means the same, else WKT."""
    code = crs.to_epsg(min_confidence=70)
    if code and _same_meaning(crs, CRS.from_epsg(code)):
        return f"EPSG:{code}"
    return crs.to_wkt()


def _same_meaning(crs: CRS, match: CRS) -> bool:
    # PROJ also offers codes that merely share the ellipsoid, which would invent a datum.
    if crs.equals(match, ignore_axis_order=True):
        return True
    own, other = crs.geodetic_crs, match.geodetic_crs
    if own is None or other is None or unit_of(crs) != unit_of(match):
        return False
    return own.equals(other, ignore_axis_order=True) or crs.name == match.name


@lru_cache(maxsize=256)
def horizontal(text: str) -> str | None:
    """The part of a CRS that places x and y; None if it does not tie them to the Earth."""
    crs = parse(text)
    if crs.is_bound and crs.source_crs is not None and crs.source_crs.is_compound:
        crs = crs.source_crs
    if crs.is_compound:
        crs = crs.sub_crs_list[0]
    if crs.is_geocentric:
        raise FarfieldError(f"{crs.name} is geocentric, and no map projection")
    if not (crs.is_projected or crs.is_geographic):
        return None
    if crs.is_bound and crs.source_crs is not None:
        plain = spelling(crs.source_crs.to_2d())
        found = plain if plain.startswith("EPSG:") else crs.to_wkt()
    else:
        found = spelling(crs.to_2d())
    try:
        transformer(found, LON_LAT)
    except ProjError:
        return None  # Another planet, or a projection that PROJ does not implement.
    return found


@lru_cache(maxsize=256)
def vertical(text: str) -> Vertical | None:
    """The part of a CRS that has heights or depths, if any."""
    crs = unbound(parse(text))
    for part in map(unbound, crs.sub_crs_list or [crs]):
        for axis in part.axis_info:
            if axis.direction in ("up", "down"):
                unit = axis.unit_conversion_factor
                if unit == 1 and "foot" in axis.unit_name.lower():  # As libLAS writes feet.
                    unit = _foot(us_survey="US" in axis.unit_name)
                unit *= 1 if axis.direction == "up" else -1
                if not part.is_vertical:
                    return ELLIPSOIDAL._replace(unit=unit)
                datum = part.datum.name if part.datum else "unknown"
                known = not re.search("unknown|not specified", datum, re.IGNORECASE)
                return Vertical(part.name or datum, datum if known else None, unit)
    # Lidar software also puts it inside or after the horizontal WKT, where PROJ overlooks it.
    if stray := re.search(r"(?<=,)\s*VERT_?CS\[.*", text, re.DOTALL):
        with suppress(FarfieldError):
            return vertical(stray[0].strip())
    return None


def _foot(us_survey: bool) -> float:
    """PROJ's own value, to the last digit that it gives x and y."""
    return float(
        parse("EPSG:6360" if us_survey else "EPSG:8228").axis_info[0].unit_conversion_factor
    )


def unit_of(crs: CRS) -> float | None:
    """Metres per unit of x and y; None for angles."""
    if crs.is_geographic or not crs.axis_info:
        return None
    return float(crs.axis_info[0].unit_conversion_factor)


def unit_name(metres: float | None) -> str:
    if metres is None:
        return "degree"
    names = [name for name, size in UNITS.items() if math.isclose(abs(metres), size, rel_tol=1e-8)]
    return names[0] if names else f"{metres:g} m"


def label(text: str) -> str:
    """A short name of a CRS, for messages."""
    return text if len(text) < 30 else f'"{parse(text).name}"'


def fits(text: str, x: Floats, y: Floats, strictly: bool = False) -> bool:
    """Whether these can be coordinates in a CRS. Data may overhang its area, unless `strictly`."""
    crs = parse(text)
    if crs.is_geographic:
        to_degrees = math.degrees(crs.axis_info[0].unit_conversion_factor)
        # The outer edges of a global grid lie half a pixel past the poles.
        return bool(np.abs(x).max() * to_degrees <= 361 and np.abs(y).max() * to_degrees <= 91)
    middle = np.array([x.mean()]), np.array([y.mean()])
    lon, lat = project(text, LON_LAT, *middle)
    back = project(text, LON_LAT, lon, lat, inverse=True)
    if not np.hypot(back[0] - middle[0], back[1] - middle[1])[0] < 1000:
        return False
    looks_like_degrees = np.abs(x).max() <= 180 and np.abs(y).max() <= 90
    if crs.area_of_use is None:
        return not strictly
    west, south, east, north = crs.area_of_use.bounds
    if crs.utm_zone:
        south, north = -80, 84  # Landsat and others carry a zone across the equator.
    width = (east - west) % 360 or 360
    beside = max(abs((lon[0] - west - width / 2 + 180) % 360 - 180) - width / 2, 0)
    above = max(south - lat[0], lat[0] - north, 0)
    outside = math.hypot(beside * math.cos(math.radians(lat[0])), above) * _METRES_PER_DEGREE
    size = math.hypot(width, north - south) * _METRES_PER_DEGREE
    overhang = 20e3 if strictly or looks_like_degrees else min(max(size / 4, 150e3), 700e3)
    return bool(outside <= overhang)


def in_area_of_use(text: str, x: Floats, y: Floats) -> bool:
    """Whether the middle of these points is within a degree of it. True if the CRS names none."""
    if (area := parse(text).area_of_use) is None:
        return True
    lon, lat = project(text, LON_LAT, np.array([x.mean()]), np.array([y.mean()]))
    width = (area.east - area.west) % 360 or 360
    along = (lon[0] - area.west + 1) % 360 <= width + 2
    return bool(along and area.south - 1 <= lat[0] <= area.north + 1)


def distortion(text: str, lon: Floats, lat: Floats) -> float:
    """The largest relative error of a length in any direction at these places.

    Infinite where the projection fails or mirrors the ground.
    """
    step = 10.0
    jacobian = np.empty((len(lon), 2, 2))
    # The CRS's own datum, so that no jump between two datum shifts is taken for a stretch.
    geographic = _own_degrees(text)
    x, y = project(geographic, text, lon, lat)
    for column, azimuth in enumerate((90.0, 0.0)):
        ahead = _EARTH.fwd(lon, lat, np.full_like(lon, azimuth), np.full_like(lon, step))
        moved = project(geographic, text, ahead[0], ahead[1])
        jacobian[:, 0, column], jacobian[:, 1, column] = moved[0] - x, moved[1] - y
    jacobian *= (unit_of(parse(text)) or 1.0) / step
    if not np.isfinite(jacobian).all() or (np.linalg.det(jacobian) <= 0).any():
        return math.inf
    return float(np.abs(np.linalg.svd(jacobian, compute_uv=False) - 1).max())


def _own_degrees(text: str) -> str:
    base = parse(text).geodetic_crs
    return base.to_wkt() if base is not None and is_in_greenwich_degrees(base) else LON_LAT


def is_in_greenwich_degrees(crs: CRS) -> bool:
    meridian = crs.prime_meridian
    return crs.axis_info[0].unit_name.lower() == "degree" and not (meridian and meridian.longitude)


def central_meridian(text: str) -> float:
    crs = parse(text)
    operation = unbound(crs).coordinate_operation
    for parameter in operation.params if operation else ():
        if parameter.name.startswith("Longitude"):
            radians = float(parameter.value) * parameter.unit_conversion_factor
            return float(round(math.degrees(radians)))
    return 0.0


def orientation(text: str, x: float, y: float) -> tuple[tuple[float, float], float]:
    """Longitude and latitude of a point, and the azimuth of grid north there, in degrees."""
    lon, lat = project(text, LON_LAT, np.array([x, x]), np.array([y, y + 10.0]))
    azimuth = _EARTH.inv(lon[0], lat[0], lon[1], lat[1])[0]
    return (float(lon[0]), float(lat[0])), float(azimuth)
