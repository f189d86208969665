"""Describes nodes as far fields expect of a city's: how much stands on the ground, and how high."""

import numpy as np

from farfield.aliases import Ints, Rows
from farfield.catalog.mesh.payload import (
    COVERED_AREA,
    FIRST_TOWER,
    INDEX_COUNT,
    ORDINARY_HEIGHT,
    ORDINARY_TOP,
)

_BLOCK_LEVEL = 6
"""Cells of this size have some ground in them, and little rise of it."""
_STANDING_SHARE = 0.6
"""Of such a cell's range of heights, for the mean height of what stands in it."""


def describe_for_far_fields(rows: Rows, triangles: Ints) -> None:
    """Children come after their parents. Rows with no count of `triangles` are done already."""
    for index in np.flatnonzero(triangles)[::-1].tolist():
        row = rows[index]
        extra, (width, depth, rise) = row["extra"], row["high"] - row["low"]
        extra[FIRST_TOWER] = extra[INDEX_COUNT] = 3 * triangles[index]
        extra[ORDINARY_TOP] = row["high"][2]
        extra[COVERED_AREA], extra[ORDINARY_HEIGHT] = width * depth, _STANDING_SHARE * rise
        if row["level"] > _BLOCK_LEVEL and row["child_count"]:
            below = rows["extra"][row["first_child"] :][: row["child_count"]]
            extra[COVERED_AREA] = area = below[:, COVERED_AREA].sum()
            volume = below[:, COVERED_AREA] @ below[:, ORDINARY_HEIGHT]
            extra[ORDINARY_HEIGHT] = volume / max(area, 1e-9)
