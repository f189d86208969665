"""Converts between the public `Feature` and the rows of an interaction model."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from farfield.aliases import Floats, Json
from farfield.catalog.semantics.interaction_model import WHOLE, FeatureRef, InteractionModel
from farfield.catalog.semantics.payload import SURFACES
from farfield.catalog.semantics.places import touched_by
from farfield.catalog.semantics.queries import by_id, matches
from farfield.catalog.semantics.solids import area_vectors
from farfield.catalog.semantics.terms import FACE_MARK
from farfield.errors import UsageError
from farfield.render.semantics.features import Feature, MapShape, Term


def selected(models: Sequence[InteractionModel], terms: Sequence[Term]) -> list[FeatureRef]:
    """What ids, filters, shapes and `Feature`s stand for."""
    found: list[FeatureRef] = []
    layers: dict[str, list[str]] = defaultdict(list)
    for term in terms:
        if isinstance(term, Feature):
            layers[term.layer].append(term.id)
        elif isinstance(term, MapShape):
            found += (each for model in models for each in touched_by(model, term.shape, term.crs))
    for layer, ids in layers.items():
        named = by_id([model for model in models if model.name == layer], ids)
        for name in ids:
            if name not in named:
                raise UsageError(f"{name!r} of {layer} is no feature of the interaction model")
            found += named[name]
    found += matches(models, [term for term in terms if isinstance(term, str)])
    return list(dict.fromkeys(found))


def feature_of(match: FeatureRef) -> Feature:
    tile, row, face = match.address.tile, match.row, match.face
    own, *parents = (tile.records(slice(each, each + 1))[0] for each in tile.lineage(row))
    name, kind, attributes = own
    names, box = [parent[0] for parent in parents], tile.extent(row)
    if face != WHOLE:
        faces = tile.faces(row)[tile.faces(row)["face"] == face]
        corners = tile.origin + faces["corners"]
        corners[..., 2] = corners[..., 2].clip(*box[:, 2])
        box = np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])
        kind = SURFACES[min(faces["surface"][0], len(SURFACES) - 1)]
        name, names, attributes = f"{name}{FACE_MARK}{face}", [name, *names], measures(corners)
    x, y, _ = box.mean(axis=0).round(3).tolist()
    bounds = tuple(box.round(3).ravel().tolist())
    layer = match.address.model.name
    return Feature(name, kind, attributes, layer, tuple(names), bounds, (x, y, bounds[2]))


def measures(corners: Floats) -> Json:
    """Square metres, degrees from level, and the bearing that a face looks towards."""
    vectors = area_vectors(corners)
    east, north, up = vectors.sum(axis=0)
    slope = round(float(np.degrees(np.arctan2(np.hypot(east, north), up))), 1)
    bearing = round(float(np.degrees(np.arctan2(east, north))), 1) % 360
    area = round(float(np.linalg.norm(vectors, axis=1).sum()), 2)
    return {"area": area, "slope": slope, "azimuth": bearing if 0 < slope < 180 else None}
