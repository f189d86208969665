"""The LOD chain of buildings: merged into boxes where the tolerance allows, else simplified."""

import numpy as np

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.processing.mesh.block_merging import (
    BOTTOM,
    ERROR,
    TOP,
    BlockMembers,
    Blocks,
    box_corners,
    grow_blocks,
)
from farfield.processing.mesh.edge_collapse import collapse
from farfield.processing.mesh.hausdorff import hausdorff
from farfield.processing.mesh.outline_simplification import simplify_outlines
from farfield.processing.mesh.solids import CATEGORIES, Solids, Units, sums
from farfield.sources.buildings.batch import Prisms, Triangles, normals, starts_of
from farfield.sources.buildings.extrusion import extrude
from farfield.sources.buildings.grouping import label_rows

_BOX_TRIANGLES = 10
_REACHES = (2.2, 1.0, 0.4)
"""Shares of the tolerance for the quadrics, tried until the measured error holds."""
_MANY_SLIVERS = 1000
_SLOW = 1e8
"""Slivers times their square metres, from which measuring them takes seconds."""
_SLIVER = 30.0
"""A triangle is one from this ratio of length to width."""
_MOST_PIECES = 200_000
"""Slivers are measured in pieces as small as the tolerance, so only when that is large enough."""


class MeshLodChain:
    """Simplifies solids at rising tolerances. Errors are to the source, not to the last level."""

    def __init__(self, source: Solids, recolour: bool) -> None:
        """`recolour`: a block has the mean of its members' colours, not that of the largest."""
        self._source, self._recolour = source, recolour
        self._counts = source.triangle_counts()
        self._members = _block_members(source)
        self._blocks = Blocks.singles(len(self._counts))
        self._simplified, self._simplified_error = source.triangles, source.units.error.copy()
        self._least_room = _least_room(source)

    def step(self, tolerance: float, node: Ints) -> tuple[Solids, Ints]:
        """The next level's solids, and the node of each unit. Units of node -1 are left out."""
        units, blocks = self._source.units, self._blocks
        keys = np.where(node < 0, -1, node * CATEGORIES + units.category)
        grow_blocks(self._members, blocks, keys, tolerance)
        alone = (blocks.leader == np.arange(len(node))) & (blocks.next_member < 0)
        boxed = np.isfinite(blocks.boxes[blocks.leader, ERROR]) & (node >= 0)
        boxed &= ~(alone & (self._counts <= _BOX_TRIANGLES))
        leaders = np.flatnonzero(boxed & (blocks.leader == np.arange(len(node))))
        rest = ~boxed & (node >= 0)
        self._simplify_meshes(rest, tolerance)
        thinned = Solids(
            units._replace(error=self._simplified_error), self._source.prisms, self._simplified
        )
        boxes = self._boxes(leaders)
        solids = Solids.join([boxes, _simplify_prisms(thinned.take(rest), tolerance)])
        return solids, np.concatenate([node[leaders], node[rest]])

    def _boxes(self, leaders: Ints) -> Solids:
        units, leader, boxes = self._source.units, self._blocks.leader, self._blocks.boxes[leaders]
        height = np.maximum(self._members.bounds[:, 5] - units.ground, 0.1)
        facade = np.sqrt(units.area) * height
        order = np.lexsort((facade, leader))
        merged = units.take(order[np.searchsorted(leader[order], leaders, side="right") - 1])

        def mean(values: Array, weight: Floats) -> Floats:
            total = np.bincount(leader, weight, len(leader))[leaders, None]
            return np.asarray(sums(leader, values * weight[:, None], len(leader))[leaders] / total)

        area = sums(leader, units.area[:, None], len(leader))[leaders, 0]
        if self._recolour:  # in light, for which the square of sRGB is close enough
            wall, roof = mean(units.wall**2.0, facade), mean(units.roof**2.0, units.area)
            merged.wall[:], merged.roof[:] = np.sqrt([wall, roof]).round()
        top = mean((self._members.bounds[:, 5] - units.raised)[:, None], units.area)[:, 0]
        merged = merged._replace(
            ground=mean(units.ground[:, None], units.area)[:, 0],
            area=area,
            orientation=sums(leader, units.orientation, len(leader))[leaders],
            slopes=sums(leader, units.slopes, len(leader))[leaders],
            raised=boxes[:, TOP] - top,
            error=boxes[:, ERROR],
        )
        prisms = _box_prisms(box_corners(boxes), boxes[:, BOTTOM], boxes[:, TOP])
        return Solids(merged, prisms, Triangles.none())

    def _simplify_meshes(self, wanted: Mask, tolerance: float) -> None:
        source, known = self._source.triangles, self._source.units.error
        pending = wanted & (np.bincount(source.owner, minlength=len(known)) > 2)
        room = tolerance - known
        pending &= room >= self._least_room
        for reach in _REACHES:
            triangles = source.take(pending[source.owner])
            if not len(triangles.owner):
                return
            thinned = _collapsed(triangles, room * reach)
            counts, before = (
                np.bincount(t.owner, None, len(known)) for t in (thinned, self._simplified)
            )
            pending &= counts < before
            both = [
                (t.corners[pending[t.owner]], t.owner[pending[t.owner]])
                for t in (triangles, thinned)
            ]
            error = hausdorff(both[0], both[1], 0.7 * room, room)
            held = np.isfinite(error)
            self._simplified_error[held] = (known + error)[held]
            others = self._simplified.take(~held[self._simplified.owner])
            self._simplified = Triangles.join([others, thinned.take(held[thinned.owner])])
            pending &= ~held


def _least_room(solids: Solids) -> Floats:
    """For each unit, the least error at which simplifying its mesh is worth the time."""
    triangles, count = solids.triangles, len(solids.units.error)
    heavy = np.bincount(triangles.owner, minlength=count)[triangles.owner] > _MANY_SLIVERS
    corners, owner = triangles.corners[heavy], triangles.owner[heavy]
    doubled = np.linalg.norm(normals(corners), axis=1)
    squared = ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=2).max(axis=1)
    sliver = squared > _SLIVER * doubled
    slivers, area = (np.bincount(owner, sliver * each, count) for each in (1, doubled / 2))
    slow = (slivers > _MANY_SLIVERS) & (slivers * area > _SLOW)
    return np.where(slow, np.sqrt(area / _MOST_PIECES), -np.inf)


def _collapsed(triangles: Triangles, reach: Floats) -> Triangles:
    corners, owner = triangles.corners.reshape(-1, 3), np.repeat(triangles.owner, 3)
    vertex = label_rows(owner, *np.round(corners * 1e3).T)
    first = np.unique(vertex, return_index=True)[1]
    rows = vertex.reshape(-1, 3)
    whole = (rows != np.roll(rows, 1, axis=1)).all(axis=1)
    rows = collapse(corners[first] - corners[0], rows[whole], reach[owner[first]])
    left = rows[:, 0] >= 0
    return triangles.take(np.flatnonzero(whole)[left])._replace(corners=corners[first][rows[left]])


def _simplify_prisms(solids: Solids, tolerance: float) -> Solids:
    prisms, error = solids.prisms, solids.units.error.copy()
    room = tolerance - error[prisms.owner]
    kept, added = simplify_outlines(prisms.xy, prisms.ring_start, prisms.first_ring, room)
    error[prisms.owner] += added
    prisms = prisms._replace(xy=prisms.xy[kept], ring_start=starts_of(kept)[prisms.ring_start])
    return Solids(solids.units._replace(error=error), prisms, solids.triangles)


def _box_prisms(corners: Floats, bottom: Floats, top: Floats) -> Prisms:
    rows = np.arange(len(top) + 1)
    return Prisms(corners.reshape(-1, 2), 4 * rows, rows, rows[:-1], bottom.copy(), top.copy())


def _block_members(solids: Solids) -> BlockMembers:
    """A prism for each unit: its own, or a box fitted to its mesh, with the distance to that."""
    units, slack = solids.units, solids.units.error.copy()
    meshes, mesh_of = np.unique(solids.triangles.owner, return_inverse=True)
    prisms = solids.prisms
    if len(meshes):
        corners = solids.triangles.corners
        boxes = _fitted_boxes(corners, mesh_of, units.take(meshes))
        faces = extrude(boxes, floors=False)
        enough, limit = np.full(len(meshes), 0.3), np.full(len(meshes), np.inf)
        slack[meshes] += hausdorff((corners, mesh_of), (faces.corners, faces.owner), enough, limit)
        prisms = Prisms.join([prisms, boxes._replace(owner=meshes)])
    prisms = prisms.take(np.argsort(prisms.owner))
    first = prisms.first_point()
    low = np.minimum.reduceat(prisms.xy, first[:-1])
    high = np.maximum.reduceat(prisms.xy, first[:-1])
    bounds = np.column_stack([low, high, prisms.bottom, prisms.top])
    return BlockMembers(
        prisms.xy, prisms.following(), first, bounds, slack, units.area, units.orientation
    )


def _fitted_boxes(corners: Floats, mesh: Ints, units: Units) -> Prisms:
    """A box for each mesh, aligned with its walls and as high as its roofs on average."""
    count = len(units.area)
    angle = np.arctan2(units.orientation[:, 1], units.orientation[:, 0]) / 4
    turn = np.exp(1j * angle)
    along = (corners[..., 0] + 1j * corners[..., 1]) / turn[mesh, None]
    low, high = np.full((3, count), np.inf), np.full((3, count), -np.inf)
    for axis, values in enumerate((along.real, along.imag, corners[..., 2])):
        np.minimum.at(low[axis], mesh, values.min(axis=1))
        np.maximum.at(high[axis], mesh, values.max(axis=1))
    u = np.stack([low[0], high[0], high[0], low[0]])
    v = np.stack([low[1], low[1], high[1], high[1]])
    outline = (u + 1j * v).T
    outline *= turn[:, None]
    plan = np.maximum(normals(corners)[:, 2], 1e-12)
    top = np.bincount(mesh, plan * corners[..., 2].mean(axis=1)) / np.bincount(mesh, plan)
    top = np.maximum(top, (top + high[2]) / 2 - 0.1 * (high[2] - low[2]))
    return _box_prisms(np.stack([outline.real, outline.imag], axis=-1), low[2], top)
