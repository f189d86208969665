"""Tells the buildings that stand on an area from those that only border it or pass over it."""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property

import numpy as np
import shapely

from farfield.aliases import Array, Box, Floats, Ints, Mask
from farfield.catalog.ground import GroundProbe
from farfield.catalog.mesh.model import MeshLook
from farfield.catalog.mesh.triangles import triangles_of
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.solids import area_vectors
from farfield.catalog.traversal import Node, StoredTree

MAX_TRIANGLES = 500_000
"""So many are looked at for one selection."""

_NEAR = 0.5
"""Metres from an outline within which a wall may be taken for a part of the area."""
_DEEP = 3.0
"""Metres that a neighbour may overlap an area: a widened line does so, or another survey."""
_HEADROOM = 2.0
"""Metres under a floor from which the ground there is free."""
_RESTING = 0.5
_SAMPLES = np.array([[4, 1, 1], [1, 4, 1], [1, 1, 4], [2, 2, 2]]) / 6
"""The middles of a triangle's four quarters."""


class Areas:
    """Some outlines on the ground of a scene."""

    def __init__(self, scene: Scene, outlines: Sequence[shapely.Geometry]) -> None:
        self._scene, self._outlines = scene, np.array(outlines, object)
        self._lowest = scene.bounds[2]
        shapely.prepare(self._outlines)
        self._tree = shapely.STRtree(self._outlines)

    def hold(self, xy: Floats) -> Mask:
        return _meets(self._outlines, self._tree, shapely.points(xy))

    def strangers_in(self, layers: Collection[str], within: Box | None = None) -> Iterator[Floats]:
        """The triangles of each building of these layers that is at an area, but not on it."""
        room = MAX_TRIANGLES
        for tree, node in self._leaves(layers, within):
            mesh = triangles_of(tree, node)
            corners = mesh.positions[mesh.triangles]
            labels = np.unique(mesh.seeds, return_inverse=True)[1]
            for label in np.flatnonzero(self.strangers(corners, labels)).tolist():
                yield corners[labels == label]
            if (room := room - len(corners)) < 0:
                return

    def strangers(self, corners: Floats, labels: Ints) -> Mask:
        """For the buildings that `labels` numbers from 0: whether one is at an area, but not on it.

        One is on it if it lies mostly inside or covers its core, and has no free ground under it.
        """
        count = int(labels.max(initial=-1)) + 1
        if not (count and len(self._outlines)):
            return np.zeros(count, np.bool_)

        def have(triangles: Mask) -> Mask:
            return np.asarray(np.bincount(labels[triangles], minlength=count) > 0)

        rise, lows = area_vectors(corners)[:, 2], corners[..., 2].min(axis=1)
        roofs, down = rise.clip(0), rise < -1e-3
        # Seen from above a wall is a line, which a polygon cannot be.
        shapes = shapely.convex_hull(shapely.linestrings(corners[..., :2]))
        near = _meets(self._outlines, self._tree, shapes, _NEAR)
        share, central = np.zeros(len(shapes)), np.zeros(len(shapes), np.bool_)
        sampled = near & (roofs > 0)
        samples = (_SAMPLES @ corners[sampled][..., :2]).reshape(-1, 2)
        share[sampled] = self.hold(samples).reshape(-1, len(_SAMPLES)).mean(axis=1)
        central[near] = _meets(self._cores, self._tree, shapes[near])
        mostly = 2 * np.bincount(labels, roofs * share, count) > np.bincount(labels, roofs, count)

        bottoms, tops = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(bottoms, labels, lows)
        np.maximum.at(tops, labels[central], lows[central])
        feet = lows < bottoms[labels] + _HEADROOM
        arches = have(central & down & (lows < tops[labels] - _RESTING)) & ~have(central & feet)
        on = mostly | (have(central) & ~arches)

        floored = have(down & feet)
        for label in np.argsort(bottoms).tolist():
            if on[label] and bottoms[label] > self._lowest + _HEADROOM:
                own = labels == label
                if self._is_aloft(corners[own], floored=floored[label]):
                    plan = shapely.union_all(shapes[own & (roofs > 0)]).buffer(-_NEAR)
                    under = on[labels] & (bottoms[labels] < bottoms[label]) & (roofs > 0)
                    under &= corners[..., 2].max(axis=1) > bottoms[label] - _RESTING
                    on[label] = shapely.intersects(plan, shapes[under]).any()
        return have(near) & ~on

    def _is_aloft(self, corners: Floats, *, floored: bool) -> bool:
        """Without a floor, only a terrain well under it tells so."""
        (x, y, _), bottom = corners.mean(axis=(0, 1)).tolist(), float(corners[..., 2].min())
        ground = self.ground.height(x, y, bottom)
        if floored:
            return bottom > max(ground, self._lowest) + _HEADROOM
        return -np.inf < ground < bottom - 2 * _HEADROOM

    @cached_property
    def _cores(self) -> Array:
        """Each outline without its rim. Of a strip, little more than its middle line is left."""
        half_width = shapely.area(self._outlines) / np.maximum(shapely.length(self._outlines), 1e-9)
        cores = shapely.buffer(self._outlines, -np.minimum(0.9 * half_width, _DEEP))
        shapely.prepare(cores)
        return np.asarray(cores)

    @cached_property
    def ground(self) -> GroundProbe:
        return GroundProbe(self._scene)

    def _leaves(
        self, layers: Collection[str], within: Box | None
    ) -> Iterator[tuple[StoredTree, Node]]:
        """Those at the areas, but not whole quarters within one."""

        def is_apart(node: Node) -> bool:
            box = shapely.box(*(node.row["low"][:2] - _NEAR), *(node.row["high"][:2] + _NEAR))
            met = self._outlines[self._tree.query(box, "intersects")]
            quarter = node.row["child_count"] > 0
            return not len(met) or bool(quarter and shapely.contains(met, box).any())

        for layer in layers:
            if isinstance(self._scene.manifest.representations[layer].declaration, MeshLook):
                tree = StoredTree(self._scene, layer)
                yield from ((tree, n) for n in tree.cut(within, is_apart) if not is_apart(n))


def _meets(prepared: Array, tree: shapely.STRtree, shapes: Array, reach: float = 0.0) -> Mask:
    """Which shapes come within reach of any of the prepared ones, whose boxes the tree holds."""
    boxes = shapely.box(*(shapely.bounds(shapes) + reach * np.array([-1, -1, 1, 1])).T)
    rows, others = tree.query(boxes)
    met = np.zeros(len(shapes), np.bool_)
    met[rows[shapely.dwithin(prepared[others], shapes[rows], reach)]] = True
    return met
