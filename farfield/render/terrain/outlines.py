"""Finds the edges of a decoded tile that have surface on only one side."""

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Floats, Floats32, Ints, Mask
from farfield.jit import inlined, kernel

START, END, NORMAL, SKIRTED = slice(0, 3), slice(3, 6), slice(6, 8), 8
"""The columns of an edge, in the tile's stored coordinates. The surface lies to its left."""
SMOOTHED_SQUARES = 8.0
"""The normal is that of the chord from so far back to so far ahead, which evens out stairs."""


def outline_of(words: NDArray[np.uint16], vertices: int, surface: int, *, voids: bool) -> Floats32:
    """An edge with a skirt has its ends at the skirt's foot. `surface` counts indices."""
    points, faces = words[: 4 * vertices].reshape(-1, 4), words[4 * vertices :].reshape(-1, 3)
    pairs = _lone_edges(faces[: surface // 3], vertices)
    edges = np.zeros((len(pairs), SKIRTED + 1), np.float32)
    # A skirt is the triangles (a, a's foot, b) and (b, a's foot, b's foot).
    first, second = faces[surface // 3 :: 2].astype(np.int64), faces[surface // 3 + 1 :: 2]
    skirt_of = np.full(vertices, -1)
    skirt_of[first[:, 0]] = np.arange(len(first))
    skirt = skirt_of[pairs[:, 0]]
    skirted = np.flatnonzero(skirt >= 0)
    skirted = skirted[first[skirt[skirted], 2] == pairs[skirted, 1]]
    edges[:, START], edges[:, END] = points[pairs[:, 0], :3], points[pairs[:, 1], :3]
    edges[skirted, 2], edges[skirted, 5] = points[second[skirt[skirted], 1:], 2].T
    edges[skirted, SKIRTED] = 1
    _find_normals(edges, pairs, vertices, SMOOTHED_SQUARES * voids)
    return edges


@kernel
def bare_edges(edges: Floats32, starts: Ints, origins: Floats, scales: Floats) -> Mask:
    """Of several tiles' edges, those with no skirt, and the skirts that one of these ends on.

    Such a skirt takes that edge's normal, to blend in. `starts` has each tile's first edge.
    """
    ends, bare = np.empty((len(edges), 4)), np.empty(len(edges), np.bool_)
    boxes = np.empty((len(origins), 4))
    for tile in range(len(origins)):
        for axis in range(2):
            low, high = np.inf, -np.inf
            for edge in range(starts[tile], starts[tile + 1]):
                a = ends[edge, axis] = origins[tile, axis] + scales[tile, axis] * edges[edge, axis]
                b = origins[tile, axis] + scales[tile, axis] * edges[edge, 3 + axis]
                ends[edge, 2 + axis], bare[edge] = b, not edges[edge, SKIRTED]
                low, high = min(low, a, b), max(high, a, b)
            boxes[tile, axis], boxes[tile, 2 + axis] = low, high
    for end in range(2 * len(edges)):
        if edges[end // 2, SKIRTED]:
            continue
        x, y = ends[end // 2, 2 * (end % 2)], ends[end // 2, 2 * (end % 2) + 1]
        for tile in range(len(origins)):
            if _spans(boxes, tile, x, y):
                for edge in range(starts[tile], starts[tile + 1]):
                    if edges[edge, SKIRTED] and _spans(ends, edge, x, y):
                        bare[edge] = True
                        edges[edge, 6], edges[edge, 7] = edges[end // 2, 6], edges[end // 2, 7]
    return bare


@inlined
def _spans(corners: Floats, row: int, x: float, y: float) -> bool:
    """Whether the box between a row's two corners holds a point, within rounding."""
    x0, y0, x1, y1 = corners[row, 0], corners[row, 1], corners[row, 2], corners[row, 3]
    across = min(x0, x1) - 1e-4 <= x <= max(x0, x1) + 1e-4
    return bool(across and min(y0, y1) - 1e-4 <= y <= max(y0, y1) + 1e-4)


@kernel
def _lone_edges(faces: NDArray[np.uint16], vertices: int) -> Ints:
    """Around an inner vertex, each neighbour starts one edge and ends one, so their sums cancel."""
    balance = np.zeros((vertices, 2), np.int64)
    for face in range(len(faces)):
        for corner in range(3):
            after, before = np.int64(faces[face, corner - 2]), np.int64(faces[face, corner - 1])
            balance[faces[face, corner], 0] += after - before
            balance[faces[face, corner], 1] += after * after * after - before * before * before
    # Of the edges between outer vertices, as lists by their start, keep those with no twin.
    found, latest, count = np.empty((3 * len(faces), 3), np.int64), np.full(vertices, -1), 0
    for face in range(len(faces)):
        for corner in range(3):
            a, b = faces[face, corner - 1], faces[face, corner]
            if (balance[a, 0] or balance[a, 1]) and (balance[b, 0] or balance[b, 1]):
                found[count, 0], found[count, 1], found[count, 2] = a, b, latest[a]
                latest[a] = count
                count += 1
    lone, kept = np.empty((count, 2), np.int64), 0
    for index in range(count):
        twin = latest[found[index, 1]]
        while twin >= 0 and found[twin, 1] != found[index, 0]:
            twin = found[twin, 2]
        if twin < 0:
            lone[kept, 0], lone[kept, 1] = found[index, 0], found[index, 1]
            kept += 1
    return lone[:kept]


@kernel
def _find_normals(edges: Floats32, pairs: Ints, vertices: int, reach: float) -> None:
    at_vertex = np.full((2, vertices), -1)  # the edge that ends there, and the one that starts
    for index in range(len(edges)):
        if not edges[index, SKIRTED]:
            at_vertex[0, pairs[index, 1]] = at_vertex[1, pairs[index, 0]] = index
    for index in range(len(edges)):
        run, rise = (
            float(edges[index, 3] - edges[index, 0]),
            float(edges[index, 4] - edges[index, 1]),
        )
        spare = reach - (run * run + rise * rise) ** 0.5 / 2
        for way in range(2):
            left, other = spare, at_vertex[way, pairs[index, way]]
            while left > 0 and other >= 0 and other != index:
                x, y = edges[other, 3] - edges[other, 0], edges[other, 4] - edges[other, 1]
                length = max((x * x + y * y) ** 0.5, 1.0)
                share = min(left / length, 1.0)
                run, rise, left = run + share * x, rise + share * y, left - length
                other = at_vertex[way, pairs[other, way]]
        edges[index, 6], edges[index, 7] = rise, -run
