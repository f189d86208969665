"""Points on a feature or a layer. A sight line is the same both ways, so they serve as eyes."""

from collections.abc import Iterator, Sequence
from contextlib import closing

import numpy as np

from farfield.aliases import Floats, Floats32, Json
from farfield.analysis.surface import Surface
from farfield.analysis.viewsheds.sightlines import Sightlines
from farfield.catalog.problems import quoted
from farfield.catalog.semantics.interaction_model import InteractionModel
from farfield.catalog.semantics.model import Semantics
from farfield.catalog.semantics.queries import matches
from farfield.errors import UsageError
from farfield.lod.camera import View, corners, orthographic

POINTS = 48
_FEWEST_POINTS = 6
"""On each of many features."""
_PIXELS = 128
_DIRECTIONS = np.array([(0, 0, -1.0), (1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0)])
_OFF_THE_SURFACE = 0.1
_MARGIN = 1.5
"""Metres that what is drawn of a feature may lie beyond its box."""


def landmark_points(sight: Sightlines, chosen: Sequence[str]) -> Floats:
    """Spread over the outside of these layers, ids and filters. None of what is not there."""
    subject = sight.subject
    entries = subject.scene.manifest.representations
    found = []
    for layer in (name for name in chosen if name in subject.layers):
        bounds = np.reshape(entries[layer].bounds or (), (2, 3))
        seen = [
            _points(view, sight.surface.depth(view, on=layer).values) for view in _views(bounds, 4)
        ]
        found.append(np.concatenate(seen))
    if terms := [term for term in chosen if term not in entries]:
        found += _on_features(sight, terms)
    each = max(POINTS // max(len(found), 1), _FEWEST_POINTS)
    candidates = [_spread(points, 3 * each) for points in found]
    above = [points[~(points[:, 2] < sight.ground_under(points[:, :2]))] for points in candidates]
    return np.concatenate([np.empty((0, 3)), *(points[:each] for points in above)])


def _on_features(sight: Sightlines, terms: list[str]) -> Iterator[Floats]:
    """A feature is where the depth changes when it is hidden, whatever kind of layer it is in."""
    subject = sight.subject
    names = (name for name, each in subject.declarations.items() if isinstance(each, Semantics))
    if not (models := [InteractionModel(subject.scene, name) for name in names]):
        raise UsageError(f"no layer {quoted(terms[0])}, and the scene has no `semantics` with ids")
    boxes = [match.address.tile.extent(match.row) for match in matches(models, terms)]
    if not boxes:
        return
    keywords: Json = subject.keywords() | {"hide": [*subject.hide, *terms]}
    with closing(Surface(subject.scene, **keywords)) as without:
        for box in boxes:
            found = []
            for view in _views(box):
                depth, behind = (each.depth(view).values for each in (sight.surface, without))
                differs = (depth - behind) * (view.depth_range or 0) > _OFF_THE_SURFACE
                found.append(_points(view, depth * differs))
            yield np.concatenate(found)


def _views(box: Floats, enlargement: int = 1) -> list[View]:
    around, side = corners(box[0] - _MARGIN, box[1] + _MARGIN), enlargement * _PIXELS
    return [orthographic(around, direction, (side, side)) for direction in _DIRECTIONS]


def _points(view: View, depth: Floats32) -> Floats:
    return np.asarray(view.positions(depth)[depth > 0] - _OFF_THE_SURFACE * view.axes[2])


def _spread(points: Floats, count: int) -> Floats:
    """The highest, then always the farthest from those so far: corners come first."""
    if not len(points):
        return points
    chosen, distances = [int(points[:, 2].argmax())], np.full(len(points), np.inf)
    while len(chosen) < min(count, len(points)):
        offsets = points - points[chosen[-1]]
        distances = np.minimum(distances, np.einsum("ij,ij->i", offsets, offsets))
        chosen.append(int(distances.argmax()))
    return points[chosen]
