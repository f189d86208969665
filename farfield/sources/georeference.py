"""How a file's coordinates are read, on what evidence, and their transform into the scene."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from pyproj.exceptions import ProjError

from farfield.aliases import Box, Floats
from farfield.sources import boxes
from farfield.sources import crs as systems
from farfield.sources.crs import LOCAL, LON_LAT, fits, label, parse, unit_of
from farfield.sources.placement import Placement, project, transformer
from farfield.sources.survey import Point

Basis = Literal["declared", "stated", "assumed"]
"""Whether a key, the file with its format and sidecars, or Farfield says so."""


class Evidence(NamedTuple):
    """Why something is read as it is."""

    basis: Basis
    reason: str
    warning: str = ""
    """For a guess: what was guessed, and the key that overrides it."""


DECLARED = Evidence("declared", "declared")
STATED = Evidence("stated", "stated by the file")
OF_THE_FORMAT = Evidence("stated", "the format's")


@dataclass(frozen=True)
class Georef:
    """The CRS, unit, axis order and offset with which a file's x and y are read."""

    crs: str | None
    """Horizontal only. None while the place on Earth is unknown."""
    reason: str
    basis: Basis = "assumed"
    warning: str = ""
    """Why the file has no usable CRS of its own, or what is doubtful about it."""
    unit: float | None = None
    """Metres per unit, where that is not the CRS's own."""
    north_first: bool = False
    swap: bool = False
    """As in `Placement`, like `north_first` and `pipeline`."""
    order: Evidence = OF_THE_FORMAT
    origin: Point = (0.0, 0.0, 0.0)
    """East, north and up of the file's zero, in its units."""
    pipeline: str = ""

    @property
    def evidence(self) -> Evidence:
        return Evidence(self.basis, self.reason, self.warning)

    @property
    def swaps(self) -> bool:
        return self.north_first != self.swap

    @property
    def xy_unit(self) -> float | None:
        """Metres per unit; None for degrees."""
        return self.unit or (unit_of(parse(self.crs)) if self.crs else 1.0)

    def to_own_crs(self) -> Placement:
        own = unit_of(parse(self.crs)) if self.crs else 1.0
        scale = self.unit / own if self.unit and own else 1.0
        shift = self.origin[0] * scale, self.origin[1] * scale
        return Placement(
            self.swap, scale, shift, north_first=self.north_first, pipeline=self.pipeline
        )

    def fits(self, bounds: Box, strictly: bool = False) -> bool:
        x, y = self.to_own_crs().apply_xy(*boxes.spread(bounds, 2))
        return self.crs is not None and fits(self.crs, x, y, strictly)

    def in_area(self, bounds: Box) -> bool:
        x, y = self.to_own_crs().apply_xy(*boxes.spread(bounds, 2))
        return self.crs is not None and systems.in_area_of_use(self.crs, x, y)

    def lon_lat(self, bounds: Box) -> tuple[Floats, Floats]:
        """Longitudes and latitudes spread over the bounds."""
        x, y = self.to_own_crs().apply_xy(*boxes.spread(bounds, 6))
        lon, lat = project(self.crs or LON_LAT, LON_LAT, x, y)
        known = np.isfinite(lon) & np.isfinite(lat)
        return lon[known], np.clip(lat[known], -89.99, 89.99)


def placement_of(georef: Georef, bounds: Box, scene: str) -> Placement:
    """The transform of x and y into the scene: only a scale and a shift where that is exact."""
    own = georef.to_own_crs()
    if georef.crs in (None, scene) or scene == LOCAL:
        return own
    assert georef.crs
    x, y = own.apply_xy(*boxes.spread(bounds, 2))
    unit = unit_of(parse(georef.crs))
    if unit is None:
        # The scene's own, so that tiles agree on it and longitudes jump far from all of them.
        meridian = systems.central_meridian(scene)
        meridian += 360 * round((float(x.mean()) - meridian) / 360)
        return replace(own, projection=(georef.crs, scene), meridian=meridian)
    # Probed well past the file, so that a small one cannot pass by accident.
    x, y = boxes.spread(boxes.grown((x.min(), y.min(), x.max(), y.max()), 20_000), 3)
    east, north = project(georef.crs, scene, x, y)
    shifts = east - x * unit, north - y * unit
    if all(np.ptp(shift) < 1e-3 for shift in shifts):
        dx, dy = (round(float(shift.mean()), 3) for shift in shifts)
        shift = own.shift[0] * unit + dx, own.shift[1] * unit + dy
        return replace(own, xy_scale=own.xy_scale * unit, shift=shift)
    return replace(own, projection=(georef.crs, scene))


def scene_bounds(placement: Placement, bounds: Box) -> Box | None:
    """A box around the placed file; None if part of it falls off the scene's projection."""
    if placement.linear:
        return boxes.around(*placement.apply_xy(*boxes.spread(bounds, 2)))
    if placement.meridian is not None and not placement.swaps:
        bounds = bounds[0], max(bounds[1], -90), bounds[2], min(bounds[3], 90)
    box = boxes.around(*placement.apply_xy(*boxes.spread(bounds, 17)))
    # Edges bulge a little between the points.
    return box and boxes.grown(box, min(boxes.diagonal(box) / 6.4e6, 1) * boxes.diagonal(box) / 500)


@lru_cache(maxsize=64)
def datum_shift_warning(source: str, scene: str, lon: float, lat: float) -> str | None:
    """A warning if PROJ knows no shift between two datums at a place, or only a rough one."""
    own, other = parse(source).geodetic_crs, parse(scene).geodetic_crs
    if own is None or other is None or own.equals(other, ignore_axis_order=True):
        return None
    between = f"from {label(source)} to {label(scene)}"
    x, y = project(LON_LAT, source, np.array([lon]), np.array([lat]))
    chosen = transformer(source, scene)
    chosen.transform(float(x[0]), float(y[0]))
    try:
        used = chosen.get_last_used_operation()
    except ProjError:
        used = chosen
    if "ballpark" in used.description.lower():
        return f"no datum shift is known {between}, so none is applied: it may lie metres off"
    if used.accuracy > 4:
        return f"the datum shift {between} is only good to {used.accuracy:g} m"
    return None


def point_text(point: tuple[float, ...]) -> str:
    return f"[{', '.join(f'{value:.12g}' for value in point)}]"


def describe(bounds: Box) -> str:
    return f"x {bounds[0]:.8g} to {bounds[2]:.8g}, y {bounds[1]:.8g} to {bounds[3]:.8g}"
