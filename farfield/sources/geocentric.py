"""Earth-centred coordinates, and the east-north-up frames that touch the ellipsoid."""

from functools import lru_cache

import numpy as np
from pyproj import CRS

from farfield.aliases import Floats
from farfield.sources import crs as systems
from farfield.sources.placement import convert

WGS84 = "EPSG:4978"
RADII = np.array([6378137.0, 6378137.0, 6356752.314245179])

_SURFACE_BAND = 12_000.0
"""Metres above and below the ellipsoid, between which all ground lies."""
_BEYOND_HEIGHTS = 20_000.0
"""Metres. A z of this size is no height, which tells geocentric coordinates from a map's."""


def local_axes(lon: Floats, lat: Floats) -> Floats:
    """For places in degrees: rows that point east, north and up, in Earth-fixed coordinates."""
    lon, lat = np.radians(lon), np.radians(lat)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


def earth_fixed(lon: Floats, lat: Floats, height: Floats) -> Floats:
    up = local_axes(lon, lat)[..., 2, :]
    ground = RADII**2 * up / np.linalg.norm(RADII * up, axis=-1, keepdims=True)
    return np.asarray(ground + height[..., None] * up)


def outermost(xyz: Floats, origin: Floats | None = None) -> Floats | None:
    """The points furthest west, south, down, east, north and up, if all are taken as geocentric.

    None unless most of them, counted from `origin`, would then lie on the Earth's surface.
    """
    shift = np.zeros(3) if origin is None else origin
    radii = np.linalg.norm(xyz[:: len(xyz) // 100 + 1] + shift, axis=1)
    if 2 * np.count_nonzero(np.abs(radii - 6_367_000) < 25_000) <= len(radii):
        return None
    placed = convert(pipeline(WGS84), xyz + shift)
    on_surface = np.abs(placed[:, 2]) < _SURFACE_BAND
    if 2 * np.count_nonzero(on_surface) <= len(xyz):
        return None
    placed = placed[on_surface]
    placed[:, 0] = unwrapped(placed[:, 0])
    return np.asarray(xyz[on_surface][[*placed.argmin(axis=0), *placed.argmax(axis=0)]])


def unwrapped(longitudes: Floats) -> Floats:
    """Longitudes without a jump at the antimeridian."""
    return np.asarray(longitudes - 360 * np.round((longitudes - longitudes[0]) / 360))


def is_unmistakable(xyz: Floats) -> bool:
    """Whether points that may be geocentric cannot be map coordinates with heights as well."""
    return bool(np.abs(xyz[:, 2]).min() > _BEYOND_HEIGHTS)


def is_place(point: tuple[float, float, float]) -> bool:
    """Whether a point can only be a geocentric one on the Earth's surface."""
    xyz = np.array([point])
    return outermost(xyz) is not None and is_unmistakable(xyz)


@lru_cache(maxsize=64)
def pipeline(crs: str) -> str:
    """PROJ's steps from geocentric metres to longitude, latitude and height on a CRS's datum."""
    ellipsoid = systems.parse(crs).ellipsoid
    assert ellipsoid
    axes = f"+a={ellipsoid.semi_major_metre} +b={ellipsoid.semi_minor_metre}"
    return f"+step +inv +proj=cart {axes} +step +proj=unitconvert +xy_in=rad +xy_out=deg"


def tangent_pipeline(lon: float, lat: float) -> str:
    """As `pipeline`, from metres east, north and up of a place on the WGS 84 ellipsoid."""
    frame = f"+proj=topocentric +ellps=WGS84 +lon_0={lon} +lat_0={lat}"
    return f"+step +inv {frame} {pipeline(WGS84)}"


@lru_cache(maxsize=64)
def geographic_twin(crs: str) -> str:
    """Longitude and latitude on the datum of a geocentric or geographic CRS."""
    return _with_axes_of(crs, systems.LON_LAT)


@lru_cache(maxsize=64)
def geocentric_twin(crs: str) -> str:
    """Geocentric metres on the datum of a geocentric or geographic CRS."""
    return _with_axes_of(crs, WGS84)


def _with_axes_of(crs: str, model: str) -> str:
    own = systems.unbound(systems.parse(crs)).to_json_dict()
    other = systems.parse(model).to_json_dict()
    twin = {key: own[key] for key in ("datum", "datum_ensemble") if key in own}
    twin |= {key: other[key] for key in ("type", "coordinate_system")}
    name = own["name"].removesuffix(" (geocentric)")
    return systems.spelling(CRS.from_json_dict(twin | {"name": name}))
