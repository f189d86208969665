"""Finds features by a shape on the map, and gives their own shapes."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import shapely

from farfield.aliases import Floats, Ints
from farfield.catalog.semantics.interaction_model import WHOLE, FeatureRef, InteractionModel
from farfield.errors import UsageError


def wholes(model: InteractionModel) -> Iterator[FeatureRef]:
    """The features that are no part of another."""
    for tile in model.tiles(lambda low, _: np.arange(len(low))):
        for row in np.flatnonzero(tile.features["parent"] < 0).tolist():
            yield FeatureRef(tile.address, row)


def touched_by(
    model: InteractionModel, shape: shapely.Geometry, crs: str | None
) -> Iterator[FeatureRef]:
    """The whole features that a shape touches, seen from above. With no `crs` it is the scene's."""
    if crs and not shape.is_empty:
        shape = _transformed(shape, crs, model.scene.crs)
    shape = shapely.make_valid(shape)
    shapely.prepare(shape)

    def choose(low: Floats, high: Floats) -> Ints:
        return np.flatnonzero(shapely.intersects(shape, shapely.box(*low.T[:2], *high.T[:2])))

    for tile in model.tiles(choose):
        near = choose(*tile.boxes)
        rows = near[np.diff(tile.first_piece)[near] > 0].tolist()
        touched = (tile.lineage(row)[-1] for row in rows if shape.intersects(tile.outline(row)))
        yield from (FeatureRef(tile.address, row) for row in dict.fromkeys(touched))


def _transformed(shape: shapely.Geometry, crs: str, target: str) -> shapely.Geometry:
    import pyproj

    try:
        transformer = pyproj.Transformer.from_crs(crs, target, always_xy=True)
        return shapely.transform(
            shape, partial(transformer.transform, errcheck=True), interleaved=False
        )
    except pyproj.exceptions.ProjError as error:
        raise UsageError(f"the shapes cannot be placed in the scene's CRS: {error}") from error


def shape_of(match: FeatureRef) -> shapely.Geometry:
    """A feature's outline with those of its parts. A wall's is a line."""
    tile = match.address.tile
    if match.face == WHOLE:
        rows = np.flatnonzero(tile.with_parts([match.row]) & (np.diff(tile.first_piece) > 0))
        return shapely.union_all([tile.outline(row) for row in rows.tolist()])
    faces = tile.faces(match.row)
    return seen_from_above(tile.origin + faces["corners"][faces["face"] == match.face])


def seen_from_above(corners: Floats) -> shapely.Geometry:
    """The union of triangles, or the line that upright ones stand on."""
    shapes = shapely.convex_hull(shapely.linestrings(corners[..., :2]))
    filled = shapely.area(shapes) > 1e-6
    if filled.any():
        return shapely.union_all(shapes[filled])
    return shapely.convex_hull(shapely.multipoints(corners[..., :2].reshape(-1, 2)))
