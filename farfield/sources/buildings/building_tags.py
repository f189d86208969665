"""Tells buildings and their parts from other rows, by the tags of OpenStreetMap or Overture."""

from collections.abc import Collection, Mapping

import numpy as np

from farfield.aliases import Array, Mask
from farfield.sources.vector.columns import find_column

_PART = ("building:part", "building:p", "building:pa")
"""Marks do not count in a name. Shapefiles cut it short."""
_OF_OPENSTREETMAP = (
    *("other_tags", "all_tags", "osm_id", "osm_way_id", "osmid", "full_id"),
    *("landuse", "natural", "leisure", "amenity", "highway", *_PART),
)
_WHOLE = ("building_id", "building_i")
_NO = {"no", "false", "0", "0.0"}
_EMPTY = {"", "none", "nan", "null"}


def is_tagged(columns: Collection[str]) -> bool:
    """Whether a row's tags say if it is a building. Elsewhere `building` may hold a name."""
    marked = "@id" in columns or find_column(columns, _OF_OPENSTREETMAP)
    return bool(marked and find_column(columns, ["building"]))


def marks(columns: Collection[str]) -> list[str]:
    """The columns that tell buildings and their parts from other rows."""
    return [name for names in (("building",), _PART) if (name := find_column(columns, names))]


def may_have_parts(columns: Collection[str]) -> bool:
    return bool(find_column(columns, (*_PART, "has_parts")))


def overture_type(columns: Collection[str]) -> str | None:
    """ "building" or "building_part", for a table that holds only one of Overture's two types."""
    outlines, parts = find_column(columns, ["has_parts"]), find_column(columns, _WHOLE)
    if outlines and not parts:
        return "building"
    return "building_part" if parts and not outlines and find_column(columns, ["id"]) else None


def buildings(columns: Mapping[str, Array], count: int, tagged: bool) -> Mask:
    """The rows that are buildings or parts of one, in a table that `is_tagged` or not."""
    values = _texts(columns, ("building",), count)
    others = _among(values, {"no"} | _EMPTY if tagged else {"no"})
    return ~others | parts(columns, count)


def parts(columns: Mapping[str, Array], count: int) -> Mask:
    tagged = ~_among(_texts(columns, _PART, count), _NO | _EMPTY)
    return tagged | ~_among(stated_wholes(columns, count), _EMPTY)


def stated_wholes(columns: Mapping[str, Array], count: int) -> list[str]:
    """For each row the id of the building that it is a part of, in lower case, as in Overture."""
    names = _WHOLE if find_column(columns, ["has_parts"]) else ()
    return _texts(columns, names, count)


def _texts(columns: Mapping[str, Array], names: tuple[str, ...], count: int) -> list[str]:
    name = find_column(columns, names)
    return [str(value).strip().lower() for value in columns[name]] if name else [""] * count


def _among(texts: list[str], values: set[str]) -> Mask:
    return np.array([text in values for text in texts], np.bool_)
