"""Decides a file's CRS, axis order and units, and records the evidence for each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from pyproj.exceptions import ProjError

from farfield.aliases import Box, Floats
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import boxes
from farfield.sources import crs as systems
from farfield.sources.crs import LOCAL, LON_LAT, UNITS, fits, label, parse, unit_of
from farfield.sources.placement import Placement, project, transformer
from farfield.sources.survey import Survey

_WITH_ZONE = {"EPSG:25831": "EPSG:5649", "EPSG:25832": "EPSG:4647", "EPSG:25833": "EPSG:5650"}
"""German surveys write the UTM zone before the easting, often under the plain CRS's name."""


@dataclass(frozen=True)
class Georef:
    """The CRS, unit and axis order in which a file's x and y are read."""

    crs: str | None
    """Horizontal only. None while the place on Earth is unknown."""
    reason: str
    unit: float | None = None
    """Metres per unit, where that is not the CRS's own."""
    swap: bool = False
    warning: str = ""
    """Why the file has no usable CRS of its own."""

    @property
    def xy_unit(self) -> float | None:
        """Metres per unit; None for degrees."""
        return self.unit or (unit_of(parse(self.crs)) if self.crs else 1.0)

    def to_own_crs(self) -> Placement:
        own = unit_of(parse(self.crs)) if self.crs else 1.0
        return Placement(self.swap, self.unit / own if self.unit and own else 1.0)

    def fits(self, bounds: Box, strictly: bool = False) -> bool:
        x, y = self.to_own_crs().apply_xy(*boxes.spread(bounds, 2))
        return self.crs is not None and fits(self.crs, x, y, strictly)

    def lon_lat(self, bounds: Box) -> tuple[Floats, Floats]:
        """Longitudes and latitudes spread over the bounds."""
        x, y = self.to_own_crs().apply_xy(*boxes.spread(bounds, 6))
        lon, lat = project(self.crs or LON_LAT, LON_LAT, x, y)
        known = np.isfinite(lon) & np.isfinite(lat)
        return lon[known], np.clip(lat[known], -89.99, 89.99)


def from_metadata(dataset: Dataset, survey: Survey, bounds: Box) -> Georef:
    """The georeferencing that the declaration or file states, checked against the coordinates."""
    unit = UNITS[dataset.xy_unit] if dataset.xy_unit else None
    text = dataset.crs or survey.crs
    try:
        crs = systems.horizontal(text) if text else None
    except FarfieldError as error:
        if dataset.crs or "geocentric" in str(error):
            raise
        return Georef(None, "unknown", unit, warning="its CRS cannot be read")
    if text and systems.LOCAL_NAME in text:  # Farfield wrote it, in the scene's coordinates.
        return Georef(None, "unknown", unit)
    if crs is None:
        unit = unit or (unit_of(parse(text)) if text and parse(text).is_engineering else None)
        return Georef(None, "unknown", unit, warning="" if dataset.crs else "no CRS is stated")

    georef = Georef(crs, "declared" if dataset.crs else "stated by the file", unit)
    in_degrees = parse(crs).is_geographic
    if unit and in_degrees and georef.fits(bounds):
        raise FarfieldError(f"{label(crs)} is in degrees, so `xy_unit` cannot apply")
    if georef.fits(bounds):
        return georef
    swapped = replace(georef, swap=True)
    north_first = in_degrees or parse(crs).axis_info[0].direction == "north"
    if north_first and swapped.fits(bounds, strictly=True):
        return swapped
    prefixed = replace(
        georef, crs=_WITH_ZONE.get(crs), reason=f"{georef.reason}, with its zone in x"
    )
    if prefixed.fits(bounds, strictly=True):
        return prefixed
    warning = f"its coordinates ({describe(bounds)}) contradict {label(crs)}"
    if not (unit or in_degrees) and replace(georef, unit=UNITS["ft"]).fits(bounds, True):
        warning += ', unless they are feet (`xy_unit = "ft"`)'
        z_unit = abs(height_unit(dataset, survey, georef)[0])
        if systems.unit_name(z_unit).endswith("ft"):
            unit = z_unit  # Heights in feet over metres would flatten the scene.
    if not dataset.crs:
        return Georef(None, "unknown", unit, warning=warning)
    if in_degrees or not len(georef.lon_lat(bounds)[0]):
        raise FarfieldError(warning)
    return replace(georef, warning=warning)


def from_neighbours(
    own: Georef, bounds: Box, others: Sequence[tuple[str, Georef, Box]], scene: str
) -> Georef | None:
    """The georeferencing that puts a file with no CRS near others (name, theirs, scene box)."""
    options: dict[tuple[str | None, float | None], Georef] = {}
    for name, other, _ in others:
        option = Georef(
            other.crs, f'taken from "{name}"', own.unit or other.unit, warning=own.warning
        )
        options.setdefault((option.crs, option.unit), option)
    options.setdefault((scene, own.unit), replace(own, crs=scene, reason="taken from the scene"))
    options.setdefault((LON_LAT, None), Georef(LON_LAT, "guessed", warning=own.warning))
    best, least = None, math.inf
    for swap in (False, True):
        for unswapped in options.values():
            option = replace(unswapped, swap=swap)
            if option.xy_unit is None and not option.fits(bounds):
                continue
            box = scene_bounds(placement_of(option, bounds, scene), bounds)
            for _, _, theirs in others if box else ():
                assert box
                apart = boxes.gap(box, theirs)
                near = min(max(boxes.diagonal(box), boxes.diagonal(theirs), 1000), 20_000)
                # Small local coordinates, taken for degrees, would cover whole countries.
                sized = option.xy_unit or boxes.diagonal(box) < 5 * boxes.diagonal(theirs) + 3e5
                if sized and apart <= near and apart < least:
                    best, least = option, apart
        if best:
            break
    return best


def height_unit(dataset: Dataset, survey: Survey, georef: Georef) -> tuple[float, str]:
    """Metres per unit of height, and the evidence."""
    if dataset.z_unit:
        return UNITS[dataset.z_unit], "declared"
    if dataset.crs and (declared := systems.vertical(dataset.crs)):
        return declared[0], "the declared CRS's"
    stated = stated_vertical(survey)
    if survey.z_unit:
        return math.copysign(survey.z_unit, stated[0] if stated else 1), "stated by the file"
    if stated:
        return stated[0], "the vertical CRS's"
    if georef.xy_unit not in (None, 1.0):
        return georef.xy_unit or 1.0, "assumed to be that of x and y"
    return 1.0, "assumed"


def stated_vertical(survey: Survey) -> tuple[float, str] | None:
    try:
        return systems.vertical(survey.crs) if survey.crs else None
    except FarfieldError:
        return None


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
        shift = round(float(shifts[0].mean()), 3) + 0.0, round(float(shifts[1].mean()), 3) + 0.0
        return replace(own, xy_scale=own.xy_scale * unit, shift=shift)
    return replace(own, projection=(georef.crs, scene))


def scene_bounds(placement: Placement, bounds: Box) -> Box | None:
    """A box around the placed file; None if part of it falls off the scene's projection."""
    if placement.linear:
        return boxes.around(*placement.apply_xy(*boxes.spread(bounds, 2)))
    if placement.meridian is not None and not placement.swap:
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


def describe(bounds: Box) -> str:
    return f"x {bounds[0]:.8g} to {bounds[2]:.8g}, y {bounds[1]:.8g} to {bounds[3]:.8g}"
