"""The meshes that all of vegetation's far tiles share, and which slices of a tile a view draws."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Array, Bytes, Floats, Ints, Mask, Rows
from farfield.catalog.vegetation.payload import CANOPY_QUADS, SLICE_ROWS, Extra
from farfield.catalog.vegetation.slices import GROUND_SIDE, LEVEL_HEIGHTS
from farfield.lod.camera import View

_ROWS = np.array(sorted(SLICE_ROWS.values()))
_QUADS = np.array(CANOPY_QUADS)


class TileMeshes(NamedTuple):
    vertices: Bytes
    indices: NDArray[np.uint16]
    canopies: Ints
    """For each of `CANOPY_QUADS` the first index and the count, like each of `ranges`."""
    ranges: Ints
    """For each number of rows and each choice of sets, so that a tile is a single draw."""

    def slices(self, rows: Array, drawn: Mask) -> tuple[Ints, Ints, Ints]:
        """For each tile its rows, its first index and its count."""
        mesh = np.minimum(np.searchsorted(_ROWS, rows), len(_ROWS) - 1)
        first, count = self.ranges[mesh, drawn @ np.array([1, 2, 4])].T
        return _ROWS[mesh], first, count

    def canopy(self, nodes: Rows) -> tuple[Ints, Floats, Ints, Ints]:
        """For each tile its quads a side, the grid's lines around its plants, and its indices."""
        mesh = np.minimum(np.searchsorted(_QUADS, nodes["extra"][:, Extra.MARGIN]), len(_QUADS) - 1)
        quads = _QUADS[mesh, None]
        scale = quads / nodes["extra"][:, Extra.SIDE, None]
        low, high = ((nodes[key] - nodes["origin"])[:, :2] * scale for key in ("low", "high"))
        planted = np.hstack([np.floor(low), np.ceil(high)]).clip(0, quads)
        first, count = self.canopies[mesh].T
        return quads[:, 0], planted, first, count


def tile_meshes() -> TileMeshes:
    vertices: list[tuple[int, ...]] = []

    def grid(columns: int, rows: int, *name: int) -> list[int]:
        corners = len(vertices) + np.arange(rows - 1)[:, None] * columns + np.arange(columns - 1)
        vertices.extend((*name, x, y, 0, 0)[:4] for y in range(rows) for x in range(columns))
        quad = np.array([0, 1, columns, columns, 1, columns + 1])
        return list((corners[..., None] + quad).ravel().tolist())

    indices: list[int] = []
    canopies = np.zeros((len(_QUADS), 2), np.int64)
    for mesh, quads in enumerate(CANOPY_QUADS):
        skirted = grid(quads + 3, quads + 3)
        canopies[mesh] = len(indices), len(skirted)
        indices += skirted
    level = [i for n in range(len(LEVEL_HEIGHTS)) for i in grid(GROUND_SIDE, GROUND_SIDE, 2, n)]
    ranges = np.zeros((len(_ROWS), 8, 2), np.int64)
    for mesh, rows in enumerate(_ROWS.tolist()):
        sets = [[i for n in range(rows) for i in grid(GROUND_SIDE, 2, axis, n)] for axis in (0, 1)]
        sets.append(level)
        for choice in range(8):
            chosen = [i for bit, each in enumerate(sets) if choice >> bit & 1 for i in each]
            ranges[mesh, choice] = len(indices), len(chosen)
            indices += chosen
    return TileMeshes(np.array(vertices, np.uint8), np.array(indices, np.uint16), canopies, ranges)


def set_shares(view: View, centres: Floats, cover: Array) -> Floats:
    """How much is drawn of each tile's slices across x, across y and across z.

    Single plants need crossed slices to keep their outline. Where crowns cover the ground several
    times over, the set that faces the eye best is enough.
    """
    rays = centres - view.eye
    if view.orthographic:
        rays[:] = view.rays(0, 0)[1]
    level = np.hypot(rays[:, 0], rays[:, 1]) + 1e-9
    steepness = np.abs(rays[:, 2]) / np.hypot(level, rays[:, 2])
    closed = np.clip(cover - 0.5, 0, 1)[:, None]

    def ramp(
        values: Floats, open_wood: tuple[float, float], closed_wood: tuple[float, float]
    ) -> Floats:
        ends = np.add(open_wood, closed * np.subtract(closed_wood, open_wood))
        none, full = np.split(ends, 2, axis=1)
        return np.asarray((values - none) / (full - none), np.float64).clip(0, 1)

    upright = ramp(np.abs(rays[:, :2]) / level[:, None], (0.35, 0.55), (0.655, 0.7))
    upright *= ramp(steepness[:, None], (0.92, 0.8), (0.68, 0.62))
    return np.hstack([upright, ramp(steepness[:, None], (0.35, 0.7), (0.56, 0.62))])
