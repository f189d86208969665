"""Reads the areas that a command is given: a box, corners, WKT, a vector file or shapes."""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import shapely

from farfield.aliases import Array, Floats
from farfield.catalog.model import library_of
from farfield.catalog.problems import quoted
from farfield.errors import FarfieldError, UsageError
from farfield.sources.vector.columns import find_column

_WKT = re.compile(r"\s*(MULTI)?POLYGON\s*(Z\s*)?(\(|EMPTY)", re.IGNORECASE)
_NAMES = "name", "id", "label"


class NamedArea(NamedTuple):
    name: str
    shape: shapely.Geometry
    """A valid polygon or several, in the scene's x and y."""


def read_areas(given: Any, crs: str) -> list[NamedArea]:
    """Four numbers are a box, and three or more pairs are corners. A closed line is an outline."""
    if library_of(given) == "pandas":
        from farfield.sources.from_frame import frame_file

        return _from_file(frame_file(given), crs, "the table")
    if isinstance(given, str) and _WKT.match(given):
        if (shape := shapely.from_wkt(given, on_invalid="ignore")) is None:
            raise UsageError(f"{quoted(given)} is no valid WKT")
    elif isinstance(given, shapely.Geometry):
        shape = given
    elif (numbers := numbers_in(given)) is not None:
        shape = _from_numbers(numbers, given)
    elif isinstance(given, str | os.PathLike):
        return _from_file(Path(given), crs, str(given))
    else:
        raise UsageError(f"an area is a box, corners, a polygon or a file, not {quoted(given)}")
    if (area := _filled(shape)).is_empty:
        raise UsageError("the area is empty: its outline encloses nothing")
    return [NamedArea("1", area)]


def numbers_in(given: Any) -> Floats | None:
    """Of an array, or of text with commas between them."""
    try:
        return np.asarray(given.split(",") if isinstance(given, str) else given, np.float64)
    except (TypeError, ValueError):
        return None


def _from_numbers(numbers: Floats, given: object) -> shapely.Geometry:
    if np.isfinite(numbers).all():
        if numbers.shape == (4,):
            west, south, east, north = numbers.tolist()
            if not (west < east and south < north):
                raise UsageError(f"the box {quoted(given)} is empty; give XMIN,YMIN,XMAX,YMAX")
            return shapely.box(west, south, east, north)
        corners = numbers.reshape(-1, 2) if numbers.ndim == 1 and numbers.size % 2 == 0 else numbers
        if corners.ndim == 2 and len(corners) >= 3 and corners.shape[1] in (2, 3):
            return shapely.Polygon(corners[:, :2])
    raise UsageError(f"an area takes XMIN,YMIN,XMAX,YMAX or three corners or more: {quoted(given)}")


def _from_file(path: Path, crs: str, label: str) -> list[NamedArea]:
    from farfield.sources.vector.placed import placed_tables

    areas: list[NamedArea] = []
    for table in placed_tables(path, crs, attributes=True):
        column = find_column(table.columns, _NAMES)
        for row, shape in enumerate(table.geometry):
            if shape is not None and not (area := _filled(shape)).is_empty:
                name = table.columns[column][row] if column else None
                named = name not in (None, "") and not (
                    isinstance(name, float) and math.isnan(name)
                )
                areas.append(NamedArea(str(name if named else len(areas) + 1), area))
    if not areas:
        raise FarfieldError(f"{label}: it has no polygon that encloses an area")
    return areas


def _filled(shape: shapely.Geometry) -> shapely.Geometry:
    if not np.isfinite(shapely.get_coordinates(shape)).all():
        return shapely.Polygon()
    parts = _parts(shapely.force_2d(shape))
    closed = shapely.is_closed(parts) & (shapely.get_num_coordinates(parts) > 3)
    outlined = [shapely.Polygon(each.coords) for each in parts[closed]]
    pieces = _parts(shapely.make_valid([*parts[~closed], *outlined]))
    return shapely.union_all(pieces[shapely.area(pieces) > 0])


def _parts(shapes: Any) -> Array:
    """A collection can hold multi-polygons."""
    return np.asarray(shapely.get_parts(shapely.get_parts(np.array(shapes, object, ndmin=1))))
