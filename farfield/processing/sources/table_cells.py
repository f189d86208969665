"""Geometry in the cells of a text table, as databases and data portals export it."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.processing.sources.columns import to_numbers

_SRID = re.compile(r"\ASRID=(\d{1,9});", re.IGNORECASE)
_WKB = re.compile(r"(?:\\x)?(0[01][0-9a-fA-F]{40,})")
_NUMBER = r"(\d{1,3}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([-+NSEW]?) ?{_NUMBER}(?: ?[°o:] ?| )?(?:(?<=\D){_NUMBER}(?: ?[':] ?| )?)?"
    rf"(?:(?<=\D){_NUMBER} ?(?:\"|'')?)? ?([NSEW]?)"
)
_MARKS = str.maketrans("\u2032\u2019\u201d\u2212", "''\"-")


def is_shape(cell: str) -> bool:
    return "(" in cell or cell.startswith("{") or _WKB.fullmatch(cell.strip()) is not None


def shapes(cells: Sequence[str]) -> NDArray[np.object_]:
    """From WKT or hexadecimal WKB, with or without an SRID, or GeoJSON; None for anything else."""
    with np.errstate(invalid="ignore"):
        texts = np.array([_SRID.sub("", cell) for cell in cells], object)
        found: NDArray[np.object_] = shapely.from_wkt(texts, on_invalid="ignore")
        for row in np.flatnonzero(shapely.is_missing(found)):
            if binary := _WKB.fullmatch(cells[row]):
                found[row] = shapely.from_wkb(binary[1], on_invalid="ignore")
            elif cells[row].startswith("{") and cells[row].count("{") < 100:  # GEOS recurses.
                found[row] = shapely.from_geojson(cells[row], on_invalid="ignore")
    return found


def crs_of(cell: str) -> str | None:
    """What a cell of `shapes` states."""
    stated = _SRID.match(cell)
    code = int(stated[1]) if stated else shapely.get_srid(shapes([cell])[0])
    return f"EPSG:{code}" if code > 0 else None


def pairs(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """The longitudes and latitudes of cells such as `48.85, 2.35`, which start with latitude."""
    halves = [cell.strip("()[] ").partition(",") for cell in cells]
    return [half[2].strip() for half in halves], [half[0].strip() for half in halves]


def coordinates(cells: Sequence[str]) -> NDArray[np.float64]:
    """Numbers, or angles such as `9.5 W` and `46°57'03"N`."""
    numbers = to_numbers(cells)
    for row in np.flatnonzero(np.isnan(numbers)):
        numbers[row] = _angle(cells[row][:60])
    return numbers


def _angle(cell: str) -> float:
    match = _ANGLE.fullmatch(unicodedata.normalize("NFKC", cell).translate(_MARKS))
    if not match:
        return math.nan
    degrees, minutes, seconds = (float((match[n] or "0").replace(",", ".")) for n in (2, 3, 4))
    sign = -1 if {match[1], match[5]} & set("-SW") else 1
    angle = degrees + minutes / 60 + seconds / 3600
    return sign * angle if max(minutes, seconds) <= 60 else math.nan
