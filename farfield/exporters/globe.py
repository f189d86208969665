"""Converts scene coordinates to Earth-fixed (ECEF) ones on WGS 84, with geoid heights."""

import math
from pathlib import Path

import numpy as np

from farfield.aliases import Floats, PathLike
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError, UsageError
from farfield.sources import geoids
from farfield.sources.crs import LON_LAT, Vertical
from farfield.sources.geocentric import earth_fixed
from farfield.sources.geoids import GeoidGrid, MissingGridError
from farfield.sources.georeference import datum_shift_warning
from farfield.sources.placement import project
from farfield.sources.placing.datums import built_datum, declared_grids, stand_ins


def sag(length: float) -> float:
    """How far a flat triangle with sides up to this length can lie under the globe's curve."""
    return length**2 / (6 * 6.33e6)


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
        self.known_datum = geoid is not None
        """Whether the scene's heights can be made ellipsoidal."""
        self._geoid: float | GeoidGrid = 0.0
        self._missing = ""
        if geoid is not None:
            self._geoid = _number_or_grid(geoid)
        elif datum := built_datum(scene):
            try:
                self._geoid, self.known_datum = self._grid_of(datum) or 0.0, True
            except FarfieldError as error:
                self._missing = str(error)

    def _grid_of(self, datum: str) -> GeoidGrid | None:
        """The grid that the build would take: a declared one, or else an installed one."""
        if datum == "ellipsoid":
            return None
        scene = self._scene
        vertical = geoids.named(datum) if datum.startswith("EPSG:") else Vertical(datum, datum, 1.0)
        folder = scene.path.parent / scene.manifest.source_folder
        grids = stand_ins(declared_grids(scene.manifest.declaration.scene.geoid, folder), vertical)
        try:
            return geoids.grid_for(vertical, grids, *self.centre)
        except MissingGridError:
            if covering := [grid for grid in grids if grid.covers(*self.centre)]:
                return covering[0]
            raise

    def undulation(self, lon: Floats, lat: Floats) -> Floats:
        """The geoid's height above the ellipsoid, which is added to the scene's heights."""
        if not isinstance(self._geoid, GeoidGrid):
            return np.full(len(lon), self._geoid)
        shift = self._geoid.heights(lon, lat)
        if np.isnan(shift).any():
            raise FarfieldError(f"{self._geoid.path}: has no geoid height for some of the scene")
        return shift

    def place(self, positions: Floats) -> Floats:
        """Scene positions in Earth-fixed coordinates."""
        lon, lat = project(self.crs, LON_LAT, positions[:, 0], positions[:, 1])
        if np.isnan(lon).any():
            raise FarfieldError(f"{self._scene.path}: reaches beyond where its CRS is defined")
        return earth_fixed(lon, lat, positions[:, 2] + self.undulation(lon, lat))

    def notes(self) -> list[str]:
        if not self.known_datum:
            heights = (
                "heights are unchanged, and a globe takes them as above the WGS 84 ellipsoid. If "
                "the sources' are above sea level, the export lies up to 107 m too high or 86 m "
                "too low; --geoid METRES or --geoid GRID converts them"
            )
            heights += self._missing and f". They could not be converted: {self._missing}"
        elif not self._geoid:
            heights = "heights are unchanged, and above the WGS 84 ellipsoid"
        else:
            source = (
                f" at the centre, from {self._geoid.path.name}"
                if isinstance(self._geoid, GeoidGrid)
                else ""
            )
            heights = (
                "heights are above the WGS 84 ellipsoid: the geoid's height was added, "
                f"{self.undulation(*self.centre)[0]:.2f} m{source}"
            )
        warning = datum_shift_warning(self.crs, LON_LAT, *(float(each[0]) for each in self.centre))
        return [heights, warning] if warning else [heights]


def _number_or_grid(geoid: float | PathLike) -> float | GeoidGrid:
    try:
        metres = float(str(geoid))
    except ValueError:
        if not Path(str(geoid)).is_file():
            raise UsageError(f"the geoid {geoid} is neither a number nor a file") from None
        return geoids.open_grid(Path(str(geoid)))
    if not math.isfinite(metres) or abs(metres) > geoids.HIGHEST:
        raise UsageError(f"no geoid lies {geoid} m from the ellipsoid")
    return metres
