"""What buildings, plants and scans hide: each target is tested against depth drawn from the eye.

The six faces of a cube are drawn only where targets are undecided, in levels that each have four
times the last one's pixels across, and that reach as far as a pixel is under half a cell. So near
walls settle most targets in a small picture.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from farfield.aliases import Array, Floats, Floats32, Ints, Rows, Vector
from farfield.analysis.grid import CellGrid
from farfield.jit import borrowing
from farfield.lod.camera import NEAR, View, axes_towards

_FACES = np.array([axes_towards(sign * axis) for axis in np.eye(3) for sign in (1.0, -1.0)])
_SIDES = 4
_TARGET = np.dtype([("cell", "i4"), ("face", "i4"), ("right", "f4"), ("up", "f4"), ("ahead", "f4")])
"""`right` and `up` are tangents, and `ahead` is in metres."""
_FIRST_FOCAL = 256
_WINDOW = 1000
"""Pixels along the side of the largest picture, without its margin."""
_MARGIN = 2
_EDGE_PIXELS = 8
"""For each cell, where a target lies on an outline."""
_SLACK = 0.02
"""Metres: what is less before a target than this is the target's own surface."""


@dataclass(frozen=True, eq=False)
class _ShortView(View):
    """It selects nothing that lies beyond `far` metres ahead."""

    far: float = math.inf

    @cached_property
    def planes(self) -> Floats:
        planes = super().planes.copy()
        planes[4] = *-self.axes[2], self.far
        return np.asarray(planes)


def hide_occluded(
    draw: Callable[[View], Floats32],
    eye: Vector,
    curvature: float,
    cells: CellGrid,
    targets: Floats32,
    seen: Array,
) -> None:
    """Clear each cell of `seen` whose target lies behind something. `draw` gives a view's depth."""
    pending = np.empty(np.count_nonzero(seen), _TARGET)
    east, north, flat = cells.x - eye[0], cells.y - eye[1], seen.reshape(-1)
    pending = pending[: _aim(east, north, targets, seen, eye[2], curvature, _FACES, pending)]
    focal = _FIRST_FOCAL
    while len(pending):
        enough = math.ceil(_EDGE_PIXELS * float(pending["ahead"].max()) / cells.resolution) + 1
        focal = min(focal, enough)
        reach = focal * cells.resolution / 2
        windows = _windows(pending, focal)
        order = np.argsort(windows, kind="stable")
        groups = np.split(pending.take(order), np.flatnonzero(np.diff(windows[order])) + 1)
        undecided = []
        for group in groups:
            left, right, bottom, top, farthest = _extent(group, focal)
            window = left / focal, right / focal, bottom / focal, top / focal
            view = _ShortView(
                *(np.array(eye), _FACES[group["face"][0]], (right - left, top - bottom), window),
                curvature=curvature,
                far=min(farthest, reach),
            )
            undecided.append(group[: _decide(group, draw(view), left, top, focal, reach, flat)])
        pending, focal = np.concatenate(undecided), 4 * focal


def _windows(targets: Rows, focal: int) -> Array:
    """A number for each target, the same for those that one picture shows."""
    across = math.ceil(2 * focal / _WINDOW)
    numbers = np.empty(len(targets), np.int64)
    _number_windows(targets, across, numbers)
    return numbers.astype(np.min_scalar_type(6 * across**2))  # short ones sort much faster


@borrowing
def _number_windows(targets: Rows, across: int, numbers: Ints) -> None:
    for index in range(len(targets)):
        target = targets[index]
        column = min(int((target.right + 1) / 2 * across), across - 1)
        row = min(int((target.up + 1) / 2 * across), across - 1)
        numbers[index] = (target.face * across + column) * across + row


@borrowing
def _aim(
    east: Floats,
    north: Floats,
    heights: Floats32,
    seen: Array,
    eye_z: float,
    curvature: float,
    faces: Floats,
    targets: Rows,
) -> int:
    """List the cells that are seen so far, each in the face that it lies in. Returns how many."""
    count = 0
    for row in range(len(north)):
        for column in range(len(east)):
            if not seen[row, column]:
                continue
            x, y = east[column], north[row]
            z = heights[row, column] - eye_z - curvature * (x * x + y * y)
            ahead = max(abs(x), abs(y), abs(z))
            if ahead <= 2 * _SLACK:
                continue
            face = (
                int(x < 0) if abs(x) == ahead else 2 + (y < 0) if abs(y) == ahead else 4 + (z < 0)
            )
            target = targets[count]
            target.cell, target.face, target.ahead = row * len(east) + column, face, ahead
            target.right = (x * faces[face, 0, 0] + y * faces[face, 0, 1]) / ahead
            target.up = (
                x * faces[face, 1, 0] + y * faces[face, 1, 1] + z * faces[face, 1, 2]
            ) / ahead
            count += 1
    return count


@borrowing
def _extent(targets: Rows, focal: int) -> tuple[int, int, int, int, float]:
    """Left, right, bottom and top in pixels from the face's middle, and the farthest's metres."""
    left, right, bottom, top, farthest = 1.0, -1.0, 1.0, -1.0, 0.0
    for target in targets:
        left, right = min(left, target.right), max(right, target.right)
        bottom, top = min(bottom, target.up), max(top, target.up)
        farthest = max(farthest, target.ahead)
    return (
        math.floor(left * focal) - _MARGIN,
        math.ceil(right * focal) + _MARGIN,
        math.floor(bottom * focal) - _MARGIN,
        math.ceil(top * focal) + _MARGIN,
        farthest,
    )


@borrowing
def _decide(
    targets: Rows, depth: Floats32, left: int, top: int, focal: int, reach: float, seen: Array
) -> int:
    """Clear the hidden ones in `seen`. Move the undecided to the front, and return how many."""
    count = 0
    for index in range(len(targets)):
        target = targets[index]
        x = np.float64(target.right) * focal - left - 0.5
        y = top - np.float64(target.up) * focal - 0.5
        column, row = int(x), int(y)
        limit = NEAR / min(target.ahead - _SLACK, reach)
        if target.ahead > reach:
            # Only a near thing can be trusted, and only well inside its outline.
            hidden = True
            for line in range(row - 1, row + 3):
                for pixel in range(column - 1, column + 3):
                    hidden &= depth[line, pixel] > limit
            decided = hidden
        else:
            a, b = depth[row, column], depth[row, column + 1]
            c, d = depth[row + 1, column], depth[row + 1, column + 1]
            hidden = min(a, b, c, d) > limit
            decided = hidden or max(a, b, c, d) <= limit
            if not decided:
                # Depth is linear over a plane, so this is exact however grazing the view is.
                u, v = x - column, y - row
                between = (a + (b - a) * u) * (1 - v) + (c + (d - c) * u) * v
                bend = max(
                    abs(a - b - c + d),
                    abs(depth[row - 1, column] - 2 * a + c),
                    abs(depth[row + 2, column] - 2 * c + a),
                    abs(depth[row, column - 1] - 2 * a + b),
                    abs(depth[row, column + 2] - 2 * b + a),
                )
                decided, hidden = abs(between - limit) > bend, between > limit
                if not decided:
                    decided = target.ahead * _EDGE_PIXELS <= 2 * reach
                    row, column = int(y + 0.5), int(x + 0.5)
                    hidden = depth[row, column] > limit
                    if hidden and target.face < _SIDES and target.up < 0:
                        # Seen from above, what is lower than the target is its own roof or wall.
                        height = (top - row - 0.5) / focal * NEAR / depth[row, column]
                        hidden = height > target.up * target.ahead
        if not decided:
            targets[count] = target
            count += 1
        elif hidden:
            seen[target.cell] = 0
    return count
