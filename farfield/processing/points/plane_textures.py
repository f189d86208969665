"""Alpha textures for a node's planes, with their error measured (Wahl, thesis, section 3.3.2).

A texel is one column of the node's cells. It takes the colour of every cell there that lies on the
plane, whichever quad or node owns that cell: so quads overlap where they meet.
"""

import math
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats, Floats32, Ints, Ints32, Mask, Row
from farfield.catalog.points.payload import GRID, ON_PLANE, TILT, QuadAtlas
from farfield.jit import borrowing, inlined, kernel
from farfield.processing.points import clustering
from farfield.processing.points.clustering import EMPTY, HALO, SPAN, Cells, PointRows, VoxelGrid
from farfield.processing.points.plane_detection import Planes, height

_SOLID = 0.4
"""How far from its centre a lone opaque texel is sure to pass the alpha test when filtered."""


class TexelLimits(NamedTuple):
    """In cells."""

    error: float
    bridge: float
    """The error allowed for texels that close the gaps between sparse points."""
    is_leaf: bool


@inlined
def _squared_offset(plane: Row, du: float, dv: float, dw: float) -> float:
    """The squared length of an offset from the plane, with the quad tilted the worst way."""
    off = abs(dw - plane.slope[0] * du - plane.slope[1] * dv) * plane.flatness
    return float(du * du + dv * dv + dw * dw + TILT * (2 * off + TILT))


@inlined
def _to_witness(plane: Row, cell: Row, u: int, v: int) -> float:
    """The square of the distance from a texel to a source point of a cell."""
    du = cell.witness[plane.across[0]] - (u + 0.5)
    dv = cell.witness[plane.across[1]] - (v + 0.5)
    dw = cell.witness[plane.axis] - height(plane, u + 0.5, v + 0.5)
    return _squared_offset(plane, du, dv, dw)


@kernel
def release_outliers(
    cells: Cells, planes: Planes, hull: PointRows, owners: Ints32, limits: TexelLimits
) -> float:
    """Turn cells back into points if they are further from their texel than the error allows.

    `hull` has points whose convex hull, cell by cell, holds all source points; `owners` are their
    cells. Returns the largest distance from a source point to the texel that replaces it.
    """
    worst = np.zeros(len(cells), np.float32)
    for item in range(len(hull)):
        row = owners[item]
        if row == EMPTY or cells[row].quad == EMPTY:
            continue
        plane, at, index = planes[cells[row].quad], hull[item].at, cells[row].index
        first, second = plane.across[0], plane.across[1]
        u, v, w = at[first], at[second], at[plane.axis]
        middle_u, middle_v, flat = index[first] + 0.5, index[second] + 0.5, plane.flatness
        above = (w - height(plane, u, v)) * flat * flat
        foot_u = min(max(u + above * plane.slope[0], middle_u - _SOLID), middle_u + _SOLID)
        foot_v = min(max(v + above * plane.slope[1], middle_v - _SOLID), middle_v + _SOLID)
        square = _squared_offset(plane, u - foot_u, v - foot_v, w - height(plane, foot_u, foot_v))
        worst[row] = max(worst[row], square)
    error = 0.0
    for row in range(len(cells)):
        cell = cells[row]
        if cell.quad == EMPTY:
            continue
        plane = planes[cell.quad]
        u, v = cell.index[plane.across[0]], cell.index[plane.across[1]]
        w = height(plane, u + 0.5, v + 0.5)
        square = max(worst[row], _to_witness(plane, cell, u, v))
        if limits.is_leaf:  # Drawn without planes, it is a point at the texel.
            square = max(square, clustering.to_farthest(cell, plane.axis, w))
        if square > limits.error**2 or abs(cell.index[plane.axis] - math.floor(w)) > 1:
            cell.quad = EMPTY
        else:
            error = max(error, square)
    return math.sqrt(error)


@borrowing
def enclose_quads(planes: Planes, box: Floats) -> None:
    """Grow a box over the quads, with their margins and however they are tilted."""
    for quad in range(len(planes)):
        plane = planes[quad]
        for u in (plane.first[0] - 0.5, plane.last[0] + 1.5):
            for v in (plane.first[1] - 0.5, plane.last[1] + 1.5):
                for turn, at in enumerate((height(plane, u, v), u, v)):
                    axis = (np.int64(plane.axis) + turn) % 3
                    box[0, axis] = min(box[0, axis], at - TILT)
                    box[1, axis] = max(box[1, axis], at + TILT)


class _PlaneRaster(NamedTuple):
    """A plane's columns, over the node and its halo."""

    cell: Ints32
    """The heaviest cell on the plane, or EMPTY."""
    shade: Floats32
    """Red, green and blue squared, and intensity."""
    members: Bytes
    classes: Ints


@kernel
def rasterize(
    cells: Cells, grid: VoxelGrid, planes: Planes, atlas: QuadAtlas, limits: TexelLimits
) -> float:
    """Fill the atlas's zeroed tiles, each with a texel of margin around its plane's columns.

    Returns the largest distance from an opaque texel to a source point.
    """
    raster = _PlaneRaster(
        np.empty((SPAN, SPAN), np.int32),
        np.empty((SPAN, SPAN, 4), np.float32),
        np.empty((SPAN, SPAN), np.uint8),
        np.empty((SPAN, SPAN), np.int64),
    )
    source, shades, members, classes = raster
    _, color, tile_members, intensity, tile_classes = atlas
    closed, start, error = np.empty((SPAN, SPAN), np.bool_), 0, 0.0
    for quad in range(len(planes)):
        plane = planes[quad]
        error = max(error, _project(cells, grid, plane, quad, raster, limits))
        radius = _closing_radius(plane)
        if radius:
            _morphological_close(source, plane, radius, closed)
            error = max(error, _fill_gaps(cells, plane, closed, raster, limits.bridge))
        width, rows = plane.last[0] - plane.first[0] + 3, plane.last[1] - plane.first[1] + 3
        for y in range(rows):
            for x in range(width):
                i, j = plane.first[0] - 1 + x + HALO, plane.first[1] - 1 + y + HALO
                if source[i, j] != EMPTY or (radius and closed[i, j]):
                    texel = start + y * width + x
                    for channel in range(3):
                        color[texel, channel] = int(math.sqrt(shades[i, j, channel]) + 0.5)
                    color[texel, 3], intensity[texel] = 255, shades[i, j, 3]
                    tile_members[texel], tile_classes[texel] = members[i, j], classes[i, j]
        start += width * rows
    return math.sqrt(error)


@inlined
def _closing_radius(plane: Row) -> int:
    if not plane.is_surface or plane.spacing < 0.45:
        return 0
    return 1 if plane.spacing < 1.15 else 2


@inlined
def _surroundings(plane: Row, side: int) -> tuple[int, int]:
    """The range of columns along one side: the plane's own, and those that decide its margin."""
    margin = HALO if _closing_radius(plane) else 1
    return plane.first[side] + HALO - margin, plane.last[side] + HALO + margin + 1


@borrowing
def _project(
    cells: Cells, grid: VoxelGrid, plane: Row, quad: int, raster: _PlaneRaster, limits: TexelLimits
) -> float:
    source, shades, members, classes = raster
    strides = (SPAN * SPAN, SPAN, 1)
    up, along_u, along_v = strides[plane.axis], strides[plane.across[0]], strides[plane.across[1]]
    first, second = plane.across[0], plane.across[1]
    reach, error = 1.2 * plane.tolerance / plane.flatness, 0.0
    for i in range(*_surroundings(plane, 0)):
        for j in range(*_surroundings(plane, 1)):
            u, v = i - HALO, j - HALO
            level = math.floor(height(plane, u + 0.5, v + 0.5))
            red = green = blue = light = weight = heaviest = 0.0
            chosen, owned, labels, nearest = EMPTY, 0, 0, np.inf
            for w in range(max(level - 1, -HALO), min(level + 2, GRID + HALO)):
                row = grid[(w + HALO) * up + i * along_u + j * along_v]
                if row == EMPTY:
                    continue
                cell = cells[row]
                square = _to_witness(plane, cell, u, v)
                if cell.quad == quad:
                    owned |= ON_PLANE if limits.is_leaf else 1 << (w - level + 1)
                else:
                    foot = height(plane, cell.witness[first], cell.witness[second])
                    if square > limits.error**2 or abs(cell.witness[plane.axis] - foot) > reach:
                        continue
                nearest, labels = min(nearest, square), labels | cell.labels
                red, green = red + cell.weight * cell.color[0], green + cell.weight * cell.color[1]
                blue += cell.weight * cell.color[2]
                light, weight = light + cell.weight * cell.intensity, weight + cell.weight
                if cell.weight > heaviest:
                    chosen, heaviest = row, cell.weight
            source[i, j], members[i, j] = chosen, owned
            if chosen != EMPTY:
                error = max(error, nearest)
                share = 1 / weight
                shades[i, j, 0], shades[i, j, 1] = red * share, green * share
                shades[i, j, 2], shades[i, j, 3] = blue * share, light * share
                classes[i, j] = clustering.class_word(cells[chosen].label, labels)
    return error


@kernel
def _morphological_close(source: Ints32, plane: Row, radius: int, closed: Mask) -> None:
    """Morphological closing: the empty columns that no empty square of this radius covers.

    It fills the gaps between samples, but neither grows an outline nor shuts a window.
    """
    (first_i, end_i), (first_j, end_j) = _surroundings(plane, 0), _surroundings(plane, 1)
    side = 2 * radius + 1
    squares = np.zeros((SPAN + 1, SPAN + 1), np.uint8)  # the largest empty one that ends there
    for i in range(first_i, end_i):
        for j in range(first_j, end_j):
            closed[i, j] = source[i, j] == EMPTY
            smallest = min(squares[i, j], squares[i + 1, j], squares[i, j + 1])
            squares[i + 1, j + 1] = (smallest + 1) * closed[i, j]
            if squares[i + 1, j + 1] >= side:
                # The squares that end just before have opened all but its last row or column.
                for a in range(i if squares[i, j + 1] >= side else i + 1 - side, i + 1):
                    for b in range(j if squares[i + 1, j] >= side else j + 1 - side, j + 1):
                        closed[a, b] = False


@borrowing
def _fill_gaps(cells: Cells, plane: Row, closed: Mask, raster: _PlaneRaster, reach: float) -> float:
    """Blend the closed columns from their neighbours; reopen those too far from any point."""
    source, shades, _, classes = raster
    error = 0.0
    for i in range(plane.first[0] + HALO - 1, plane.last[0] + HALO + 2):
        for j in range(plane.first[1] + HALO - 1, plane.last[1] + HALO + 2):
            if not closed[i, j]:
                continue
            red = green = blue = light = weight = 0.0
            nearest = np.inf
            for ring in range(1, 3):
                for a in range(i - ring, i + ring + 1):
                    for b in range(j - ring, j + ring + 1):
                        if source[a, b] == EMPTY:
                            continue
                        square = _to_witness(plane, cells[source[a, b]], i - HALO, j - HALO)
                        if square < nearest:
                            nearest, classes[i, j] = square, classes[a, b]
                        share = 1 / (square * square)
                        red, green = red + share * shades[a, b, 0], green + share * shades[a, b, 1]
                        blue += share * shades[a, b, 2]
                        light += share * shades[a, b, 3]
                        weight += share
                if nearest < 2.25 or reach < 1.5:
                    break
            closed[i, j] = nearest <= reach * reach
            if closed[i, j]:
                error = max(error, nearest)
                shades[i, j, 0], shades[i, j, 1] = red / weight, green / weight
                shades[i, j, 2], shades[i, j, 3] = blue / weight, light / weight
    return error
