"""Decides the vertical CRS and the unit of a file's heights."""

import math

from farfield.catalog.model import Dataset
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources import geoids
from farfield.sources.crs import UNITS, Vertical, unit_name
from farfield.sources.georeference import DECLARED, STATED, Evidence, Georef
from farfield.sources.survey import Survey


def vertical_crs(dataset: Dataset, survey: Survey) -> tuple[Vertical | None, Evidence]:
    if dataset.vertical_crs:
        return geoids.named(dataset.vertical_crs), DECLARED
    return _by_crs(dataset, survey)


def _by_crs(dataset: Dataset, survey: Survey) -> tuple[Vertical | None, Evidence]:
    if dataset.crs and (declared := systems.vertical(dataset.crs)):
        return declared, DECLARED
    if stated := _stated_vertical(survey):
        return stated, STATED
    return None, Evidence("assumed", "taken to be that of the other data")


def height_unit(dataset: Dataset, survey: Survey, georef: Georef) -> tuple[float, Evidence]:
    """Metres per unit of height, negative for depths."""
    if dataset.z_unit:
        return UNITS[dataset.z_unit], DECLARED
    vertical, evidence = _by_crs(dataset, survey)
    # A datum is usually named by its metric CRS, whatever the unit of the file.
    if dataset.vertical_crs and (named := geoids.named(dataset.vertical_crs)).unit != 1:
        vertical, evidence = named, DECLARED
    unit = vertical.unit if vertical else None
    if unit and evidence == DECLARED:
        return unit, Evidence("declared", "the declared CRS's")
    if survey.z_unit:
        warning = ""
        # A metric code with a unit key in feet is how many surveys say feet. The reverse is a slip.
        if vertical and unit and survey.z_unit == 1 != abs(unit):
            warning = f"its unit of height is m, but {vertical.name} is in {unit_name(unit)}: "
            warning += "m is taken; set `z_unit` to confirm or change that"
        return math.copysign(survey.z_unit, unit or 1), STATED._replace(warning=warning)
    if unit:
        warning = ""
        if unit == 1 and vertical is survey.vertical and georef.xy_unit not in (None, 1):
            warning = (
                "its vertical CRS is in m, but x and y are not: heights are taken to be in m; "
            )
            warning += "set `z_unit` to confirm or change that"
        return unit, Evidence("stated", "the vertical CRS's", warning)
    if (like_xy := georef.xy_unit) and like_xy != 1:
        warning = f"heights are taken to be in {unit_name(like_xy)}, like x and y; "
        warning += "set `z_unit` to confirm or change that"
        return like_xy, Evidence("assumed", "assumed to be that of x and y", warning)
    return 1.0, Evidence("assumed", "assumed")


def _stated_vertical(survey: Survey) -> Vertical | None:
    try:
        return (systems.vertical(survey.crs) if survey.crs else None) or survey.vertical
    except FarfieldError:
        return survey.vertical
