"""Joins blocks (connected buildings) that cell borders cut, and reassembles their samples."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.cluster.hierarchy import DisjointSet

from farfield.catalog.shard import Shard
from farfield.processing.reconstruction.building_fitting import RoofPatch
from farfield.processing.reconstruction.cell_detection import CellIndex, patch_of
from farfield.processing.reconstruction.grid import CELL
from farfield.processing.reconstruction.ground_filter import fill_voids
from farfield.processing.reconstruction.primitives import CONE
from farfield.processing.reconstruction.roof_detection import NO_BUILDING, Roofs
from farfield.sources.raster.tile_groups import GridWindow

MAX_COVERED = 350_000
MAX_IN_WINDOW = 1_500_000
"""A block with more samples, or more in its box, is modelled from a coarser grid."""
OVERHANG = 64
"""Blocks that leave their cell by no more than this are modelled together with its others."""

WEST, SOUTH, EAST, NORTH = range(4)


@dataclass(frozen=True)
class BlockGroup:
    """Whole blocks that are modelled together."""

    window: GridWindow
    stride: int
    members: Sequence[tuple[CellIndex, Shard, Sequence[int]]]
    """Every cell that the window meets, with the numbers of the blocks to take from it."""


def _joined(cells: Mapping[CellIndex, Shard]) -> dict[CellIndex, list[set[tuple[CellIndex, int]]]]:
    """The blocks that cross borders, listed under the first cell of each."""
    sets = DisjointSet()
    for (x, y), shard in cells.items():
        for other, here, there in (((x + 1, y), EAST, WEST), ((x, y + 1), NORTH, SOUTH)):
            if other in cells:
                pairs = np.stack([shard.array("sides")[here], cells[other].array("sides")[there]])
                for near, far in np.unique(pairs[:, pairs.all(axis=0)], axis=1).T.tolist():
                    sets.add(((x, y), near))
                    sets.add((other, far))
                    sets.merge(((x, y), near), (other, far))
    owned: dict[CellIndex, list[set[tuple[CellIndex, int]]]] = {}
    for parts in sorted(sets.subsets(), key=min):
        owned.setdefault(min(parts)[0], []).append(parts)
    return owned


def groups_by_cell(detections: Mapping[CellIndex, Shard]) -> Iterator[list[BlockGroup]]:
    """For each cell, group the blocks that begin in it. Only their sides and boxes are read."""
    cells = {cell: shard for cell, shard in detections.items() if shard.meta["samples"]}
    joined = _joined(cells)
    cut = {part for blocks in joined.values() for parts in blocks for part in parts}
    for cell, shard in cells.items():
        numbers = range(1, shard.meta["blocks"] + 1)
        together = {(cell, number) for number in numbers if (cell, number) not in cut}
        groups, room = [], patch_of(cell).grown(OVERHANG)
        for parts in joined.get(cell, ()):
            group = _group(parts, cells)
            if room.intersection(group.window) == group.window:
                together |= parts
            else:
                groups.append(group)
        if together:
            groups.append(_group(together, cells, thinned=False))
        if groups:
            yield groups


def _group(
    parts: set[tuple[CellIndex, int]], cells: Mapping[CellIndex, Shard], *, thinned: bool = True
) -> BlockGroup:
    numbers: dict[CellIndex, list[int]] = {}
    for cell, number in sorted(parts):
        numbers.setdefault(cell, []).append(number)
    boxes, covered = [], 0
    for cell, own in numbers.items():
        rows = np.subtract(own, 1)
        boxes.append(cells[cell].array("boxes")[rows] + np.tile(cell, 2) * CELL)
        covered += cells[cell].array("sizes")[rows].sum()
    west, south = np.concatenate(boxes)[:, :2].min(axis=0).tolist()
    east, north = np.concatenate(boxes)[:, 2:].max(axis=0).tolist()
    excess = max(covered / MAX_COVERED, (east - west) * (north - south) / MAX_IN_WINDOW)
    stride = math.ceil(math.sqrt(excess)) if thinned else 1
    window = GridWindow(west, south, east - west, north - south).grown(2 * stride)
    met = sorted((piece.col0 // CELL, piece.row0 // CELL) for piece in window.pieces(CELL))
    members = [(cell, cells[cell], numbers.get(cell, [])) for cell in met if cell in cells]
    return BlockGroup(window, stride, members)


def assemble(group: BlockGroup) -> RoofPatch:
    """The group's samples, in the units of its own grid. One cell is in memory at a time."""
    window, stride = group.window, group.stride
    size = (-(-window.rows // stride), -(-window.cols // stride))
    heights, ground = np.full((2, *size), np.nan, np.float32)
    labels, tables, known = np.full(size, NO_BUILDING, np.int32), [], 0
    for cell, shard, numbers in group.members:
        patch = patch_of(cell)
        shift = (patch.row0 - window.row0, patch.col0 - window.col0)
        target = tuple(
            slice(max(-(-at // stride), 0), min(-(-(at + CELL) // stride), end))
            for at, end in zip(shift, size, strict=True)
        )
        source = tuple(
            slice(side.start * stride - at, max(side.stop * stride - at, 0), stride)
            for side, at in zip(target, shift, strict=True)
        )
        heights[target] = shard.array("heights")[source] / stride
        ground[target] = shard.array("ground")[source] / stride
        wanted = np.isin(shard.array("blocks")[source], numbers)
        own = np.where(wanted, shard.array("labels")[source], NO_BUILDING)
        used, compact = np.unique(own[own >= 0], return_inverse=True)
        own[own >= 0] = compact + known
        labels[target], known = own, known + len(used)
        shapes = shard.array("shapes")[used]
        shapes[:, 1:4] = (shapes[:, 1:4] + (shift[1], shift[0], 0)) / stride
        shapes[shapes[:, 0] != CONE, 7] /= stride
        tables.append(shapes)
    return RoofPatch(heights, fill_voids(ground), Roofs(labels, np.concatenate(tables)))
