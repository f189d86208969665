"""Puts building parts in the place of their outlines, as in OpenStreetMap's Simple 3D Buildings."""

from collections.abc import Sequence

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.sources.buildings.batch import BuildingBatch, Objects, Prisms
from farfield.sources.buildings.polygons import polygons_of, prisms_of, single_parts

_COVERED = 0.9
"""Parts that cover this share of an outline are the whole building."""
_SLIVER = 0.3
"""Metres of width. Mappers do not always snap a part to its outline."""
_STEP = 0.1


def with_parts(batch: BuildingBatch, is_part: Mask, stated_wholes: Sequence[str]) -> BuildingBatch:
    """Each part as a child of its building, which keeps only what its parts leave uncovered."""
    objects, prisms = batch.objects, batch.prisms
    if not is_part.any() or not len(prisms.owner):
        return batch
    shapes = np.full(len(is_part), None)
    shapely.multipolygons(polygons_of(prisms), indices=prisms.owner, out=shapes)
    parent = _enclosing(shapes, is_part)
    row_of = {objects.ids[row].lower(): row for row in np.flatnonzero(~is_part).tolist()}
    for row in np.flatnonzero(is_part).tolist():
        parent[row] = row_of.get(stated_wholes[row], parent[row])
    if (parent < 0).all():
        return batch

    bottom, top = np.zeros(len(parent)), np.full(len(parent), np.nan)
    bottom[prisms.owner], top[prisms.owner] = prisms.bottom, prisms.top
    # A dome or a spire stands on its building, and takes the place of none of it.
    covering = (parent >= 0) & ~(bottom > top[parent] - _STEP)
    wholes, rests = _uncovered(shapes, parent, np.flatnonzero(covering))
    top = np.where(np.isnan(top) & (parent >= 0), top[parent], top)
    prisms = Prisms.join([prisms.take(np.flatnonzero(~np.isin(prisms.owner, wholes))), rests])
    prisms = prisms._replace(bottom=bottom[prisms.owner], top=top[prisms.owner])

    order = np.argsort(parent >= 0, kind="stable")
    new_row = np.append(np.argsort(order), -1)
    types = np.where(parent >= 0, "BuildingPart", objects.types)
    objects = objects._replace(types=types, parent=new_row[parent])
    roofs = batch.roofs and batch.roofs.take(~np.isin(batch.roofs.plan.owner, wholes))
    return BuildingBatch(
        Objects._make(column[order] for column in objects),
        prisms._replace(owner=new_row[prisms.owner]),
        roofs=roofs and roofs.renumbered(new_row),
        shared_ground=True,
    )


def _enclosing(shapes: Array, is_part: Mask) -> Ints:
    """For each part the smallest outline that holds most of it, else -1."""
    parts, outlines = np.flatnonzero(is_part), np.flatnonzero(~is_part)
    inner = shapely.point_on_surface(shapes[parts])
    found = shapely.STRtree(inner).query(shapes[outlines], "intersects")
    outline, part = outlines[found[0]], parts[found[1]]
    shared = shapely.area(shapely.intersection(shapes[outline], shapes[part]))
    holds = np.flatnonzero(shared > 0.5 * shapely.area(shapes[part]))
    holds = holds[np.argsort(shapely.area(shapes[outline[holds]]), kind="stable")]
    held, first = np.unique(part[holds], return_index=True)
    parent = np.full(len(shapes), -1)
    parent[held] = outline[holds[first]]
    return parent


def _uncovered(shapes: Array, parent: Ints, parts: Ints) -> tuple[Ints, Prisms]:
    """The buildings that these parts belong to, and what is left of their outlines."""
    parts = parts[np.argsort(parent[parts], kind="stable")]
    wholes, starts = np.unique(parent[parts], return_index=True)
    covers = [shapely.union_all(shapes[rows]) for rows in np.split(parts, starts)[1:]]
    rests = shapely.difference(shapes[wholes], np.array(covers, object))
    rests[shapely.area(rests) <= (1 - _COVERED) * shapely.area(shapes[wholes])] = None
    for distance in (-_SLIVER / 2, _SLIVER / 2):
        rests = shapely.buffer(rests, distance, join_style="mitre")
    pieces, owner = single_parts(rests)
    return wholes, prisms_of(pieces, wholes[owner], _unmoved)[0]


def _unmoved(xyz: Floats) -> Floats:
    return xyz
