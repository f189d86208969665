"""Converts scene coordinates to Earth-fixed (ECEF) ones on WGS 84, with geoid heights."""

import math
from pathlib import Path

import numpy as np
from pyproj import Transformer
from pyproj.exceptions import ProjError

from farfield.aliases import Floats, PathLike
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError, UsageError
from farfield.sources.crs import LON_LAT
from farfield.sources.georeference import datum_shift_warning
from farfield.sources.placement import project

RADII = np.array([6378137.0, 6378137.0, 6356752.314245179])
_HIGHEST_GEOID = 150.0


def sag(length: float) -> float:
    """How far a flat triangle with sides up to this length can lie under the globe's curve."""
    return length**2 / (6 * 6.33e6)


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


class Globe:
    """Places a georeferenced scene on the ellipsoid."""

    def __init__(self, scene: Scene, geoid: float | PathLike | None) -> None:
        place = scene.manifest.place
        if place is None:
            raise FarfieldError(
                f"{scene.path}: has no place on Earth; give its datasets a `crs` and build again"
            )
        self.crs, self._scene = scene.crs, scene
        self.centre = np.array([place.longitude]), np.array([place.latitude])
        self._geoid = None if geoid is None else _number_or_file(geoid)
        self._grid = _grid_shift(self._geoid) if isinstance(self._geoid, Path) else None

    def undulation(self, lon: Floats, lat: Floats) -> Floats:
        """The geoid's height above the ellipsoid, which is added to the scene's heights."""
        if self._grid is None:
            return np.full(len(lon), self._geoid or 0.0, float)
        # pyproj takes an array of one element for a scalar, which numpy deprecates.
        columns = [c.tolist() if len(lon) == 1 else c for c in (lon, lat, np.zeros(len(lon)))]
        shift = np.array(self._grid.transform(columns[0], columns[1], columns[2])[2], float)
        if not (np.abs(shift) <= _HIGHEST_GEOID).all():
            raise FarfieldError(f"{self._geoid}: has no geoid height for some of the scene")
        return shift

    def place(self, positions: Floats) -> Floats:
        """Scene positions in Earth-fixed coordinates."""
        lon, lat = project(self.crs, LON_LAT, positions[:, 0], positions[:, 1])
        if np.isnan(lon).any():
            raise FarfieldError(f"{self._scene.path}: reaches beyond where its CRS is defined")
        return earth_fixed(lon, lat, positions[:, 2] + self.undulation(lon, lat))

    def notes(self) -> list[str]:
        if self._geoid is None:
            heights = (
                "heights are unchanged, and a globe takes them as above the WGS 84 ellipsoid. If "
                "the sources' are above sea level, the export lies up to 107 m too high or 86 m "
                "too low; --geoid METRES or --geoid GRID converts them"
            )
        else:
            source = f" at the centre, from {self._geoid}" if self._grid else ""
            heights = (
                "heights are above the WGS 84 ellipsoid: the geoid's height was added, "
                f"{self.undulation(*self.centre)[0]:.2f} m{source}"
            )
        warning = datum_shift_warning(self.crs, LON_LAT, *(float(each[0]) for each in self.centre))
        return [heights, warning] if warning else [heights]


def _number_or_file(geoid: float | PathLike) -> float | Path:
    try:
        metres = float(str(geoid))
    except ValueError:
        if not Path(str(geoid)).is_file():
            raise UsageError(f"the geoid {geoid} is neither a number nor a file") from None
        return Path(str(geoid))
    if not math.isfinite(metres) or abs(metres) > _HIGHEST_GEOID:
        raise UsageError(f"no geoid lies {geoid} m from the ellipsoid")
    return metres


def _grid_shift(path: Path) -> Transformer:
    name = str(path.absolute()).replace('"', '""')
    if "," in name:
        raise UsageError(f"{path}: PROJ cannot open a grid whose path has a comma")
    try:
        return Transformer.from_pipeline(f'+proj=vgridshift +grids="{name}" +multiplier=1')
    except ProjError as error:
        raise FarfieldError(f"{path}: is no geoid grid in GeoTIFF or GTX form") from error
