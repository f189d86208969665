"""Decides where the z of a footprint is its roof, and builds walls from the ground up to it."""

from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats, Ints, Mask
from farfield.sources.buildings.batch import (
    Altitude,
    BuildingBatch,
    RoofFaces,
    SurfaceType,
    Triangles,
    run_of,
)
from farfield.sources.buildings.grouping import label_rows
from farfield.sources.buildings.notes import Notes
from farfield.sources.buildings.polygons import polygons_of
from farfield.sources.buildings.roof_faces import extremes, is_level
from farfield.sources.buildings.triangulation import triangulate

_TAKEN = "footprints whose z is taken for the roof (`footprint_z` overrides that)"
_NOT_TAKEN = "footprints whose z is not taken for the roof (`footprint_z` overrides that)"

_LOWEST_ROOF = 2.0
_HIGHEST_ROOF = 900.0
_HIGH_RISE = 100.0
_USUAL_ROOF = 60.0
"""With no terrain, roofs that are mostly lower than this stand on the ground at 0."""
_SAME_DATUM = 10.0
"""A solid whose foot is this near the terrain keeps its altitude."""
_NEIGHBOURHOOD = 50.0


class Ground(NamedTuple):
    """The ground along each object's outline. NaN where it is unknown."""

    level: Floats
    lowest: Floats
    """Where the walls end."""
    highest: Floats


class _Shapes(NamedTuple):
    """The z of each object's roof faces. NaN for one that has none."""

    low: Floats
    mean: Floats
    high: Floats
    foot: Floats
    altitude: Floats

    @classmethod
    def of(cls, roofs: RoofFaces, count: int) -> "_Shapes":
        owner = roofs.plan.owner[run_of(roofs.plan.first_point())]
        low, high = extremes(roofs.z, owner, count)
        points = np.bincount(owner, minlength=count)
        mean = np.bincount(owner, roofs.z, count) / np.where(points > 0, points, np.nan)
        foot, altitude = np.full((2, count), np.nan)
        foot[roofs.plan.owner], altitude[roofs.plan.owner] = roofs.plan.bottom, roofs.altitude
        return cls(low, mean, high, foot, altitude)


def with_roofs(
    batch: BuildingBatch, ground: Ground | None, default_height: float, notes: Notes
) -> BuildingBatch:
    """Give absolute heights and a `ground` to the objects whose z is that of a roof."""
    if not (roofs := batch.roofs) or not len(roofs.z):
        return batch._replace(roofs=None)
    objects, prisms = batch.objects, batch.prisms
    shapes = _Shapes.of(roofs, len(objects.ids))
    unstated, solid = shapes.altitude == Altitude.UNSTATED, shapes.altitude == Altitude.SOLID
    if ground:
        guessed = _above(shapes, ground)
        lifted = solid & ~(np.abs(shapes.foot - ground.level) < _SAME_DATUM)
        lifted |= solid & (shapes.low < ground.level + _LOWEST_ROOF / 2)
        notes.add(_NOT_TAKEN, objects.ids[unstated & ~guessed & _apart(shapes, ground)])
    else:
        guessed, lifted = unstated & _look_like_roofs(roofs, shapes), solid
        level = _assumed_ground(roofs, shapes, guessed, default_height)
        ground = Ground(level, level, level)
        notes.add(_NOT_TAKEN, objects.ids[unstated & ~guessed])
    notes.add(_TAKEN, objects.ids[guessed])
    lift = np.where(shapes.altitude == Altitude.ABOVE_GROUND, ground.level, 0.0)
    lift = np.where(lifted, ground.level - shapes.foot, lift)
    taken = (guessed | ~unstated) & (shapes.high + lift > ground.level + _LOWEST_ROOF / 4)

    flat = taken & is_level(roofs, len(taken))
    prisms = prisms._replace(
        bottom=np.where(flat[prisms.owner], ground.lowest[prisms.owner], prisms.bottom),
        top=np.where(flat[prisms.owner], (shapes.mean + lift)[prisms.owner], prisms.top),
    )
    shaped = taken & ~flat
    return batch._replace(
        objects=objects._replace(ground=np.where(taken, ground.level, objects.ground)),
        prisms=prisms.take(np.flatnonzero(~shaped[prisms.owner])),
        triangles=Triangles.join(
            [batch.triangles, _walled(roofs.take(shaped[roofs.plan.owner]), lift, ground.lowest)]
        ),
        roofs=None,
    )


def _above(shapes: _Shapes, ground: Ground) -> Mask:
    """Marks the shapes that are too far above the terrain to lie on it."""
    unstated, rise = shapes.altitude == Altitude.UNSTATED, shapes.mean - ground.level
    # A coarse terrain errs both ways, and what lies under it shows by how much.
    depth = (ground.lowest - shapes.high)[unstated & (np.abs(rise) < 3 * _SAME_DATUM)]
    noise = 1.5 * np.quantile(np.append(np.maximum(depth, 0), 0), 0.95)
    above = unstated & (rise > _LOWEST_ROOF + noise) & (rise < _HIGHEST_ROOF)
    above &= shapes.high > ground.highest + _LOWEST_ROOF / 2
    # No town has high-rises alone: such a z has another unit or datum than the terrain.
    return np.asarray(above & (above.sum() < 8 or rise[above].min() < _HIGH_RISE))


def _apart(shapes: _Shapes, ground: Ground) -> Mask:
    return np.asarray(~(np.abs(shapes.mean - ground.level) < _SAME_DATUM))


def _look_like_roofs(roofs: RoofFaces, shapes: _Shapes) -> bool:
    """With no terrain: whether there are ridges, or steps that are too sudden for the ground."""
    roofs = roofs.take(roofs.altitude == Altitude.UNSTATED)
    plan, z, face = roofs.plan, roofs.z, run_of(roofs.plan.first_point())
    rows = np.unique(plan.owner)
    if not len(rows):
        return False
    low, high = extremes(z, face, len(plan.owner))
    on_top = (z > high[face] - 0.1) & (high - low > _LOWEST_ROOF / 2)[face]
    ridges = on_top & on_top[plan.following()] & _shared_edges(roofs, np.zeros_like(face))
    if len(np.unique(plan.owner[face[ridges]])) > 0.1 * len(rows):
        return True
    if len(rows) == 1:
        return bool(is_level(roofs, len(shapes.low))[rows[0]] and _LOWEST_ROOF < z[0] < _USUAL_ROOF)
    boxes = shapely.envelope(polygons_of(plan)[np.unique(plan.owner, return_index=True)[1]])
    pairs, gap = shapely.STRtree(boxes).query_nearest(boxes, return_distance=True, exclusive=True)
    one, other = rows[pairs]
    step = np.maximum(shapes.low[one] - shapes.high[other], shapes.low[other] - shapes.high[one])
    return bool((step > _LOWEST_ROOF + 0.1 * gap).sum() > 0.25 * len(gap))


def _assumed_ground(roofs: RoofFaces, shapes: _Shapes, guessed: Mask, height: float) -> Floats:
    """With no terrain: 0, or for roofs far above that, `height` under the lowest one nearby."""
    level = np.zeros(len(guessed))
    rows = np.flatnonzero(guessed | (shapes.altitude == Altitude.ABSOLUTE))
    eaves = shapes.low[rows]
    if len(rows) and (np.median(eaves) > _USUAL_ROOF or eaves.min() <= 0):
        place = np.zeros((len(level), 2))
        place[roofs.plan.owner] = roofs.plan.xy[roofs.plan.first_point()[:-1]]
        points = shapely.points(place[rows])
        own, near = shapely.STRtree(points).query(points, "dwithin", _NEIGHBOURHOOD)
        level[rows] = extremes(eaves[near], own, len(rows))[0] - height
    return level


def _shared_edges(roofs: RoofFaces, group: Ints) -> Mask:
    """For each point, whether another face of its group runs back along the edge from it."""
    vertex = label_rows(group, *np.round(roofs.plan.xy * 100).T, np.round(roofs.z * 100))
    after = vertex[roofs.plan.following()]
    return np.isin(vertex * len(vertex) + after, after * len(vertex) + vertex)


def _walled(roofs: RoofFaces, lift: Floats, foot: Floats) -> Triangles:
    """The roof faces, and a wall under each edge that is not between two of them."""
    plan, count = roofs.plan, len(roofs.z)
    if not count:
        return Triangles.none()
    owner = plan.owner[run_of(plan.first_point())]
    z = roofs.z + lift[owner]
    points = np.column_stack([np.tile(plan.xy, (2, 1)), np.append(np.minimum(foot[owner], z), z)])
    here = np.flatnonzero(~_shared_edges(roofs, owner))
    after = plan.following()[here]
    walls = np.column_stack([here, after, after + count, here, after + count, here + count])
    tops, face = triangulate(plan.xy, plan.ring_start, plan.first_ring)
    return Triangles.plain(
        points[np.concatenate([walls.reshape(-1, 3), tops + count])],
        np.append(np.repeat(owner[here], 2), plan.owner[face]),
        np.append(np.repeat(here, 2), count + face),
        np.repeat([SurfaceType.WALL, SurfaceType.ROOF], [2 * len(here), len(tops)]),
    )
