"""Turns the OpenStreetMap tags that are packed into one column into columns of their own."""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress

import numpy as np

from farfield.aliases import Array, Mask

_OF_GDAL = ("other_tags", "all_tags")
PACKED = (*_OF_GDAL, "tags")
TAGS = (
    *("building", "building:part", "building:levels", "building:min_level", "height", "min_height"),
    *("natural", "landuse", "species", "genus", "taxon", "leaf_type", "diameter_crown"),
    "circumference",
)
"""Those that readers use. A column for each of an extract's thousands of keys would fill memory."""

_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_PAIR = re.compile(f"{_QUOTED}=>{_QUOTED}")


def tagged(columns: Mapping[str, Array], wanted: Mapping[str, Collection[str]]) -> Mask | None:
    """The rows with one of these values for its key; None if no row has, or none has tags."""
    if not any(name in columns for name in _OF_GDAL):
        return None
    found = [np.isin(columns[key], list(wanted[key])) for key in wanted if key in columns]
    rows: Mask = np.any(found, axis=0)
    return rows if rows.any() else None


def unpacked(columns: Mapping[str, Array]) -> dict[str, Array]:
    """A column for each of the `TAGS` that some row has, unless the table has one already."""
    found: dict[str, Array] = {}
    for packed in (columns[name] for name in PACKED if name in columns):
        for row, cell in enumerate(packed.tolist()):
            for key, value in pairs(cell):
                if key in TAGS and key not in columns:
                    if key not in found:
                        found[key] = np.full(len(packed), None, object)
                    found[key][row] = value
    return {key: found[key] for key in TAGS if key in found}


def pairs(cell: object, keys: Collection[str] = TAGS) -> Iterable[tuple[str, object]]:
    """From hstore, or from JSON."""
    if not isinstance(cell, str):
        return cell.items() if isinstance(cell, dict) else ()
    if cell.startswith("{"):
        with suppress(ValueError, RecursionError):
            return pairs(json.loads(cell), keys)
    return (
        (key, re.sub(r"\\(.)", r"\1", text)) for key, text in _PAIR.findall(cell) if key in keys
    )
