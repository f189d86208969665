"""Tracks which nodes occlusion queries have found hidden, and chooses those to test next."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Ints, Ints32, Rows
from farfield.catalog.nodes import NONE
from farfield.jit import borrowing
from farfield.lod.camera import View
from farfield.lod.records import ALL_HIDDEN, BEYOND, DRAW, HIDDEN
from farfield.lod.table import NodeTable

# Frames between tests of a node that stays visible: they double from the one to the other.
LEAST_PATIENCE, MAX_PATIENCE = 4, 32
# Visible nodes are tested in one frame out of so many, unless hidden ones need queries anyway.
TESTING_PERIOD = 8
WORTH_HIDING = 0.1
NO_HORIZON = math.inf, math.inf
BAND_RATIO, WIDEST_BAND_RATIO = 2.0, 8.0
"""From one horizon to the next: it doubles for as long as the bands hide next to nothing."""

Horizon = tuple[float, float]


class Visibility:
    """For one camera. Stale answers cost only time, since hidden nodes are always tested again."""

    def __init__(self) -> None:
        self._last: tuple[View, float] | None = None

    def first_horizon(self, table: NodeTable, view: View) -> Horizon:
        """After a jump nothing is known, so the frame works outwards in bands of distance."""
        if self._last and table.knows_visibility:
            last, typical_distance = self._last
            near = math.dist(view.eye.tolist(), last.eye.tolist()) < 0.2 * typical_distance
            (x, y, z), (old_x, old_y, old_z) = view.axes[2].tolist(), last.axes[2].tolist()
            if near and x * old_x + y * old_y + z * old_z / last.exaggeration**2 > 0.9:
                return NO_HORIZON
        table.knows_visibility = True
        known = table.node_state[: table.node_limit]
        known["hidden"] = known["test_due"] = known["patience"] = 0
        return 0.0, 0.0

    def remember(self, view: View, drawn: Rows) -> None:
        self._last = view, sum(drawn["distance"].tolist()) / len(drawn) if len(drawn) else math.inf


def next_horizon(horizon: Horizon, choices: Rows, hidden_share: float) -> Horizon:
    """`hidden_share` is that of the last round's queries."""
    waiting = choices["distance"][choices["role"] == BEYOND]
    if not len(waiting):
        return NO_HORIZON
    nearest = float(waiting.min())
    ratio = BAND_RATIO
    if horizon[0] and hidden_share < WORTH_HIDING:
        ratio = min(2 * horizon[1] / horizon[0], WIDEST_BAND_RATIO)
    reach = horizon[1] if nearest < horizon[1] else nearest * ratio + 1e-3
    return reach, reach * ratio


def forget_if_few(table: NodeTable, rows: Ints32, drawn: int, frame: int) -> bool:
    """Testing hidden nodes in every frame costs more than drawing a few. True if these are few."""
    if len(rows) >= WORTH_HIDING * drawn:
        return False
    if len(rows) + 3 * np.count_nonzero(table.nodes["child_count"][rows]) >= WORTH_HIDING * drawn:
        return False
    table.node_state["hidden"][rows] = 0
    table.node_state["test_due"][rows] = frame + MAX_PATIENCE // 2
    return True


class QueryList(NamedTuple):
    choices: Rows
    doubtful: int
    """How many, at the start, are of nodes that were left out of the picture."""
    waiting: bool
    """Whether some node lies beyond the horizon."""


def tests_for(table: NodeTable, choices: Rows, frame: int, attempt: int) -> QueryList:
    """Left-out nodes that this attempt at a frame has not found hidden, then those that are due."""
    order = np.empty(len(choices), np.int64)
    doubtful, count, waiting = _order_tests(table.node_state, choices, frame, attempt, order)
    return QueryList(choices.take(order[:count]), doubtful, waiting)


@borrowing
def _order_tests(
    node_state: Rows, choices: Rows, frame: int, attempt: int, order: Ints
) -> tuple[int, int, bool]:
    count, doubtful, waiting = 0, 0, False
    for drawn_ones in range(2):
        doubtful, last = count, NONE
        if drawn_ones and not doubtful and frame % TESTING_PERIOD:
            break
        for index in range(len(choices)):
            role, row = choices[index].role, choices[index].tested_row
            waiting |= role == BEYOND
            if row in (NONE, last):  # a cell and its stand-ins share one test
                continue
            if drawn_ones:
                test = (
                    role in (DRAW, ALL_HIDDEN) and not waiting and node_state[row].test_due <= frame
                )
            else:
                test = role in (HIDDEN, BEYOND) and node_state[row].found_hidden != attempt
            if test:
                order[count], last = index, row
                count += 1
    return doubtful, count, waiting


@borrowing
def learn(
    node_state: Rows, rows: Ints32, samples: NDArray[np.uint32], frame: int, attempt: int
) -> bool:
    """Take in query results. True if a node that was believed hidden is not."""
    uncovered = False
    for index in range(len(rows)):
        if rows[index] >= len(node_state):
            continue  # the table has been made anew since
        state = node_state[rows[index]]
        if samples[index]:
            uncovered |= state.hidden != 0
            state.hidden = 0
            state.patience = min(max(2 * state.patience, LEAST_PATIENCE), MAX_PATIENCE)
            # Staggered, so that nodes which appeared together are not tested together for ever.
            state.test_due = frame + state.patience + rows[index] % (state.patience // 2)
        else:
            state.hidden, state.patience, state.found_hidden = 1, 0, attempt
    return uncovered
