"""Proxy solids as triangles: extrusion, ray casts and distances."""

import numpy as np

from farfield.aliases import Floats, Ints, Rows
from farfield.catalog.semantics.payload import GROUND, WALL

_NEXT, _LAST = np.array([1, 2, 0]), np.array([2, 0, 1])


def extruded(pieces: Rows) -> Rows:
    """All faces of one feature's pieces: footprints gain their walls and a floor."""
    piece, edge = np.nonzero(pieces["walls"][:, None] >> np.arange(3) & 1)
    if not len(piece):
        return pieces
    flat = (
        pieces[np.isin(pieces["face"], pieces["face"][piece])] if pieces["face"].any() else pieces
    )
    faces = np.concatenate([pieces, flat, pieces.take(np.repeat(piece, 2))])
    floors, walls = np.split(faces[len(pieces) :], [len(flat)])
    count = pieces["face"].max() + 1
    floors["corners"] = flat["corners"][:, ::-1]
    floors["corners"][..., 2] = flat["base"][:, None]
    floors["face"], floors["surface"] = flat["face"] + count + len(piece), GROUND
    ends = np.column_stack([edge, _NEXT[edge]])[:, [0, 1, 1, 0, 1, 0]]
    corners = pieces["corners"][piece[:, None], ends]
    corners[:, [0, 1, 3], 2] = pieces["base"][piece, None]
    walls["corners"], walls["surface"] = corners.reshape(-1, 3, 3), WALL
    walls["face"] = count + np.arange(len(walls)) // 2
    faces["base"], faces["walls"] = np.inf, 0
    return faces


def cross(a: Floats, b: Floats) -> Floats:
    """As `np.cross`, at a fraction of its cost for small arrays."""
    product: Floats = a.take(_NEXT, -1) * b.take(_LAST, -1) - a.take(_LAST, -1) * b.take(_NEXT, -1)
    return product


def area_vectors(corners: Floats) -> Floats:
    return cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]) / 2


def crossings(corners: Floats, direction: Floats) -> Floats:
    """Where the line through the origin meets each triangle, in steps of `direction`; or NaN."""
    sides = cross(corners, corners.take(_NEXT, 1))
    weights = sides @ direction
    total = weights.sum(axis=1)
    met = (weights * total[:, None] >= 0).all(axis=1) & (np.abs(total) > 1e-12)
    steps: Floats = (sides[:, 1] * corners[:, 0]).sum(axis=1) / np.where(met, total, np.nan)
    return steps


def distances(corners: Floats) -> Floats:
    """From the origin to each triangle."""
    edges = corners.take(_NEXT, 1) - corners
    along = -(corners * edges).sum(axis=2) / np.maximum((edges * edges).sum(axis=2), 1e-30)
    nearest = corners + edges * along.clip(0, 1)[..., None]
    squares = (nearest * nearest).sum(axis=2).min(axis=1)
    normal = cross(edges[:, 0], edges[:, 1])
    size = (normal * normal).sum(axis=1)
    over = ((cross(corners, edges) * normal[:, None]).sum(axis=2) >= 0).all(axis=1) & (size > 1e-18)
    heights = (corners[:, 0] * normal).sum(axis=1) ** 2 / np.maximum(size, 1e-18)
    return np.asarray(np.sqrt(np.where(over, heights, squares)))


def boxes_met(low: Floats, high: Floats, start: Floats, end: Floats) -> Ints:
    """The boxes that a segment touches."""
    step = np.where(np.abs(end - start) < 1e-9, 1e-9, end - start)
    one, other = (low - start) / step, (high - start) / step
    enter, leave = np.minimum(one, other).max(axis=1), np.maximum(one, other).min(axis=1)
    return np.flatnonzero((enter <= leave) & (enter <= 1) & (leave >= 0))
