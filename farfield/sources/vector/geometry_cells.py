"""Parses geometry in the cells of a text table, as databases and data portals export it."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Floats
from farfield.sources.vector.columns import to_numbers

DEEPEST = 1000
"""GEOS parses by recursion, and a shape that is nested far deeper overflows the stack."""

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
    cells = [cell if len(cell) < DEEPEST or _depth(cell) <= DEEPEST else "" for cell in cells]
    with np.errstate(invalid="ignore"):
        texts = np.array([_SRID.sub("", cell) for cell in cells], object)
        found: NDArray[np.object_] = shapely.from_wkt(texts, on_invalid="ignore")
        for row in np.flatnonzero(shapely.is_missing(found)).tolist():
            if binary := _WKB.fullmatch(cells[row]):
                found[row] = shapely.from_wkb(binary[1], on_invalid="ignore")
            elif cells[row].startswith("{"):
                found[row] = shapely.from_geojson(cells[row], on_invalid="ignore")
    return found


def _depth(cell: str) -> int:
    """An upper bound on how deeply a shape is nested."""
    if not (binary := _WKB.fullmatch(cell)):
        opened = cell.count("(") + cell.count("{")
        if opened <= DEEPEST:
            return opened
        steps = [1 if mark in "({" else -1 for mark in re.findall("[(){}]", cell)]
        return int(np.cumsum(steps).max())
    # Counts all that looks like the header of a collection, in either byte order.
    data = np.frombuffer(bytes.fromhex(binary[1][: len(binary[1]) // 2 * 2]), np.uint8).astype(int)
    order, little, big = data[:-4], data[1:-3] + 256 * data[2:-2], data[4:] + 256 * data[3:-1]
    kinds = np.where(order == 1, little, big)[order <= 1]
    return int(((kinds < 4000) & (kinds % 1000 >= 4) & (kinds % 1000 <= 12)).sum())


def crs_of(cell: str) -> str | None:
    """The CRS that a geometry cell states through its SRID."""
    stated = _SRID.match(cell)
    code = int(stated[1]) if stated else shapely.get_srid(shapes([cell])[0])
    return f"EPSG:{code}" if code > 0 else None


def pairs(cells: Sequence[str]) -> tuple[list[str], list[str]]:
    """The longitudes and latitudes of cells such as `48.85, 2.35`, which start with latitude."""
    halves = [cell.strip("()[] ").partition(",") for cell in cells]
    return [half[2].strip() for half in halves], [half[0].strip() for half in halves]


def coordinates(cells: Sequence[str]) -> Floats:
    """Numbers, or angles such as `9.5 W` and `46°57'03"N`."""
    numbers = to_numbers(cells)
    for row in np.flatnonzero(np.isnan(numbers)).tolist():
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
