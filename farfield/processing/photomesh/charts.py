"""Divides a mesh into charts, each a parallel projection, and packs them into an atlas."""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Ints, Mask, Rows
from farfield.catalog.photomesh.payload import ATLAS_SIDE, BLOCK, CHART
from farfield.jit import borrowing, kernel

_STEEPEST = 0.55
"""The least cosine between a triangle's normal and its chart's."""
_REACH = 48.0
"""Texels from a chart's first triangle. Larger charts sprawl, and fill their rectangles less."""
_UNEVEN = 2.5
"""The greatest ratio of a triangle's density to its chart's first."""
_TURNS = 8
_MARGIN = 0.51
"""Texels around a chart, so that bilinear filtering stays in its rectangle."""
_ACROSS = ATLAS_SIDE // BLOCK


class Charts(NamedTuple):
    order: Ints
    """The triangles, chart by chart."""
    starts: Ints
    """Where each chart starts in `order`, and the end."""
    chart_of: Ints
    folded: Mask
    """Slivers that were taken in whichever way they face."""
    records: Rows
    axis_unit: float
    scale: float
    """The share of the wanted density that there was room for."""
    rows: int
    """Of texels."""

    @property
    def maps(self) -> Floats:
        """For each chart, three rows from x, y, z and 1 to its texel and its depth in metres."""
        maps = np.zeros((len(self.records), 3, 4))
        maps[:, :2, :3] = self.records["axes"] * self.axis_unit
        maps[:, :2, 3] = self.records["offset"]
        normals = np.cross(maps[:, 0, :3], maps[:, 1, :3])
        maps[:, 2, :3] = normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)
        return maps

    @property
    def rectangles(self) -> Ints:
        """Left, top, right and bottom, in texels."""
        return np.asarray(self.records["blocks"].astype(np.int64) * BLOCK)


def make_charts(
    corners: Floats, areas: Floats, normals: Floats, across: Ints, densities: Floats, sheets: Ints
) -> Charts:
    """`densities` are in texels a metre. Only triangles of one of the `sheets` share a chart."""
    seeds = np.argsort(-areas, kind="stable")
    order, starts, chart_of, folded, facings = _grow(
        corners, areas, normals, across, densities, sheets, seeds
    )
    axes = _orient(corners, areas, normals, densities, order, starts, facings)
    unit = float(np.abs(axes).max()) / 32767
    steps = np.rint(axes / unit)
    low, high = _extents(corners, order, starts, steps * unit)
    scale, blocks = _pack(high - low, np.argsort(low[:, 1] - high[:, 1], kind="stable"))
    records = np.zeros(len(axes), CHART)
    records["axes"], records["blocks"] = steps, blocks
    records["offset"] = (blocks[:, :2] + blocks[:, 2:]) * (BLOCK / 2) - scale * (low + high) / 2
    unit, rows = float(np.float32(unit * scale)), BLOCK * int(blocks[:, 3].max())
    return Charts(order, starts, chart_of, folded, records, unit, scale, rows)


@kernel
def _grow(
    corners: Floats,
    areas: Floats,
    normals: Floats,
    across: Ints,
    densities: Floats,
    sheets: Ints,
    seeds: Ints,
) -> tuple[Ints, Ints, Ints, Mask, Floats]:
    count = len(corners)
    order, starts = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    chart_of, folded = np.empty(count, np.int64), np.zeros(count, np.bool_)
    facings, charts, end = np.empty((count, 3)), 0, 0
    for row in range(count):
        chart_of[row] = -1
    for seed in seeds:
        if chart_of[seed] >= 0:
            continue
        for axis in range(3):
            facings[charts, axis] = normals[seed, axis] if areas[seed] > 0 else axis == 2
        at, order[end], chart_of[seed] = end, seed, charts
        end += 1
        while at < end:
            for k in range(0 if folded[order[at]] else 3):
                row = across[order[at], k]
                if row < 0 or chart_of[row] >= 0 or sheets[row] != sheets[seed]:
                    continue
                facing = away = 0.0
                for axis in range(3):
                    facing += normals[row, axis] * facings[charts, axis]
                    for corner in range(3):
                        gap = corners[row, corner, axis] - corners[seed, corner, axis]
                        away += gap * gap / 3
                ratio = densities[row] / densities[seed]
                fits = facing > _STEEPEST and 1 / _UNEVEN < ratio < _UNEVEN
                if not fits:
                    density = max(densities[row], densities[seed])
                    folded[row] = _is_sliver(corners[row], areas[row], facings[charts], density)
                if folded[row] or (fits and away * densities[seed] ** 2 < _REACH**2):
                    order[end], chart_of[row] = row, charts
                    end += 1
            at += 1
        charts += 1
        starts[charts] = end
    return order, starts[: charts + 1], chart_of, folded, facings[:charts]


@borrowing
def _is_sliver(corners: Floats, area: float, facing: Floats, density: float) -> bool:
    """Whether it is under a texel wide, and its length shows in the chart."""
    longest = rise = 0.0
    for k in range(3):
        squared = along = 0.0
        for axis in range(3):
            edge = corners[(k + 1) % 3, axis] - corners[k, axis]
            squared, along = squared + edge * edge, along + edge * facing[axis]
        longest, rise = max(longest, math.sqrt(squared)), max(rise, abs(along))
    return 2 * area * density <= 0.8 * longest and rise * density <= 0.7 * longest * density + 1


@kernel
def _orient(
    corners: Floats,
    areas: Floats,
    normals: Floats,
    densities: Floats,
    order: Ints,
    starts: Ints,
    facings: Floats,
) -> Floats:
    """Each chart's axes in texels a metre, turned for the smallest rectangle, which lies flat."""
    axes, turns = np.empty((len(facings), 2, 3)), np.empty((2, 2 * _TURNS))
    spans = np.empty((2, 2 * _TURNS))
    for turn in range(2 * _TURNS):
        angle = turn * math.pi / (2 * _TURNS)
        turns[0, turn], turns[1, turn] = math.cos(angle), math.sin(angle)
    for chart in range(len(facings)):
        seed, (x, y, z) = order[starts[chart]], facings[chart]
        # The first axis starts along the longest edge of the first triangle.
        u, longest = (1.0, 0.0, 0.0), 0.0
        for k in range(3 if areas[seed] > 0 else 0):
            a, b = corners[seed, k], corners[seed, (k + 1) % 3]
            length = math.sqrt((b[0] - a[0]) ** 2 + (b[1] - a[1]) ** 2 + (b[2] - a[2]) ** 2)
            if length > longest:
                u = (b[0] - a[0]) / length, (b[1] - a[1]) / length, (b[2] - a[2]) / length
                longest = length
        v = y * u[2] - z * u[1], z * u[0] - x * u[2], x * u[1] - y * u[0]
        for turn in range(2 * _TURNS):
            spans[0, turn], spans[1, turn] = np.inf, -np.inf
        texels = shown = 0.0
        for row in order[starts[chart] : starts[chart + 1]]:
            texels += areas[row] * densities[row] ** 2
            shown += areas[row] * abs(
                x * normals[row, 0] + y * normals[row, 1] + z * normals[row, 2]
            )
            for k in range(3):
                px, py, pz = corners[row, k, 0], corners[row, k, 1], corners[row, k, 2]
                s, t = px * u[0] + py * u[1] + pz * u[2], px * v[0] + py * v[1] + pz * v[2]
                for turn in range(2 * _TURNS):
                    along = s * turns[0, turn] + t * turns[1, turn]
                    spans[0, turn] = min(spans[0, turn], along)
                    spans[1, turn] = max(spans[1, turn], along)
        density = math.sqrt(texels / shown) if shown > 0 else densities[seed]
        best, least = 0, np.inf
        for turn in range(_TURNS):
            width = spans[1, turn] - spans[0, turn]
            height = spans[1, turn + _TURNS] - spans[0, turn + _TURNS]
            size = (width * density + 2.5) * (height * density + 2.5)
            if size < least:
                best = turn + _TURNS if height > width else turn
                least = size
        cos, sin = density * turns[0, best], density * turns[1, best]
        for axis in range(3):
            axes[chart, 0, axis] = cos * u[axis] + sin * v[axis]
            axes[chart, 1, axis] = cos * v[axis] - sin * u[axis]
    return axes


@kernel
def _extents(corners: Floats, order: Ints, starts: Ints, axes: Floats) -> tuple[Floats, Floats]:
    low, high = np.empty((len(axes), 2)), np.empty((len(axes), 2))
    for chart in range(len(axes)):
        for side in range(2):
            (x, y, z), least, most = axes[chart, side], np.inf, -np.inf
            for row in order[starts[chart] : starts[chart + 1]]:
                for k in range(3):
                    at = x * corners[row, k, 0] + y * corners[row, k, 1] + z * corners[row, k, 2]
                    least, most = min(least, at), max(most, at)
            low[chart, side], high[chart, side] = least, most
    return low, high


@kernel
def _pack(sizes: Floats, tallest_first: Ints) -> tuple[float, Ints]:
    """Each chart goes on the first shelf that has room. All shrink until all fit."""
    blocks, scale = np.empty((len(sizes), 4), np.int64), 1.0
    tops, used = np.zeros(_ACROSS + 2, np.int64), np.empty(_ACROSS + 1, np.int64)
    while True:
        shelves, full, fits = 0, 0, True
        for chart in tallest_first:
            width = math.ceil((scale * sizes[chart, 0] + 2 * _MARGIN) / BLOCK)
            height = math.ceil((scale * sizes[chart, 1] + 2 * _MARGIN) / BLOCK)
            while full < shelves and used[full] == _ACROSS:
                full += 1
            shelf = full
            while shelf < shelves and used[shelf] + width > _ACROSS:
                shelf += 1
            if shelf == shelves:
                used[shelf], tops[shelf + 1] = 0, tops[shelf] + height
                shelves += 1
            if width > _ACROSS or tops[shelves] > _ACROSS:
                fits = False
                break
            blocks[chart, 0], blocks[chart, 1] = used[shelf], tops[shelf]
            blocks[chart, 2], blocks[chart, 3] = used[shelf] + width, tops[shelf] + height
            used[shelf] += width
        if fits:
            return scale, blocks
        scale *= 0.95
