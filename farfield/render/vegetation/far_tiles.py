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
    Extra,
    VegetationLevel,
)
from farfield.catalog.vegetation.slices import GROUND_SIDE, LEVEL_HEIGHTS
from farfield.jit import borrowing
from farfield.render.draw_tables import SPAN, NodeRows
from farfield.render.vegetation import matching, slice_sets
from farfield.render.vegetation.sights import CROWDING, INPUTS, OWN, describe, octaves, page_power
from farfield.render.vegetation.slice_sets import between, height_of, slenderness_of

_ROWS = np.array(sorted(SLICE_ROWS.values()))
_QUADS = np.array(CANOPY_QUADS)
_SIDE, _MARGIN, _ROW_COUNT, _COVER = map(int, (Extra.SIDE, Extra.MARGIN, Extra.ROWS, Extra.COVER))
_SLICES = int(VegetationLevel.SLICES)
_SLENDERNESS, _DENSITY, _ZIGZAG, _SEED, _GAINS, _WORDS = 12, 13, 14, 15, 16, 36
"""Places in a tile's record: see vegetation/vegetation.glsl."""
_PLACES = np.array([(0.5, 0.5), (0, 0), (1, 0), (0, 1), (1, 1)])
"""A tile's middle, for its density, and its corners, for its light."""


class TileMeshes(NamedTuple):
    vertices: Bytes
    indices: NDArray[np.uint16]
    canopies: Ints
    """The first index and the count, like each of `ranges`, for each of `CANOPY_QUADS`: alone, with
    curtains across x, and with curtains across y."""
    ranges: Ints
    """For each number of rows and each choice of sets, so that a tile is a single draw."""

    def describe(
        self, chosen: NodeRows, level: VegetationLevel, sights: Rows
    ) -> tuple[Floats32, Rows]:
        """The records and the spans of tiles of one level."""
        count = len(chosen.choices)
        tiles, spans = np.zeros((count, _WORDS), np.float32), np.zeros(count, SPAN)
        _place(chosen, int(level), tiles)
        if level == VegetationLevel.CANOPY:
            _describe_canopies(chosen, self.canopies, sights, tiles, spans)
        else:
            _describe_slices(chosen, self.ranges, sights, tiles, spans)
        lit = sights["lit"][0]
        inputs = inputs_at(_PLACES if lit else _PLACES[:1], chosen, sights, tiles)
        density = matching.densities(level, sights, inputs[:count])
        if lit:
            gains = matching.gains(level, sights, inputs[count:]).reshape(4, count, -1)
            mean = gains.sum(axis=0) / 4
            tiles[:, _GAINS:-4] = gains[..., :4].transpose(1, 0, 2).reshape(count, 16)
            tiles[:, -4:] = mean[:, 4:8]
            density = (density + mean[:, matching.THICKENING]).clip(-1, 1)
        # A thicket that is more crowded than any in the fit must stay closed.
        least = 0.0 if sights["shadow"][0] else 3 * (inputs[:count, CROWDING] - 1.1).clip(0)
        tiles[:, _DENSITY] = np.maximum(density, np.minimum(least, 1) - 1)
        return tiles, spans


def inputs_at(places: Floats, chosen: NodeRows, sights: Rows, tiles: Floats32) -> Floats32:
    """For `matching`, place by place. Each runs from 0 to 1 over a tile."""
    inputs = np.zeros((len(chosen.choices) * len(places), INPUTS), np.float32)
    _fill_inputs(places, chosen, sights, tiles, inputs)
    return inputs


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
        tile[_SLENDERNESS] = slenderness_of(node.extra)


@borrowing
def _fill_inputs(
    places: Floats, chosen: NodeRows, sights: Rows, tiles: Floats32, inputs: Floats32
) -> None:
    for index, choice in enumerate(chosen.choices):
        node, view, tile = chosen.nodes[choice.row], chosen.views[index], tiles[index]
        eye, side, height = chosen.eyes[view], node.extra[_SIDE], height_of(node.extra)
        up = (node.low[2] + node.high[2]) / 2 - eye[2]
        for number, place in enumerate(places):
            row = inputs[number * len(chosen.choices) + index]
            east = node.origin[0] + side * place[0] - eye[0]
            north = node.origin[1] + side * place[1] - eye[1]
            page = page_power((east, north, up), sights[view])
            pixel = describe(node.extra, (east, north, up), page, sights[view], row)
            row[OWN] = octaves(node.texel / pixel, -2.5, 3.5)
            row[OWN + 1] = octaves(node.texel / height, -6.5, 1.5)
            if node.tag == _SLICES:
                row[OWN + 2], row[OWN + 3] = 2 * max(tile[8], tile[9]), 2 * min(tile[8], tile[9])
                row[OWN + 4] = 2 * tile[10]
            else:
                row[OWN + 2] = 2 * tile[7]


@borrowing
def _mesh_for(sizes: Ints, wanted: float) -> int:
    """The first that is large enough, or else the last."""
    mesh = 0
    while mesh < len(sizes) - 1 and not sizes[mesh] >= wanted:
        mesh += 1
    return mesh


@borrowing
def _ray_to(node: Row, eye: Floats, sight: Row) -> Vector:
    if sight.orthographic:
        return sight.forward[0], sight.forward[1], sight.forward[2]
    return (
        (node.low[0] + node.high[0]) / 2 - eye[0],
        (node.low[1] + node.high[1]) / 2 - eye[1],
        (node.low[2] + node.high[2]) / 2 - eye[2],
    )


@borrowing
def _describe_canopies(
    chosen: NodeRows, ranges: Ints, sights: Rows, tiles: Floats32, spans: Rows
) -> None:
    """Adds each one's quads a side, share of curtains, and lines around its plants.

    Curtains are for tiles near the eye's level or above it, which may stand against the sky.
    """
    sight, seen = sights[0], not sights[0].shadow
    for index, choice in enumerate(chosen.choices):
        node, tile = chosen.nodes[choice.row], tiles[index]
        mesh = _mesh_for(_QUADS, node.extra[_MARGIN])
        tile[5], tile[6] = _QUADS[mesh], seen
        scale = _QUADS[mesh] / node.extra[_SIDE]
        for axis in range(2):
            low, high = node.low[axis] - node.origin[axis], node.high[axis] - node.origin[axis]
            tile[8 + axis] = min(max(np.floor(low * scale), 0), _QUADS[mesh])
            tile[10 + axis] = min(max(np.ceil(high * scale), 0), _QUADS[mesh])
        x, y, z = _ray_to(node, chosen.eyes[0], sight)
        if not sight.orthographic:
            z = node.high[2] - chosen.eyes[0, 2]
        tile[7] = seen * between(z / (math.hypot(x, y) + 1e-9), -0.07, -0.03)
        hung = (tile[7] > 0) * (1 + (abs(y) > abs(x)))
        spans[index].first, spans[index].count = ranges[mesh, hung, 0], ranges[mesh, hung, 1] // 3


@borrowing
def _describe_slices(
    chosen: NodeRows, ranges: Ints, sights: Rows, tiles: Floats32, spans: Rows
) -> None:
    """Adds each one's rows, how much is drawn of each set of slices, and how they zigzag."""
    sight, seen = sights[0], not sights[0].shadow
    for index, choice in enumerate(chosen.choices):
        node, tile = chosen.nodes[choice.row], tiles[index]
        ray = _ray_to(node, chosen.eyes[0], sight)
        tile[8], tile[9], tile[10] = slice_sets.shares(node.extra, ray, seen)
        tile[_ZIGZAG] = between(node.extra[_COVER], 0.4, 1.2)
        tile[_SEED] = (37 * node.cell[0] + 101 * node.cell[1]) & 255
        mesh = _mesh_for(_ROWS, node.extra[_ROW_COUNT])
        tile[7], tile[11] = _ROWS[mesh], not seen
        sets = (tile[8] > 0) + 2 * (tile[9] > 0) + 4 * (tile[10] > 0)
        spans[index].first, spans[index].count = ranges[mesh, sets, 0], ranges[mesh, sets, 1] // 3
