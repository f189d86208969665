"""Reads the z of footprints: roof outlines, roof faces, multipatches and extruded KML."""

from collections.abc import Mapping

import numpy as np
import shapely

from farfield.aliases import Array, Bytes, Floats, Ints, Mask
from farfield.sources.buildings.batch import Altitude, RoofFaces, run_of
from farfield.sources.buildings.polygons import prisms_of, single_parts
from farfield.sources.placement import Placement
from farfield.sources.vector.columns import find_column

TALLEST = 2000.0
"""No building is taller: such a value stands for "unknown"."""

_IGNORED = 255
_DECLARED = {"roof": Altitude.ABSOLUTE, "height": Altitude.ABOVE_GROUND, "ignore": _IGNORED}
_KML_MODES = {
    "absolute": Altitude.ABSOLUTE,
    "relativeToGround": Altitude.ABOVE_GROUND,
    "relativeToSeaFloor": Altitude.ABOVE_GROUND,
    "clampToGround": _IGNORED,
    "clampToSeaFloor": _IGNORED,
}
_LOWEST_Z = -9000.0
"""Below it are the markers for "no z"."""
_FLOOR = 0.05
"""The share of a solid's height below which a face is its floor."""


def altitudes(declared: str | None, columns: Mapping[str, Array], count: int) -> Bytes:
    """What each row's z counts from, by the `footprint_z` key or KML's `altitudeMode`."""
    if declared:
        return np.full(count, _DECLARED[declared], np.uint8)
    name = find_column(columns, ["altitudeMode", "altitudeMo"])
    modes = columns[name] if name else [None] * count
    return np.array([_KML_MODES.get(str(mode), Altitude.UNSTATED) for mode in modes], np.uint8)


def read_roofs(geometry: Array, altitude: Bytes, placement: Placement) -> RoofFaces | None:
    """The faces that are neither walls nor floors, of each shape whose z can mean something."""
    rows = np.flatnonzero(shapely.has_z(geometry) & (altitude != _IGNORED))
    faces, owner = single_parts(geometry[rows])
    polygonal = (shapely.get_dimensions(faces) == 2) & ~shapely.is_empty(faces)
    faces, owner = faces[polygonal], rows[owner[polygonal]]
    if not len(faces):
        return None
    points, face = shapely.get_coordinates(faces, include_z=True, return_index=True)
    z = np.nan_to_num(points[:, 2], nan=_LOWEST_Z, posinf=_LOWEST_Z, neginf=_LOWEST_Z)
    low, high = extremes(z, face, len(faces))
    foot, top = extremes(z, owner[face], len(geometry))
    rise, upright = top - foot, shapely.area(faces) < 1e-3 * shapely.length(faces) ** 2
    # Gables and dormers are upright too, but the lowest edge is then that of a pitched face.
    eave = ~upright & (low == foot[owner]) & (high - low > 0.3 * rise[owner])
    counts, walls, eaves = (np.bincount(owner, w, len(foot)) for w in (None, upright, eave))
    solid = (counts > 3) & (walls > 0) & (eaves == 0) & (rise > 0)

    unset = np.bincount(owner[face], z == 0, len(foot)) > 0
    usable = (solid | ~unset) & (foot > _LOWEST_Z) & (rise < TALLEST)
    wall = upright & (counts[owner] > 1) & (high > low)
    floor = solid[owner] & (high < (foot + _FLOOR * rise)[owner])
    keep = usable[owner] & ~wall & ~floor
    plan, z = prisms_of(faces[keep], owner[keep], placement.apply, with_z=True)
    if not len(plan.owner):
        return None
    altitude = np.where(solid & (altitude == Altitude.UNSTATED), Altitude.SOLID, altitude)
    altitude = altitude[plan.owner].astype(np.uint8)
    face, relative = run_of(plan.first_point()), altitude == Altitude.ABOVE_GROUND
    lift = np.broadcast_to(placement.lift(*plan.xy.T), z.shape)
    z = z - lift * relative[face]
    bottom = foot[plan.owner] * placement.z_scale + lift[plan.first_point()[:-1]] * ~relative
    plan = plan._replace(bottom=bottom, top=extremes(z, face, len(bottom))[1])
    return RoofFaces(plan, z, altitude)


def solid_heights(roofs: RoofFaces | None, count: int) -> Floats:
    """Each row's height from the foot of its own walls; NaN if it has none."""
    heights = np.full(count, np.nan)
    if roofs:
        plan = roofs.take(roofs.altitude == Altitude.SOLID).plan
        np.fmax.at(heights, plan.owner, plan.top - plan.bottom)
    return heights


def is_level(roofs: RoofFaces | None, count: int) -> Mask:
    """Marks the rows that have one flat roof, but for what a survey's noise would add."""
    if not roofs:
        return np.zeros(count, np.bool_)
    low, high = extremes(roofs.z, roofs.plan.owner[run_of(roofs.plan.first_point())], count)
    return high - low < 0.2


def extremes(values: Floats, group: Ints, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest in each group; NaN in one that is empty."""
    low, high = np.full((2, count), np.nan)
    np.fmin.at(low, group, values)
    np.fmax.at(high, group, values)
    return low, high
