"""Sorts a decoded tile's triangles into compact pieces, each of which can be culled by its box.

A box costs no memory. A vertex's last word has one bit of its own, and the other 15 bits of the
first vertices hold the boxes: six for each piece, its least x, y and z and its greatest, halved.
"""

import numpy as np
from numpy.typing import NDArray

from farfield.jit import borrowing, kernel
from farfield.render.layouts import INTEGERS

PIECE = INTEGERS["PIECE_PRIMITIVES"]
_CURVE_BITS = 6


def _hilbert_curve(bits: int) -> NDArray[np.int64]:
    """Each cell's place along it."""
    curve = np.zeros((1, 1), np.int64)
    for _ in range(bits):
        n = curve.size
        curve = np.block([[curve.T, 3 * n + curve[::-1, ::-1].T], [n + curve, 2 * n + curve]])
    return curve


_CURVE = _hilbert_curve(_CURVE_BITS)


@borrowing
def has_pieces(vertices: int, indices: int) -> bool:
    """Whether its boxes fit. Only in a mesh of a few triangles do they not."""
    return 6 * -(-indices // (3 * PIECE)) <= vertices


def make_pieces(words: NDArray[np.uint16], vertices: int, surface_indices: int) -> None:
    """Change a decoded mesh in place. Its skirts stay last, since shadows leave them out."""
    points, faces = words[: 4 * vertices].reshape(-1, 4), words[4 * vertices :].reshape(-1, 3)
    if len(faces):
        _sort_and_box(points, faces, surface_indices // 3, _CURVE)


@kernel
def _sort_and_box(
    points: NDArray[np.uint16], faces: NDArray[np.uint16], surface: int, curve: NDArray[np.int64]
) -> None:
    if not has_pieces(len(points), faces.size):
        return
    side = 1
    for vertex in range(len(points)):
        side = max(side, points[vertex, 0] + 1, points[vertex, 1] + 1)
    scale = len(curve) / (3 * side)
    # A counting sort. Each row is a face's key and its vertices.
    rows, starts = np.empty((len(faces), 4), np.int64), np.zeros(2 * curve.size + 1, np.int64)
    for face in range(len(faces)):
        x = y = 0
        for corner in range(3):
            vertex = rows[face, 1 + corner] = faces[face, corner]
            x, y = x + points[vertex, 0], y + points[vertex, 1]
        rows[face, 0] = curve[int(y * scale), int(x * scale)] + curve.size * (face >= surface)
        starts[rows[face, 0] + 1] += 1
    for key in range(1, len(starts)):
        starts[key] += starts[key - 1]
    for face in range(len(faces)):
        for corner in range(3):
            faces[starts[rows[face, 0]], corner] = rows[face, 1 + corner]
        starts[rows[face, 0]] += 1

    for first in range(0, len(faces), PIECE):
        for axis in range(3):
            low, high = 65535, 0
            for face in range(first, min(first + PIECE, len(faces))):
                for corner in range(3):
                    value = points[faces[face, corner], axis]
                    low, high = min(low, value), max(high, value)
            points[6 * (first // PIECE) + axis, 3] |= low & ~1
            points[6 * (first // PIECE) + 3 + axis, 3] |= high & ~1
