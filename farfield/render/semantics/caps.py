"""Makes the caps that close what hiding opens: party walls, and the floor and rim of a hole."""

from collections.abc import Callable

import numpy as np

from farfield.aliases import Array, Floats, Rows
from farfield.catalog.semantics.solids import area_vectors
from farfield.render.semantics.contours import least_reach
from farfield.render.semantics.volumes import Cut

FLOOR, RIM, PARTY_WALL = range(3)
"""As in `semantics/cap.glsl`."""

VERTEX = np.dtype(
    [
        ("position", "<f4", 3),
        ("role", "<f4"),
        ("normal", "<f4", 3),
        ("height", "<f4"),  # above the ground
        ("probe", "<f4", 3),  # from here to where it is decided whether the cut is open
    ]
)

_UP = np.array([0.0, 0.0, 1.0])
_OVERLAP = 0.06
_BURIED = 0.5


def nearest_part(cut: Cut, eye: Floats, triangles: int) -> Cut:
    """As much as that many triangles close. Floors count in first: without them the sky shows."""
    kept = []
    for rows, places, cost in (
        (cut.floors, cut.floors[:, 0], 1),
        (cut.rims, cut.rims["ends"][:, 0], 4),
        (cut.neighbours, cut.neighbours[:, 0], 1),
    ):
        count = min(len(rows), triangles // cost)
        away = ((places - eye.astype(np.float32)) ** 2).sum(axis=1)
        kept.append(rows if count == len(rows) else rows[np.argpartition(away, count)[:count]])
        triangles -= count * cost
    return Cut(floors=kept[0], rims=kept[1], neighbours=kept[2])


def cap_triangles(cut: Cut, texel_at: Callable[[Floats], Floats]) -> Rows:
    """Three vertices a row. A cut is as ragged as its texels, so each is set back by them."""
    return np.concatenate([_floors(cut), *_rims(cut.rims, texel_at), _party_walls(cut, texel_at)])


def _triangles(
    corners: Array, role: int, normal: Array, probe: Array | float = 0, height: Array | float = 0
) -> Rows:
    vertices = np.zeros(corners.shape[:2], VERTEX)
    vertices["position"], vertices["role"], vertices["height"] = corners, role, height
    vertices["normal"], vertices["probe"] = normal, probe
    return vertices


def _floors(cut: Cut) -> Rows:
    return _triangles(cut.floors, FLOOR, _UP)


def _rims(rims: Rows, texel_at: Callable[[Floats], Floats]) -> list[Rows]:
    inner = rims["ends"].astype(np.float64)
    along = (inner[:, 1] - inner[:, 0]) * (1, 1, 0)
    along /= np.maximum(np.linalg.norm(along, axis=1, keepdims=True), 1e-9)
    outward = along[:, None, [1, 0, 2]] * (1, -1, 0)
    back = least_reach(texel_at(inner[:, 0, :2]))[:, None, None]
    outer = inner + back * (outward + along[:, None] * [[-1], [1]])
    low, high = outer.copy(), outer.copy()
    low[..., 2] = np.minimum(outer[..., 2], rims["tops"]) - _BURIED
    high[..., 2] = np.maximum(outer[..., 2], rims["tops"] + _OVERLAP)
    apron, wall = np.hstack([inner, outer]), np.hstack([low, high])
    height = wall[..., 2] - np.tile(outer[..., 2], 2)
    halves = [0, 1, 3], [0, 3, 2]
    return [
        *(_triangles(apron[:, half], FLOOR, _UP) for half in halves),
        *(_triangles(wall[:, h], RIM, -outward, outward * back, height[:, h]) for h in halves),
    ]


def _party_walls(cut: Cut, texel_at: Callable[[Floats], Floats]) -> Rows:
    corners = cut.neighbours.astype(np.float64)
    vectors = area_vectors(corners)
    area = np.linalg.norm(vectors, axis=1)
    corners, normal = (
        corners[area > 1e-4],
        (vectors[area > 1e-4] / area[area > 1e-4, None])[:, None],
    )
    back = 2 * least_reach(texel_at(corners[..., :2].mean(axis=1)))[:, None, None] * normal
    return _triangles(corners - back, PARTY_WALL, normal, 1.5 * back, 10.0)
