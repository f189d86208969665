"""Decides what a file and its dataset's keys settle by themselves, checked against its bounds."""

from dataclasses import replace
from pathlib import Path

from farfield.aliases import Box
from farfield.catalog.datasets.buildings import Buildings
from farfield.catalog.datasets.photogrammetry import Photogrammetry
from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources import crs_names
from farfield.sources.crs import UNITS, label, parse, unit_of
from farfield.sources.georeference import DECLARED, STATED, Evidence, Georef, describe
from farfield.sources.placing import axis_order, frames, heights, up_axis
from farfield.sources.placing.file import SourceFile
from farfield.sources.survey import Survey

_WITH_ZONE = {"EPSG:25831": "EPSG:5649", "EPSG:25832": "EPSG:4647", "EPSG:25833": "EPSG:5650"}
"""German surveys write the UTM zone before the easting, often under the plain CRS's name."""


def by_itself(name: str, dataset: Dataset, path: Path, survey: Survey) -> SourceFile:
    """Settle a file's up axis, offset, CRS and axis order, as far as no other data are needed."""
    choices: dict[str, tuple[object, Evidence]] = {}
    if survey.model and isinstance(dataset, Buildings | Photogrammetry):
        survey, up, evidence = up_axis.upright(dataset, survey, survey.model)
        choices["up"] = up, evidence
    bounds = survey.bounds
    assert bounds
    offset, evidence = frames.offset_of(dataset, survey, bounds)
    choices["offset"] = list(offset.xyz) if any(offset.xyz) else None, evidence
    if evidence.basis == "stated" or not dataset.crs:
        survey = replace(survey, companions=(*survey.companions, *survey.sidecars))
    if frame := frames.frame_of(dataset, survey, bounds, offset):
        choices["crs"] = frame.crs, frame.georef.evidence
        return SourceFile(name, dataset, path, *frames.converted(dataset, survey, frame), choices)
    unit = UNITS[dataset.xy_unit] if dataset.xy_unit else None
    georef = Georef(None, "unknown", unit=unit, origin=offset.xyz)
    georef = axis_order.as_prescribed(dataset, survey, bounds, georef)
    text = dataset.crs or survey.crs
    if text and systems.is_geocentric(text):
        frames.refuse_geocentric_table(dataset, path, survey)
        warning = f"its coordinates ({describe(bounds)}) do not follow the Earth's surface, "
        warning += f"which contradicts the geocentric {label(text)}"
        if dataset.crs:
            raise FarfieldError(warning)
        georef = replace(georef, warning=warning)
    else:
        georef = _with_crs(dataset, survey, bounds, georef)
    return SourceFile(name, dataset, path, survey, georef, choices)


def _with_crs(dataset: Dataset, survey: Survey, bounds: Box, unplaced: Georef) -> Georef:
    text = dataset.crs or survey.crs
    if not text:
        return replace(unplaced, warning="no CRS is stated")
    evidence = DECLARED if dataset.crs else STATED
    try:
        crs = systems.horizontal(text)
    except FarfieldError:
        if dataset.crs:
            raise
        if not (crs := _horizontal_part(text)):
            return replace(unplaced, warning="its CRS cannot be read")
        evidence = evidence._replace(
            warning=f'only {crs} of its CRS "{text}" is known; set `crs` to confirm'
        )
    if systems.LOCAL_NAME in text:  # Farfield wrote it, in the scene's coordinates.
        return unplaced
    if crs is None:
        unit = unplaced.unit or (unit_of(parse(text)) if parse(text).is_engineering else None)
        return replace(unplaced, unit=unit, warning="" if dataset.crs else "no CRS is stated")
    georef = replace(unplaced, crs=crs, **evidence._asdict())
    return _checked(dataset, survey, bounds, georef)


def _horizontal_part(name: str) -> str | None:
    """Of a compound name whose second code is unknown."""
    try:
        return next(map(systems.horizontal, crs_names.codes(name)), None)
    except FarfieldError:
        return None


def _checked(dataset: Dataset, survey: Survey, bounds: Box, georef: Georef) -> Georef:
    """The georeferencing if the coordinates fit it, or a variant that they fit; else none."""
    crs, unit = georef.crs, georef.unit
    assert crs
    in_degrees = parse(crs).is_geographic
    if unit and in_degrees and georef.fits(bounds):
        raise FarfieldError(f"{label(crs)} is in degrees, so `xy_unit` cannot apply")
    if ordered := axis_order.by_area_of_use(dataset, bounds, georef):
        return ordered
    reason = f"{georef.reason}, with its zone in x"
    prefixed = replace(georef, crs=_WITH_ZONE.get(crs), reason=reason)
    if prefixed.fits(bounds, strictly=True):
        return prefixed
    warning = f"its coordinates ({describe(bounds)}) contradict {label(crs)}"
    if any(georef.origin):
        warning += ", even with its `offset`"
    if not (unit or in_degrees) and replace(georef, unit=UNITS["ft"]).fits(bounds, True):
        warning += ', unless they are feet (`xy_unit = "ft"`)'
        z_unit = abs(heights.height_unit(dataset, survey, georef)[0])
        if systems.unit_name(z_unit).endswith("ft"):
            unit = z_unit  # Heights in feet over metres would flatten the scene.
    elif (other := replace(georef, swap=not georef.swap)).fits(bounds, strictly=True):
        warning += f', unless `axis_order = "{axis_order.name_of(other)}"`'
    if not dataset.crs:
        return replace(
            georef, crs=None, reason="unknown", basis="assumed", unit=unit, warning=warning
        )
    if in_degrees or not len(georef.lon_lat(bounds)[0]):
        raise FarfieldError(warning)
    return replace(georef, warning=f"{warning}; read as declared")
