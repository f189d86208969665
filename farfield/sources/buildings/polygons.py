"""Converts between shapely's polygons and the rings of `Prisms`."""

from collections.abc import Callable

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints
from farfield.sources.buildings.batch import Prisms, following, normals, run_of, starts_of
from farfield.sources.buildings.grouping import label_rows

_DETAILED = 5000
_PIECE = 20


def polygons_of(prisms: Prisms) -> Array:
    """The footprints as shapely polygons."""
    rings = shapely.linearrings(prisms.xy, indices=run_of(prisms.ring_start))
    return np.asarray(shapely.polygons(rings, indices=run_of(prisms.first_ring)), object)


def outline_of(corners: Floats) -> shapely.Polygon | None:
    """The polygon that triangles tile when seen from above; None if they tile no single one."""
    xy = corners[..., :2]
    vertex = label_rows(*xy.reshape(-1, 2).T).reshape(-1, 3)
    after = np.roll(vertex, -1, axis=1)
    rim = ~np.isin(vertex * vertex.size + after, after * vertex.size + vertex)
    edges = shapely.linestrings(np.stack([xy[rim], np.roll(xy, -1, axis=1)[rim]], axis=1))
    areas = np.abs(normals(corners)[:, 2]) / 2
    inside, area = shapely.Point(xy[areas.argmax()].mean(axis=0)), areas.sum()
    faces = shapely.get_parts(shapely.polygonize(edges))
    fitting = faces[shapely.contains(faces, inside) & np.isclose(shapely.area(faces), area)]
    return next(iter(fitting), None)


def grown(shapes: Array, distance: Floats | float, mitred: bool = False) -> Array:
    """Buffers. Very detailed shapes are simplified first, since GEOS takes quadratic time."""
    # Small holes have nothing to simplify, and would only slow that down.
    corners = shapely.get_num_coordinates(shapes) - 8 * shapely.get_num_interior_rings(shapes)
    slack = (corners > _DETAILED) * distance / 4
    if (detailed := slack > 0).any():
        shapes = shapes.copy()
        shapes[detailed] = shapely.simplify(shapes[detailed], slack[detailed])
    if mitred:
        return np.asarray(
            shapely.buffer(shapes, distance + slack, join_style="mitre", mitre_limit=1.5)
        )
    return np.asarray(shapely.buffer(shapes, distance + slack, quad_segs=4))


def widened(shapes: Array, radius: float) -> Array:
    """Buffers of points and lines. A long line goes in pieces, since GEOS takes quadratic time."""
    is_long = shapely.get_num_coordinates(shapes) > _DETAILED
    strips = shapes.copy()
    strips[~is_long] = shapely.buffer(shapes[~is_long], radius, quad_segs=4)
    for row in np.flatnonzero(is_long):
        plain = shapely.simplify(shapes[[row]], radius / 20, preserve_topology=False)
        pieces = [
            shapely.linestrings(xy[start : start + _PIECE + 1]) if len(xy) > 1 else part
            for part in single_parts(plain)[0]
            for xy in [shapely.get_coordinates(part)]
            for start in range(0, max(len(xy) - 1, 1), _PIECE)
        ]
        strips[row] = shapely.union_all(shapely.buffer(pieces, radius, quad_segs=4))
    return strips


def single_parts(geometry: Array) -> tuple[Array, Ints]:
    """The members of all collections, in order, and the row that each comes from."""
    owner = np.arange(len(geometry))
    while (several := shapely.get_type_id(geometry) > shapely.GeometryType.POLYGON).any():
        parts, index = shapely.get_parts(geometry[several], return_index=True)
        owner = np.append(owner[~several], owner[several][index])
        order = np.argsort(owner, kind="stable")
        geometry, owner = np.append(geometry[~several], parts)[order], owner[order]
    return geometry, owner


def prisms_of(
    polygons: Array, owner: Ints, place: Callable[[Floats], Floats], with_z: bool = False
) -> tuple[Prisms, Floats]:
    """Those that have an area and can be placed, as prisms with no height, and each point's z."""
    solid = shapely.area(polygons) > 0
    if not solid.any():
        return Prisms.none(), np.zeros(0)
    closed_start, first_ring = _rings(polygons[solid])
    points = shapely.get_coordinates(polygons[solid], include_z=with_z)
    points = place(points if with_z else np.column_stack([points, np.zeros(len(points))]))
    distinct = (points[:, :2] != points[following(closed_start), :2]).any(axis=1)
    ring_start = starts_of(distinct)[closed_start]
    flat = np.zeros(len(first_ring) - 1)
    points = _oriented(points[distinct], ring_start, first_ring)
    prisms = Prisms(points[:, :2], ring_start, first_ring, owner[solid], flat, flat)
    prism = run_of(prisms.first_point())
    sound = np.ones(len(flat), np.bool_)
    sound[prism[~np.isfinite(prisms.xy).all(axis=1)]] = False
    sound[run_of(first_ring)[np.diff(ring_start) < 3]] = False
    return prisms.take(np.flatnonzero(sound)), points[sound[prism], 2]


def ring_areas(xy: Floats, ring_start: Ints) -> Floats:
    """Signed areas, positive for anticlockwise rings."""
    ring = run_of(ring_start)
    local = xy - xy[ring_start[ring]]
    after = local[following(ring_start)]
    cross = local[:, 0] * after[:, 1] - local[:, 1] * after[:, 0]
    return np.bincount(ring, cross, len(ring_start) - 1) / 2.0


def _rings(polygons: Array) -> tuple[Ints, Ints]:
    """The offsets of `shapely.to_ragged_array`, copying only the few polygons that have holes."""
    holes = shapely.get_num_interior_rings(polygons)
    counts = np.repeat(shapely.get_num_coordinates(polygons), holes + 1)
    rings = shapely.get_rings(polygons[holes > 0])
    counts[np.repeat(holes > 0, holes + 1)] = shapely.get_num_coordinates(rings)
    return starts_of(counts), starts_of(holes + 1)


def _oriented(points: Floats, ring_start: Ints, first_ring: Ints) -> Floats:
    outer = np.zeros(len(ring_start) - 1, np.bool_)
    outer[first_ring[:-1]] = True
    ring, index = run_of(ring_start), np.arange(len(points))
    wrong = ((ring_areas(points, ring_start) > 0) != outer)[ring]
    return points[np.where(wrong, ring_start[ring] + ring_start[ring + 1] - 1 - index, index)]
