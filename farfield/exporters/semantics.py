"""Follows the keys `hide`, `replace` and `plan` in exports. Nothing is cut, as a picture may be."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Array, Floats, Ints, Mask
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.interaction_model import FeatureTile, InteractionModel, masks_of
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.payload import ABOVE_GROUND, AREA, FLOORS, OPENS
from farfield.catalog.semantics.queries import declared_matches
from farfield.catalog.semantics.solids import area_vectors
from farfield.catalog.semantics.standing import Areas
from farfield.catalog.traversal import Node

_INSIDE = 0.1
"""Metres behind a face at which its own solid is looked for, and not that of its neighbour."""


class _HiddenSolid(NamedTuple):
    outline: shapely.Geometry
    bottom: float
    top: float
    ground: float
    margin: float
    flags: int
    building: str
    """The id of the whole that it is a part of."""
    whole: bool
    """Whether all of that is hidden."""


class HiddenFeatures:
    """The `Omissions` of a `semantics`."""

    def __init__(self, scene: Scene, name: str) -> None:
        model = InteractionModel(scene, name)
        self._scene, self._name, self._keys = scene, name, model.declaration
        self.layers = self._keys.unbuilt()
        found = declared_matches(model, self._keys.hidden_terms())
        self._count = len(found)
        masks = masks_of(found).items()
        self._solids = [solid for at, rows in masks for solid in _solids(at.tile, rows)]
        self._floors = np.concatenate(
            [np.zeros((0, 3, 3)), *(_floors(a.tile, r) for a, r in masks)]
        )
        self._outlines = np.array([solid.outline for solid in self._solids], object)
        self._margins = np.array([solid.margin for solid in self._solids])
        self._grown = shapely.buffer(self._outlines, self._margins, join_style="mitre")
        shapely.prepare(self._grown)
        self._tree = shapely.STRtree(self._grown)
        self._areas = Areas(scene, [each.outline for each in self._solids if each.flags & AREA])
        declared = (entry.declaration for entry in scene.manifest.representations.values())
        new = {layer for keys in declared if isinstance(keys, Semantics) for layer in keys.replace}
        self._exempt = new - {self._keys.mesh}
        self._uncut: dict[str, set[str]] = {}

    def reach(self, layer: str, node: Node) -> bool:
        box = shapely.box(*node.row["low"][:2], *node.row["high"][:2])
        return layer not in self._exempt and len(self._tree.query(box)) > 0

    def of_triangles(self, layer: str, corners: Floats, ids: Array, buildings: Array) -> Mask:
        hidden = np.zeros(len(corners), np.bool_)
        if layer in self._exempt or not self._solids:
            return hidden
        vectors = area_vectors(corners)
        sizes = np.maximum(np.linalg.norm(vectors, axis=1), 1e-12)
        behind = corners.mean(axis=1) - _INSIDE * vectors / sizes[:, None]
        own = layer == self._keys.mesh
        inside = hidden.copy()
        for solid, rows in self._around(behind):
            z, flush = behind[rows, 2], shapely.contains_xy(solid.outline, *behind[rows, :2].T)
            within = flush & (solid.bottom < z) & (z < solid.top)
            if own:
                hidden[rows] |= (ids[rows] == solid.building) & (solid.whole | within)
            else:
                hidden[rows] |= (solid.bottom - solid.margin < z) & (z < solid.top + solid.margin)
                inside[rows] |= within
        if own:
            return hidden
        labels = np.unique(buildings, return_inverse=True)[1]
        stands = ~self._areas.strangers(corners, labels)[labels]
        mostly = 2 * np.bincount(labels, sizes * (hidden & stands)) > np.bincount(labels, sizes)
        self._uncut.setdefault(layer, set()).update(ids[inside & stands & ~mostly[labels]])
        return np.asarray(mostly[labels])

    def of_points(self, layer: str, positions: Floats) -> Mask:
        """Marks the points to leave out. The ground stays, as it does in pictures."""
        hidden = np.zeros(len(positions), np.bool_)
        for solid, rows in () if layer in self._exempt else self._around(positions):
            floor = np.fmax(solid.bottom - ABOVE_GROUND, solid.ground + ABOVE_GROUND)
            z = positions[rows, 2]
            hidden[rows] |= (floor < z) & (z < solid.top + solid.margin)
        return hidden

    def floors(self, layer: str) -> Floats:
        return self._floors if layer == self._keys.surface else self._floors[:0]

    def notes(self, exported: Collection[str]) -> Iterator[str]:
        plan = f'`{self._name}.plan` is "before"'
        for layer in sorted(self.layers):
            if layer in exported:
                yield f"{layer!r} is exported, although {plan}"
            else:
                yield f"{layer!r} is left out, since {plan}"
        shown = (self._scene.manifest.representations[each].declaration.shows for each in exported)
        if self._count and set(shown) != {"ground"}:
            yield f"{self._count:,} feature{'s' * (self._count > 1)} left out by {self._hiding}"

    def warnings(self, exported: Collection[str]) -> Iterator[str]:
        opens = not self._keys.surface and any(solid.flags & OPENS for solid in self._solids)
        for layer in exported:
            if opens and self._scene.manifest.representations[layer].declaration.shows == "ground":
                yield f"{layer!r} does not follow {self._hiding}: a surface model stays whole"
            if uncut := sorted(self._uncut.get(layer, ())):
                listed = ", ".join(uncut[:5]) + ", ..." * (len(uncut) > 5)
                yield (
                    f"{layer!r} does not follow {self._hiding} where that would cut a building; "
                    f"these stay whole: {listed}"
                )

    @property
    def _hiding(self) -> str:
        keys = dict.fromkeys(place[0] for place in self._keys.hidden_terms())
        return " and ".join(f"`{self._name}.{key}`" for key in keys)

    def _around(self, points: Floats) -> Iterator[tuple[_HiddenSolid, Ints]]:
        """Each solid with the points over or under it, within its margin."""
        if not len(points):
            return
        x, y = points[:, 0], points[:, 1]
        for index in self._tree.query(shapely.box(x.min(), y.min(), x.max(), y.max())).tolist():
            west, south, east, north = self._grown[index].bounds
            rows = np.flatnonzero((west <= x) & (x <= east) & (south <= y) & (y <= north))
            held = shapely.intersects_xy(self._grown[index], x[rows], y[rows])
            yield self._solids[index], rows[held]


def _floors(tile: FeatureTile, hidden: Mask) -> Floats:
    floors = tile.table(FLOORS)
    return np.asarray(floors["corners"][hidden[floors["owner"]]] + tile.origin)


def _solids(tile: FeatureTile, hidden: Mask) -> Iterator[_HiddenSolid]:
    for row in np.flatnonzero(hidden & (np.diff(tile.first_piece) > 0)).tolist():
        feature, root = tile.features[row], tile.lineage(row)[-1]
        heights = tile.faces(row)["corners"][..., 2]
        yield _HiddenSolid(
            tile.outline(row),
            float(heights.min()),
            float(heights.max()),
            float(feature["ground"]),
            float(feature["margin"]),
            int(feature["flags"]),
            tile.records(slice(root, root + 1))[0][0],
            bool(hidden[root]),
        )
