"""Measures a sample of polygons: their sizes, their corners, and how they adjoin."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import shapely
from numpy.typing import NDArray

from farfield.aliases import Floats
from farfield.errors import FarfieldError
from farfield.sources import crs as systems
from farfield.sources.buildings.roof_faces import extremes
from farfield.sources.placement import project

Shapes = NDArray[np.object_]

_METRES_PER_DEGREE = 111_200.0
_MEASURED = 200
"""Polygons whose outlines are examined closely."""
_LEAST_PITCH = 0.1
_TOUCHING = 0.05
"""Metres."""


class PolygonShapes(NamedTuple):
    """The shapes of a sample of polygons. Medians, unless said otherwise."""

    areas: Floats
    """Square metres of each polygon."""
    squareness: float
    """1 where all edges are at right angles, and 0 for a circle."""
    corners: float
    elongation: float
    """About a polygon's length over its width, along its bends."""
    shared: float
    """The mean share of an outline that runs along other polygons."""
    enclosed: float
    """The share of polygons that have others all around."""
    fills_a_plot: bool
    """Whether together they leave no gaps, over more than the depth of a row of houses."""
    are_solids: bool
    """Whether many are upright faces."""
    are_roofs: bool
    """Whether their z is that of pitched faces, or of level ones at several heights."""

    @property
    def area(self) -> float:
        return float(np.median(self.areas))


def measure(geometry: Shapes, crs: str | None) -> PolygonShapes | None:
    """The shapes of the polygons among these geometries; None if there are none."""
    parts = shapely.get_parts(shapely.get_parts(geometry))
    parts = parts[(shapely.get_dimensions(parts) == 2) & np.isfinite(shapely.bounds(parts)).all(1)]
    if not len(parts):
        return None
    upright = shapely.has_z(parts) & (shapely.area(parts) < 1e-4 * shapely.length(parts) ** 2)
    xyz, face = shapely.get_coordinates(parts, include_z=True, return_index=True)
    low, high = extremes(np.nan_to_num(xyz[:, 2]), face, len(parts))
    parts = shapely.transform(parts, lambda xy: _in_metres(xy, crs))
    some = parts[:: -(-len(parts) // _MEASURED)]
    some = some[shapely.length(some) > 0]
    if not len(some):
        return None
    shared = _shared_outlines(some, parts)
    hull = shapely.convex_hull(shapely.geometrycollections(parts))
    areas = shapely.area(parts)
    elongation = shapely.length(some) ** 2 / np.maximum(4 * shapely.area(some), 1e-9) - 2
    pitched = high - low > _LEAST_PITCH * 2 * areas / np.maximum(shapely.length(parts), 1e-9)
    return PolygonShapes(
        areas=areas,
        squareness=float(np.median([_squareness(polygon) for polygon in some])),
        corners=float(np.median(shapely.get_num_points(shapely.get_exterior_ring(some)))) - 1,
        elongation=float(np.median(elongation)),
        shared=float(shared.mean()),
        enclosed=float(np.mean(shared > 0.98)),
        fills_a_plot=bool(areas.sum() > 0.9 * hull.area and not hull.buffer(-19).is_empty),
        are_solids=bool(upright.mean() > 0.2),
        are_roofs=bool(np.mean(pitched | (high - low < 0.2)) > 0.9 and high.max() - low.min() > 2),
    )


def _in_metres(xy: Floats, crs: str | None) -> Floats:
    """Coordinates in a frame that is true to scale around their middle."""
    x, y = xy.T
    in_range = np.abs(xy).max() <= 360
    # With no CRS, a town in degrees is tiny and far from the origin.
    is_degrees = in_range and np.ptp(xy, axis=0).max() < min(5, np.abs(xy).max() / 2)
    with suppress(FarfieldError):  # Placing the file reports a CRS that is of no use.
        if crs and (flat := systems.horizontal(crs)):
            is_degrees = in_range
            if not systems.parse(flat).is_geographic:
                lon, lat = project(flat, systems.LON_LAT, x, y)
                if is_degrees := np.isfinite(lon + lat).all():
                    x, y = lon, lat
    if not is_degrees:
        return xy
    if np.abs(y).max() > 90:
        x, y = y, x
    east = (x - x[0] + 180) % 360 - 180
    degrees: Floats = np.column_stack([east * np.cos(np.radians(np.median(y))), y - y[0]])
    return _METRES_PER_DEGREE * degrees


def _squareness(polygon: shapely.Polygon) -> float:
    edges = np.diff(shapely.get_coordinates(polygon.exterior), axis=0) @ [1, 1j]
    lengths = np.abs(edges)
    return float(abs(lengths @ np.exp(4j * np.angle(edges))) / max(lengths.sum(), 1e-9))


def _shared_outlines(some: Shapes, parts: Shapes) -> Floats:
    """For each of `some`, the share of points along its outline that lie on another's."""
    along = (np.arange(24) + 0.5) / 24
    rings = shapely.get_exterior_ring(some)[:, None]
    points = shapely.line_interpolate_point(rings, along, normalized=True).ravel()
    owners = np.repeat(some, len(along))
    point, near = shapely.STRtree(shapely.boundary(parts)).query(points, "dwithin", _TOUCHING)
    # A copy of a polygon, as for another storey, is no neighbour.
    apart = (shapely.bounds(owners[point]) != shapely.bounds(parts[near])).any(axis=1)
    on_another = np.zeros(len(points), bool)
    on_another[point[apart]] = True
    shares: Floats = on_another.reshape(len(some), -1).mean(axis=1)
    return shares
