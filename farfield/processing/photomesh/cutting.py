"""Cuts loose triangles at planes. A corner is x, y, z and any values to interpolate."""

import math

import numpy as np

from farfield.aliases import Floats, Ints
from farfield.jit import borrowing, kernel


@kernel
def side_of(
    corners: Floats, labels: Ints, axis: int, plane: float, upper: bool
) -> tuple[Floats, Ints]:
    """What lies on one side, and each piece's label. A triangle in the plane is on the upper."""
    sign, count = 1.0 if upper else -1.0, 0
    pieces = np.empty(len(corners), np.int8)
    for row in range(len(corners)):
        inside = outside = 0
        for k in range(3):
            height = sign * (corners[row, k, axis] - plane)
            inside, outside = inside + (height > 0), outside + (height < 0)
        pieces[row] = (inside > 0 or upper) if outside == 0 else -inside
        count += abs(pieces[row])
    width = corners.shape[2]
    kept, kept_labels = np.empty((count, 3, width)), np.empty(count, np.int64)
    polygon, count = np.empty((4, width)), 0
    for row in range(len(corners)):
        if pieces[row] < 0:
            _clip(corners[row], axis, plane, sign, polygon)
        for piece in range(abs(pieces[row])):
            for k in range(3):
                if pieces[row] > 0:
                    for value in range(width):
                        kept[count, k, value] = corners[row, k, value]
                else:
                    for value in range(width):
                        kept[count, k, value] = polygon[k + piece if k else 0, value]
            kept_labels[count] = labels[row]
            count += 1
    return kept, kept_labels


@borrowing
def _clip(triangle: Floats, axis: int, plane: float, sign: float, polygon: Floats) -> None:
    count = 0
    for a in range(3):
        b = (a + 1) % 3
        here, there = triangle[a, axis] - plane, triangle[b, axis] - plane
        if sign * here >= 0:
            for value in range(triangle.shape[1]):
                polygon[count, value] = triangle[a, value]
            count += 1
        if (here < 0 < there) or (there < 0 < here):
            # From the lower end, so that both triangles of the edge get the same bits.
            low, high = (a, b) if here < 0 else (b, a)
            share = (plane - triangle[low, axis]) / (triangle[high, axis] - triangle[low, axis])
            for value in range(triangle.shape[1]):
                start = triangle[low, value]
                polygon[count, value] = start + share * (triangle[high, value] - start)
            polygon[count, axis] = plane
            count += 1


@kernel
def measure(corners: Floats) -> tuple[Floats, Floats, Floats]:
    """Each triangle's area and unit normal, and the lowest and highest corner of all."""
    areas, normals = np.empty(len(corners)), np.empty((len(corners), 3))
    box = np.empty((2, 3))
    for axis in range(3):
        box[0, axis], box[1, axis] = np.inf, -np.inf
    for row in range(len(corners)):
        squared = 0.0
        for axis in range(3):
            i, j = (axis + 1) % 3, (axis + 2) % 3
            p, q = corners[row, 0, i], corners[row, 0, j]
            normals[row, axis] = (corners[row, 1, i] - p) * (corners[row, 2, j] - q) - (
                corners[row, 1, j] - q
            ) * (corners[row, 2, i] - p)
            squared += normals[row, axis] ** 2
            for k in range(3):
                box[0, axis] = min(box[0, axis], corners[row, k, axis])
                box[1, axis] = max(box[1, axis], corners[row, k, axis])
        length = math.sqrt(squared)
        areas[row] = length / 2
        for axis in range(3):
            normals[row, axis] /= length + 1e-300
    return areas, normals, box
