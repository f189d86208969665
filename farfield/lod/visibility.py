"""What occlusion queries have shown, and which nodes to test next."""

import math

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.nodes import NONE, Rows
from farfield.lod.camera import View
from farfield.lod.records import ALL_HIDDEN, BEYOND, DRAW, HIDDEN
from farfield.lod.table import NodeTable

# Frames between tests of a node that stays visible: they double from the one to the other.
LEAST_PATIENCE, MOST_PATIENCE = 4, 32
EVERYTHING = math.inf, math.inf
BAND_RATIO = 2.0

Horizon = tuple[float, float]


class Visibility:
    """Of one camera. A wrong belief costs time and never the picture: hidden is tested anew."""

    def __init__(self) -> None:
        self._last: tuple[View, float] | None = None

    def first_horizon(self, table: NodeTable, view: View) -> Horizon:
        """After a jump nothing is known, so the frame works outwards in bands of distance."""
        if self._last:
            last, typical_distance = self._last
            near = math.dist(view.eye, last.eye) < 0.2 * typical_distance
            if near and view.axes[2] @ last.axes[2] > 0.9:
                return EVERYTHING
        known = table.node_state[: table.node_limit]
        known["hidden"] = known["test_due"] = known["patience"] = 0
        return 0.0, 0.0

    def remember(self, view: View, drawn: Rows) -> None:
        self._last = view, float(drawn["distance"].mean()) if len(drawn) else math.inf


def next_horizon(horizon: Horizon, choices: Rows) -> Horizon:
    waiting = choices["distance"][choices["role"] == BEYOND]
    if not len(waiting):
        return EVERYTHING
    nearest = float(waiting.min())
    reach = horizon[1] if nearest < horizon[1] else nearest * BAND_RATIO + 1e-3
    return reach, reach * BAND_RATIO


def doubtful(choices: Rows, confirmed: NDArray[np.int32]) -> Rows:
    """Nodes that were left out, and not yet found hidden in this frame."""
    roles = choices["role"]
    left_out = choices[((roles == HIDDEN) | (roles == BEYOND)) & (choices["tested_row"] != NONE)]
    if len(confirmed):
        left_out = left_out[~np.isin(left_out["tested_row"], confirmed)]
    return _once(left_out)


def due(table: NodeTable, choices: Rows, frame: int) -> Rows:
    """Nodes that were drawn or entered, and whose turn it is to be tested."""
    rows, roles = choices["tested_row"], choices["role"]
    testable = ((roles == DRAW) | (roles == ALL_HIDDEN)) & (rows != NONE)
    return _once(choices[testable & (table.node_state["test_due"][rows] <= frame)])


def learn(
    table: NodeTable, rows: NDArray[np.int32], visible: NDArray[np.bool_], frame: int
) -> bool:
    """Take in query results. True if a node that was believed hidden is not."""
    state = table.node_state
    uncovered = bool((state["hidden"][rows] & visible).any())
    patience = np.where(
        visible, np.clip(2 * state["patience"][rows], LEAST_PATIENCE, MOST_PATIENCE), 0
    )
    state["hidden"][rows], state["patience"][rows] = ~visible, patience
    # Staggered, so that nodes which appeared together are not tested together for ever.
    state["test_due"][rows] = frame + patience + rows % (patience // 2 + 1)
    return uncovered


def _once(choices: Rows) -> Rows:
    if len(choices) < 2:
        return choices
    return choices.take(np.sort(np.unique(choices["tested_row"], return_index=True)[1]))
