"""Occlusion culling of a view's nodes: when to query, and what the answers change."""

from collections.abc import Callable
from itertools import count

import numpy as np

from farfield.aliases import Rows
from farfield.lod import visibility
from farfield.lod.camera import View
from farfield.lod.records import CHOICE, HIDDEN
from farfield.lod.visibility import NO_HORIZON, Horizon, Visibility
from farfield.render.engine import RecordedFrame
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.render.visibility.rasteriser import QUERY_SLOTS
from farfield.vk.commands import Commands

CROWDED = 0.75
"""A view that needs more of a pool than this may not fit unless it knows what is hidden."""
_ATTEMPTS = count(1)


class OcclusionCulling:
    def __init__(self, buffer: VisibilityBuffer) -> None:
        self.engine, self._buffer, self._visibility = buffer.engine, buffer, Visibility()
        self._queries = buffer.target.queries() if self.engine.settings.uses("occlusion") else None
        self._asked = np.zeros(0, np.int32)
        self._await_answers: Callable[[], None] = lambda: None
        self._attempt = 0
        self.hidden_share = 0.0
        """Of the last queries since the buffer was cleared."""

    def applies(self, view: View) -> bool:
        return self._queries is not None and not view.orthographic

    def prepare(self, commands: Commands) -> None:
        """Make its pipeline."""
        self._ask(commands, np.zeros(0, CHOICE))

    def begin(self, view: View, *, streaming: bool) -> Horizon:
        """Take in the last frame's answers. Returns how far the first round is to draw."""
        if len(self._asked):
            self._await_answers()
            self._learn()
        if streaming or not self.applies(view):
            return NO_HORIZON
        return self._visibility.first_horizon(self.engine.streamer.residency.table, view)

    def restart(self) -> None:
        """The depth buffer is cleared, so what was found hidden must be tested again."""
        self._attempt, self.hidden_share = next(_ATTEMPTS), 0.0

    def test(self, frame: RecordedFrame, choices: Rows) -> bool:
        """Query, and wait if the answers matter to this frame. True asks for another round."""
        streamer = self.engine.streamer
        table, number = streamer.residency.table, streamer.selector.frame
        tests = visibility.tests_for(table, choices, number, self._attempt)
        if len(tests.choices):
            self._ask(frame.commands, tests.choices[:QUERY_SLOTS])
            frame.queries += len(self._asked)
        if not (tests.waiting or tests.doubtful):
            return False
        frame.commands.restart()
        return self._learn() or tests.waiting or tests.doubtful > QUERY_SLOTS

    def end(self, frame: RecordedFrame, view: View, choices: Rows, drawn: Rows) -> None:
        self._visibility.remember(view, drawn)
        hidden = choices["tested_row"][choices["role"] == HIDDEN]
        frame.hidden_nodes, streamer = len(hidden), self.engine.streamer
        table, number = streamer.residency.table, streamer.selector.frame
        leans_on_them = len(hidden) and not visibility.forget_if_few(
            table, hidden, len(drawn), number
        )
        if leans_on_them and streamer.residency.occupancy() > CROWDED:
            table.knows_visibility = False  # so the next complete frame works as a first one

    def destroy(self) -> None:
        if self._queries:
            self._queries.destroy()

    def _ask(self, commands: Commands, tests: Rows) -> None:
        if self._queries:
            buffer, self._asked = self._buffer, tests["tested_row"].copy()
            self._await_answers = commands.waiter()
            context = self.engine.context(commands, buffer.arena)
            self._queries.ask(context, buffer.view, buffer.arena.address, tests)

    def _learn(self) -> bool:
        """Take in a finished submission's answers. True if they uncover a node."""
        rows, self._asked, streamer = self._asked, self._asked[:0], self.engine.streamer
        if not (self._queries and len(rows)):
            return False
        state, frame = streamer.residency.table.node_state, streamer.selector.frame
        answers = self._queries.answers(len(rows))
        self.hidden_share = 1 - np.count_nonzero(answers) / len(rows)
        return visibility.learn(state, rows, answers, frame, self._attempt)
