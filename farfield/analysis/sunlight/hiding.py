"""Takes hidden and replaced features out of the triangles of a layer."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import shapely

from farfield.aliases import Floats, Mask
from farfield.analysis.subject import Subject
from farfield.catalog.semantics.interaction_model import (
    FeatureRef,
    FeatureTile,
    masks_of,
)
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.payload import AREA, DRAWN, OPENS
from farfield.catalog.semantics.places import shape_of, touched_by
from farfield.catalog.semantics.queries import declared_matches, matches
from farfield.catalog.semantics.solids import area_vectors
from farfield.catalog.traversal import Node
from farfield.kinds import is_ground
from farfield.render.semantics.feature_list import models_of

_FLUSH = 0.03
"""Metres within which a stored triangle lies on a proxy's face. Its corners are rounded."""


class _Removed(NamedTuple):
    faces: Floats
    """Empty for the strip of a neighbour that is only levelled."""
    mesh: str | None
    """The layer that draws these very faces."""
    plot: shapely.Geometry
    """Its outline with the margin."""
    floor: float
    top: float
    flags: int


class Removals:
    """What a subject hides. It holds no open file."""

    def __init__(self, subject: Subject) -> None:
        declared = subject.declarations.items()
        semantics = {name: keys for name, keys in declared if isinstance(keys, Semantics)}
        models = models_of(subject.scene) if subject.hides else []
        found = matches(models, subject.hide)
        for model in models:
            found += declared_matches(model, semantics[model.name].hidden_terms())
        unbuilt = {name for keys in semantics.values() for name in keys.unbuilt()}
        masks = masks_of(each for each in found if each.address.model.mesh not in unbuilt)
        self._keys = {
            (address.model.name, address.root, address.node, row)
            for address, hidden in masks.items()
            for row in np.flatnonzero(hidden).tolist()
        }
        self._solids: list[_Removed] = []
        for address, hidden in masks.items():
            rows = np.flatnonzero(hidden & (np.diff(address.tile.first_piece) > 0)).tolist()
            self._solids += (each for row in rows for each in self._removed(address.tile, row))
        self._plots = shapely.STRtree([each.plot for each in self._solids])
        self._shows = {name: keys.shows for name, keys in declared}
        self._levelled = {n for n, keys in declared if keys.shows != "solids" or is_ground(keys)}
        self._new = {name for keys in semantics.values() for name in keys.replace}

    def reach(self, layer: str, node: Node) -> bool:
        return bool(self._solids and self._at(layer, node))

    def applied(self, layer: str, node: Node, corners: Floats, detail: float) -> Floats:
        """A mesh loses its own solids exactly. Other layers are cut to within `detail` metres."""
        solids = self._at(layer, node) if self._solids else []
        if own := [each.faces for each in solids if each.mesh == layer]:
            corners = corners[~_lying_on(corners, np.concatenate(own))]
        levelled = layer in self._levelled
        for solid in solids:
            if solid.mesh != layer and (levelled or len(solid.faces)):
                corners = _cut(corners, solid, detail, levelled=levelled)
        return corners

    def _at(self, layer: str, node: Node) -> list[_Removed]:
        """Bare terrain stays, and so does a model that replaces features."""
        box = shapely.box(*node.row["low"][:2], *node.row["high"][:2])
        near = [self._solids[index] for index in self._plots.query(box).tolist()]
        if layer in self._new:
            return [each for each in near if each.mesh == layer]
        return [each for each in near if self._shows[layer] != "ground" or each.flags & OPENS]

    def _removed(self, tile: FeatureTile, row: int) -> Iterator[_Removed]:
        feature, model = tile.features[row], tile.address.model
        faces, outline = tile.origin + tile.faces(row)["corners"], tile.outline(row)
        flags, margin = int(feature["flags"]), float(feature["margin"])
        plot = outline if flags & AREA else outline.buffer(margin, join_style="mitre")
        if not flags & (AREA | DRAWN):  # The margin stops at the neighbours.
            others = (each for each in touched_by(model, plot, None) if not self.has(each))
            own = FeatureRef(tile.address, tile.lineage(row)[-1])
            beside = {each: shape_of(each) for each in others if each != own}
            for other, shape in beside.items() if flags & OPENS else ():
                # A surface model's walls lean over the lower roof, which takes their place.
                roof = float(other.address.tile.extent(other.row)[1, 2])
                if (shared := plot.intersection(shape)).area:
                    yield _Removed(faces[:0], None, shared.buffer(_FLUSH), roof, np.inf, flags)
            plot = plot.difference(shapely.union_all(list(beside.values()))).union(outline)
        floor = float(tile.extent(row)[0, 2])
        top = np.inf if flags & OPENS else float(faces[..., 2].max()) + margin
        yield _Removed(faces, model.mesh if flags & DRAWN else None, plot, floor, top, flags)

    def has(self, match: FeatureRef) -> bool:
        model, root, node = match.address
        return (model.name, root, node, match.row) in self._keys


def _lying_on(corners: Floats, faces: Floats) -> Mask:
    """The triangles of these faces. A neighbour's party wall looks the other way, and stays."""
    vectors = area_vectors(faces)
    sizes = np.linalg.norm(vectors, axis=1)
    faces, normals = faces[sizes > 1e-9], vectors[sizes > 1e-9] / sizes[sizes > 1e-9, None]
    middles = corners.mean(axis=1)
    low, high = faces.min(axis=1)[:, :2] - _FLUSH, faces.max(axis=1)[:, :2] + _FLUSH
    row, face = shapely.STRtree(shapely.box(*low.T, *high.T)).query(shapely.points(middles[:, :2]))
    offsets, normal = middles[row, None] - faces[face], normals[face]
    edges = np.roll(faces[face], -1, axis=1) - faces[face]
    inwards = (np.cross(edges, offsets) * normal[:, None]).sum(axis=2)
    on = (inwards >= -_FLUSH * np.linalg.norm(edges, axis=2)).all(axis=1)
    on &= np.abs((offsets[:, 0] * normal).sum(axis=1)) < _FLUSH
    on &= (area_vectors(corners[row]) * normal).sum(axis=1) >= 0
    # A face that has two sides is stored twice.
    same = np.unique(middles.round(6), axis=0, return_inverse=True)[1].ravel()
    return np.isin(same, same[row[on]])


def _cut(corners: Floats, solid: _Removed, detail: float, *, levelled: bool) -> Floats:
    """Without what is in the solid. A surface that is also the ground is levelled there instead."""
    plot, rim = solid.plot, solid.plot.boundary
    shapely.prepare([plot, rim])
    west, south, east, north = plot.bounds
    low, high = corners.min(axis=1), corners.max(axis=1)
    near = (low <= (east, north, solid.top)).all(axis=1) & (high[:, :2] >= (west, south)).all(
        axis=1
    )
    apart, waiting, pieces = corners[~near], corners[near], [corners[:0]]
    while len(waiting):
        level = np.linalg.norm((np.roll(waiting, -1, axis=1) - waiting)[..., :2], axis=2)
        split = level.max(axis=1) > detail
        shapes = shapely.convex_hull(shapely.linestrings(waiting[split][..., :2]))
        split[split] = shapely.intersects(rim, shapes)
        pieces.append(waiting[~split])
        order = (level[split].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = np.take_along_axis(waiting[split], order[..., None], axis=1).transpose(1, 0, 2)
        halves = (a, (a + b) / 2, c), ((a + b) / 2, b, c)
        waiting = np.concatenate([np.stack(each, axis=1) for each in halves])
    cut = np.concatenate(pieces)
    inside = shapely.intersects_xy(plot, cut[..., 0], cut[..., 1]) & (cut[..., 2] <= solid.top)
    if not levelled:
        return np.concatenate([apart, cut[inside.sum(axis=1) < 2]])
    cut[..., 2][inside] = np.minimum(cut[..., 2][inside], solid.floor)
    return np.concatenate([apart, cut])
