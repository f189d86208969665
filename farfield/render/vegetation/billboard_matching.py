"""Gives billboards their width and their light from `matching`, once for each group of them."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats32, Ints, Ints32, Rows
from farfield.catalog.vegetation.payload import VegetationLevel
from farfield.jit import borrowing
from farfield.render.vegetation import matching
from farfield.render.vegetation.sights import CROWDING, INPUTS, OWN, describe, octaves, page_power

_WIDENING = 0.12
"""At the greatest density."""
_REMEMBERED, _FEW = 256, 4


class BillboardGroups(NamedTuple):
    owners: Ints32
    """Each billboard's row of `inputs`."""
    inputs: Floats32


def match(billboards: Rows, homes: Ints32, cells: Rows, sight: Rows, threshold: float) -> None:
    """`homes` has the row of `cells` for each billboard."""
    groups, sort = grouped(billboards, homes, cells, sight, threshold), VegetationLevel.PLANTS
    densities = matching.densities(sort, sight, groups.inputs)
    gains = matching.gains(sort, sight, groups.inputs)
    densities = (densities + gains[:, matching.THICKENING]).clip(-1, 1)
    # The fit is to whole woods. A tree that stands alone keeps the outline of its model.
    crowded = (3 * (groups.inputs[:, CROWDING] + 1.45)).clip(0, 1)
    _apply(billboards, groups.owners, densities * crowded, gains)


def grouped(
    billboards: Rows, homes: Ints32, cells: Rows, sight: Rows, threshold: float
) -> BillboardGroups:
    """A group's are of one cell and one size of cloud, and a few degrees apart at most.

    They are also all level or all upright, and under shadow pages of one level.
    """
    owners, count = np.empty(len(billboards), np.int32), min(len(billboards), 1024)
    while True:
        groups = BillboardGroups(owners, np.zeros((count, INPUTS), np.float32))
        recent = np.full((_REMEMBERED, 2), -1, np.int64)
        count = _group(billboards, homes, cells, sight, threshold, recent, groups)
        if count <= len(groups.inputs):
            return groups._replace(inputs=groups.inputs[:count])


@borrowing
def _group(
    billboards: Rows,
    homes: Ints32,
    cells: Rows,
    sights: Rows,
    threshold: float,
    recent: Ints,
    groups: BillboardGroups,
) -> int:
    """Returns how many rows are wanted. A group that `recent` forgets gets an equal one."""
    sight, count = sights[0], 0
    for index in range(len(billboards)):
        centre, clusters = billboards[index].centre, billboards[index].crown >> 24
        reach = max(abs(centre[0]), abs(centre[1]), abs(centre[2]), 1e-3)
        power = 40 if sight.orthographic else math.frexp(reach)[1] - 4
        scale = math.ldexp(1.0 - sight.orthographic, -power)
        x, y, z = round(centre[0] * scale), round(centre[1] * scale), round(centre[2] * scale)
        page = page_power((centre[0], centre[1], centre[2]), sight) if sight.lit else 0
        # The few of a coarse cloud lie down together, as the eye rises.
        level = int(clusters <= _FEW and 90 < billboards[index].facing >> 16 & 255 < 166)
        key = ((np.int64(homes[index]) << 8 | clusters) << 6 | page & 63) << 1 | level
        key = (((key << 6 | power & 63) << 6 | x & 63) << 6 | y & 63) << 6 | z & 63
        slot = (x + 5 * y + 29 * z + 101 * clusters + 128 * level + 64 * page) % _REMEMBERED
        if recent[slot, 0] != key:
            recent[slot, 0], recent[slot, 1], count = key, count, count + 1
            if count <= len(groups.inputs):
                cell, row = cells[homes[index]], groups.inputs[count - 1]
                step = math.ldexp(1.0, power)
                describe(cell.extra, (x * step, y * step, z * step), page, sight, row)
                row[OWN], row[OWN + 1] = octaves(clusters, 0, 4), clusters == 1
                row[OWN + 2] = 0.0 if sight.shadow else octaves(threshold * sight.samples, -2, 2)
                row[OWN + 3], row[OWN + 4] = octaves(cell.count, 2, 11), 2 * level
        groups.owners[index] = recent[slot, 1]
    return count


@borrowing
def _apply(billboards: Rows, owners: Ints32, densities: Floats32, gains: Floats32) -> None:
    for index in range(len(billboards)):
        board, roots = billboards[index], gains[owners[index]]
        # Not upwards, which would lift a trunk off the ground.
        widening = 1 + _WIDENING * densities[owners[index]]
        for axis in range(2):
            board.right[axis] *= widening
            board.up[axis] *= widening
        look = board.look & 0xFF000000
        for channel in range(3):
            tint = (board.look >> 8 * channel & 255) * _gain(roots[channel])
            look |= min(round(tint), 255) << 8 * channel
        board.look = look
        board.crown |= round(100 * _gain(roots[3])) << 8


@borrowing
def _gain(root: float) -> float:
    return (1 + min(max(root, -0.5), 0.5)) ** 2
