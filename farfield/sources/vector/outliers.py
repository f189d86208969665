"""Finds rows with placeholder coordinates, and rows far from all others."""

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Box, Floats, Ints

PLACEHOLDERS = (0, -999, -9999, -99999)
"""Values that tables use as both x and y for a row with no position."""


def without_placeholders(geometry: NDArray[np.object_]) -> NDArray[np.object_]:
    points = np.flatnonzero(shapely.get_type_id(geometry) == shapely.GeometryType.POINT)
    xy = shapely.bounds(geometry[points])[:, :2]
    suspect = (xy[:, 0] == xy[:, 1]) & np.isin(xy[:, 0], PLACEHOLDERS)
    real = xy[~suspect & np.isfinite(xy[:, 0])]
    for value in np.unique(xy[suspect, 0]) if len(real) else ():
        if np.hypot(*(real - value).T).min() > 10 * np.ptp(real, axis=0).max() > 0:
            geometry[points[(xy == value).all(axis=1)]] = None
    return geometry


def is_wide(box: Box) -> bool:
    """Hundreds of kilometres, whether in degrees or in metres."""
    span = max(box[2] - box[0], box[3] - box[1])
    return span > (3 if max(map(abs, box)) <= 360 else 300_000)


def across_antimeridian(box: Box, rows: Floats) -> Box:
    """The bounds of the rows' boxes, with longitudes running on past 180 if that is tighter."""
    if -180 <= box[0] < -170 and 170 < box[2] <= 180:
        longitudes = rows[:, ::2] % 360
        west, east = float(np.nanmin(longitudes)), float(np.nanmax(longitudes))
        if east - west < 90:
            return west, box[1], east, box[3]
    return box


def far_row_warnings(rows: Floats, numbers: Ints) -> tuple[str, ...]:
    """A warning if a few rows, as after a failed geocoding, stretch the scene a hundredfold."""
    corners = rows[:, :2]
    distance = np.hypot(*(corners - np.nanmedian(corners, axis=0)).T)
    usual = np.nanpercentile(distance, 95, method="lower")
    far = numbers[distance > 100 * usual]
    if not (usual and len(far)):
        return ()
    listed = ", ".join(map(str, far[:5])) + (", ..." if len(far) > 5 else "")
    return (f"rows that lie far from all the rest and widen the scene: {len(far):,} ({listed})",)
