"""The meshes that all of vegetation's far tiles share, and which slices of a tile a view draws."""

import math
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Bytes, Floats, Floats32, Ints, Row, Rows, Vector
from farfield.catalog.vegetation.payload import (
    CANOPY_GRID,
    CANOPY_QUADS,
    SLICE_ROWS,
    USUAL_HEIGHT,
    USUAL_SLENDERNESS,
    Extra,
    VegetationLevel,
)
from farfield.catalog.vegetation.slices import GROUND_SIDE, LEVEL_HEIGHTS
from farfield.jit import borrowing
from farfield.lod.camera import View
from farfield.render.draw_tables import SPAN, NodeRows

_ROWS = np.array(sorted(SLICE_ROWS.values()))
_QUADS = np.array(CANOPY_QUADS)
_SIDE, _MARGIN, _ROW_COUNT, _COVER = map(int, (Extra.SIDE, Extra.MARGIN, Extra.ROWS, Extra.COVER))
_SLENDERNESS, _HEIGHT = int(Extra.SLENDERNESS), int(Extra.HEIGHT)
_EDGES = np.array(
    [[(0.35, 0.04, 0.45), (0.48, -0.1, 0.1)], [(0.44, -0.06, 0.42), (0.42, 0.04, -0.09)]]
)
"""The alpha from which slices are drawn, so that they cover what billboards do. For the sun and for
an eye, upright and level: its base, its gain as texels double, and as the view turns aslant."""
_CROWNS_PASSED = np.array([(1.03, 0.23, 0.14, 0.0), (0.92, 0.14, -0.14, 0.5)])
"""Likewise a canopy's optical depth, over that of crowns placed at random: its base, its gain with
their slenderness, as texels double from 4 m to 16, and as the stand opens."""


class TileMeshes(NamedTuple):
    vertices: Bytes
    indices: NDArray[np.uint16]
    canopies: Ints
    """The first index and the count, like each of `ranges`, for each of `CANOPY_QUADS`: alone, with
    curtains across x, and with curtains across y."""
    ranges: Ints
    """For each number of rows and each choice of sets, so that a tile is a single draw."""

    def describe(
        self, chosen: NodeRows, level: VegetationLevel, view: View, shadow: bool
    ) -> tuple[Floats32, Rows]:
        """The records and the spans of tiles of one level."""
        count = len(chosen.choices)
        tiles, spans = np.zeros((count, 16), np.float32), np.zeros(count, SPAN)
        _place(chosen, int(level), tiles)
        ray = view.parallel_ray or (0.0, 0.0, 0.0)
        if level == VegetationLevel.CANOPY:
            _describe_canopies(chosen, self.canopies, ray, not shadow, tiles, spans)
        else:
            _describe_slices(chosen, self.ranges, ray, not shadow, tiles, spans)
        return tiles, spans


def tile_meshes() -> TileMeshes:
    vertices: list[tuple[int, ...]] = []

    def grid(columns: int, rows: int, *name: int) -> list[int]:
        corners = len(vertices) + np.arange(rows - 1)[:, None] * columns + np.arange(columns - 1)
        vertices.extend((*name, x, y, 0, 0)[:4] for y in range(rows) for x in range(columns))
        quad = np.array([0, 1, columns, columns, 1, columns + 1])
        return list((corners[..., None] + quad).ravel().tolist())

    def curtains(quads: int, axis: int) -> list[int]:
        first = len(vertices)
        for line, foot, along in product(range(1, CANOPY_GRID), (0, 1), range(1, quads + 2)):
            vertices.append((along, line, 2, foot) if axis else (line, along, 1, foot))
        corners = first + np.arange(CANOPY_GRID - 1)[:, None] * 2 * (quads + 1) + np.arange(quads)
        quad = np.array([0, 1, quads + 1, quads + 1, 1, quads + 2])
        return list((corners[..., None] + quad).ravel().tolist())

    indices: list[int] = []
    canopies = np.zeros((len(_QUADS), 3, 2), np.int64)
    for mesh, quads in enumerate(CANOPY_QUADS):
        skirted = grid(quads + 3, quads + 3)
        for choice, hung in enumerate(([], curtains(quads, 0), curtains(quads, 1))):
            canopies[mesh, choice] = len(indices), len(skirted) + len(hung)
            indices += skirted + hung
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


@borrowing
def _place(chosen: NodeRows, slot: int, tiles: Floats32) -> None:
    for index, choice in enumerate(chosen.choices):
        node, tile = chosen.nodes[choice.row], tiles[index]
        for axis in range(3):
            tile[axis] = node.origin[axis] - chosen.eyes[chosen.views[index], axis]
        tile[3] = chosen.part_state[node.parts[slot]].place
        for word in range(4):
            tile[4 + word] = node.extra[word]
        tile[12] = node.extra[_SLENDERNESS] or USUAL_SLENDERNESS
        tile[13] = node.extra[_HEIGHT] or USUAL_HEIGHT


@borrowing
def _mesh_for(sizes: Ints, wanted: float) -> int:
    """The first that is large enough, or else the last."""
    mesh = 0
    while mesh < len(sizes) - 1 and not sizes[mesh] >= wanted:
        mesh += 1
    return mesh


@borrowing
def _ray_to(node: Row, eye: Floats, parallel_ray: Vector) -> Vector:
    if parallel_ray != (0.0, 0.0, 0.0):
        return parallel_ray
    return (
        (node.low[0] + node.high[0]) / 2 - eye[0],
        (node.low[1] + node.high[1]) / 2 - eye[1],
        (node.low[2] + node.high[2]) / 2 - eye[2],
    )


@borrowing
def _describe_canopies(
    chosen: NodeRows, ranges: Ints, parallel_ray: Vector, lit: bool, tiles: Floats32, spans: Rows
) -> None:
    """Adds each one's quads a side, share of curtains, lines around its plants, and density.

    Curtains are for tiles near the eye's level or above it, which may stand against the sky.
    """
    for index, choice in enumerate(chosen.choices):
        node, tile = chosen.nodes[choice.row], tiles[index]
        mesh = _mesh_for(_QUADS, node.extra[_MARGIN])
        tile[5], tile[6] = _QUADS[mesh], lit
        scale = _QUADS[mesh] / node.extra[_SIDE]
        for axis in range(2):
            low, high = node.low[axis] - node.origin[axis], node.high[axis] - node.origin[axis]
            tile[8 + axis] = min(max(np.floor(low * scale), 0), _QUADS[mesh])
            tile[10 + axis] = min(max(np.ceil(high * scale), 0), _QUADS[mesh])
        x, y, z = _ray_to(node, chosen.eyes[0], parallel_ray)
        if parallel_ray == (0.0, 0.0, 0.0):
            z = node.high[2] - chosen.eyes[0, 2]
        tile[7] = lit * _between(z / (math.hypot(x, y) + 1e-9), -0.07, -0.03)
        fit, coarse = _CROWNS_PASSED[int(lit)], 2 * _between(math.log2(node.texel), 2, 4)
        tile[14] = fit[0] + fit[1] * (min(tile[12], 3) - USUAL_SLENDERNESS) + fit[2] * coarse
        tile[14] += fit[3] * _between(node.extra[_COVER] or 1.0, 0.6, 0.0)
        hung = (tile[7] > 0) * (1 + (abs(y) > abs(x)))
        spans[index].first, spans[index].count = ranges[mesh, hung, 0], ranges[mesh, hung, 1] // 3


@borrowing
def _describe_slices(
    chosen: NodeRows, ranges: Ints, parallel_ray: Vector, lit: bool, tiles: Floats32, spans: Rows
) -> None:
    """Adds each one's rows, and how much is drawn of each set of slices, and from what alpha on.

    Single plants need crossed slices to keep their outline. Where a ray passes several crowns,
    the set that faces the eye best is enough.
    """
    for index, choice in enumerate(chosen.choices):
        node, tile = chosen.nodes[choice.row], tiles[index]
        x, y, z = _ray_to(node, chosen.eyes[0], parallel_ray)
        # The share of a crown's outline that each set shows.
        x, y, z = abs(x) * tile[12], abs(y) * tile[12], abs(z)
        outline = math.sqrt(x * x + y * y + z * z) + 1e-9
        closed = _between(node.extra[_COVER] * outline / (z + 1e-9), 1.2, 2.4)
        x, y, z = x / outline, y / outline, z / outline
        if lit and node.extra[_ROW_COUNT] <= _ROWS[0]:
            z *= 1 - 0.45 * closed  # level slices would show the nearest crowns as flat blobs
        best = max(x, y, z)
        tile[8], tile[9] = _share(x / best, closed), _share(y / best, closed)
        tile[10] = _share(z / best, closed)
        coarse = min(max(math.log2(12 * node.texel / tile[13]), -2.0), 2.0)
        for level, fit in enumerate(_EDGES[int(lit)]):
            tile[14 + level] = fit[0] + fit[1] * coarse + fit[2] * (1 - best)
        mesh = _mesh_for(_ROWS, node.extra[_ROW_COUNT])
        tile[7], tile[11] = _ROWS[mesh], not lit
        sets = (tile[8] > 0) + 2 * (tile[9] > 0) + 4 * (tile[10] > 0)
        spans[index].first, spans[index].count = ranges[mesh, sets, 0], ranges[mesh, sets, 1] // 3


@borrowing
def _share(shown: float, closed: float) -> float:
    """How much is drawn of a set that shows so much of what the best one does."""
    return _between(shown, 0.29 + 0.58 * closed, 0.7 + 0.28 * closed)


@borrowing
def _between(value: float, none: float, full: float) -> float:
    return min(max((value - none) / (full - none), 0.0), 1.0)
