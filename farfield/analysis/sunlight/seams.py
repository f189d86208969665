"""Lifts the rays' starts beside the steps that a terrain's tiles leave between them.

Each tile is within its error of the source, but two need not meet. A step of a few centimetres
would draw a line of shade along the seam.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Floats, Floats32

RAMP = 50.0
"""Metres over which a lift of one metre fades: a slope of about one degree."""
_NEGLIGIBLE = 0.01


class _Border(NamedTuple):
    places: Floats
    """Of its vertices along it, rising."""
    heights: Floats
    error: float
    width: float
    """Of its tile."""


def seam_lifts(tiles: Sequence[tuple[Floats, float]], x: Floats, y: Floats) -> Floats32:
    """Metres for the cells at these columns and rows, from each tile's vertices and error."""
    lifts = np.zeros((len(y), len(x)), np.float32)
    if max((error for _, error in tiles), default=0) < _NEGLIGIBLE:
        return lifts
    for axis, across, along, cells in (0, x, y, lifts), (1, y, x, lifts.T):
        for line, (lower, upper) in _borders(tiles, axis).items():
            for pair, first, last in _facing(lower, upper):
                if not len(rows := np.flatnonzero((first <= along) & (along <= last))):
                    continue
                one, other = (np.interp(along[rows], b.places, b.heights) for b in pair)
                most = pair[0].error + pair[1].error  # Any more is a wall that is there.
                for side, border, step in (-1, pair[0], other - one), (1, pair[1], one - other):
                    if (step := step.clip(0, most)).max() > _NEGLIGIBLE:
                        away = side * (across - line)
                        reach = min(RAMP * step.max(), border.width)
                        near = np.ix_(rows, np.flatnonzero((away >= 0) & (away < reach)))
                        cells[near] = np.maximum(
                            cells[near], step[:, None] * (1 - away[near[1]] / reach)
                        )
    return lifts


def _facing(
    lower: list[_Border], upper: list[_Border]
) -> Iterator[tuple[tuple[_Border, _Border], float, float]]:
    """The pairs that share a stretch of their line, with its ends."""
    one, other = (np.reshape([b.places[[0, -1]] for b in side], (-1, 2)) for side in (lower, upper))
    first, last = np.maximum.outer(one[:, 0], other[:, 0]), np.minimum.outer(one[:, 1], other[:, 1])
    for i, j in np.argwhere(first < last).tolist():
        yield (lower[i], upper[j]), first[i, j], last[i, j]


def _borders(
    tiles: Sequence[tuple[Floats, float]], axis: int
) -> dict[float, tuple[list[_Border], list[_Border]]]:
    """For each line across an axis, the borders of the tiles that end and that start there."""
    lines: dict[float, tuple[list[_Border], list[_Border]]] = defaultdict(lambda: ([], []))
    for vertices, error in tiles:
        if len(vertices):
            ends = float(vertices[:, axis].max()), float(vertices[:, axis].min())
            for side, end in enumerate(ends):
                on = vertices[vertices[:, axis] == end]
                on = on[on[:, 1 - axis].argsort()]
                border = _Border(on[:, 1 - axis], on[:, 2], error, ends[0] - ends[1])
                lines[round(end, 3)][side].append(border)
    return lines
