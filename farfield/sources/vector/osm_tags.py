"""Turns the OpenStreetMap tags that GDAL packs into one column into columns of their own."""

import re
from collections.abc import Mapping

import numpy as np

from farfield.aliases import Array

PACKED = ("other_tags", "all_tags")
TAGS = (
    *("building", "building:part", "building:levels", "building:min_level", "height", "min_height"),
    *("natural", "landuse", "species", "genus", "taxon", "leaf_type", "diameter_crown"),
    "circumference",
)
"""Those that readers use. A column for each of an extract's thousands of keys would fill memory."""

_QUOTED = r'"((?:[^"\\]|\\.)*)"'
_PAIR = re.compile(f"{_QUOTED}=>{_QUOTED}")


def unpacked(columns: Mapping[str, Array]) -> dict[str, Array]:
    """A column for each of the `TAGS` that some row has, unless the table has one already."""
    found: dict[str, Array] = {}
    for packed in (columns[name] for name in PACKED if name in columns):
        for row, cell in enumerate(packed.tolist()):
            for key, value in _PAIR.findall(cell) if isinstance(cell, str) else ():
                if key in TAGS and key not in columns:
                    if key not in found:
                        found[key] = np.full(len(packed), None, object)
                    found[key][row] = re.sub(r"\\(.)", r"\1", value)
    return {key: found[key] for key in TAGS if key in found}
