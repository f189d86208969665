"""Occlusion culling of a view's nodes: when to query, and what the answers change."""

from itertools import count

import numpy as np

from farfield.aliases import Rows
from farfield.lod import visibility
from farfield.lod.camera import View
from farfield.lod.records import HIDDEN
from farfield.lod.visibility import NO_HORIZON, Horizon, Visibility
from farfield.render.engine import DrawJob, DrawStatistics, Engine, RecordedFrame
from farfield.render.occlusion_queries import SLOTS, OcclusionQueries
from farfield.vk.commands import FRAMES_IN_FLIGHT, Commands
from farfield.vk.memory import Image

_ATTEMPTS = count(1)


class OcclusionCulling:
    def __init__(self, engine: Engine, depth: Image) -> None:
        self.engine, self._visibility = engine, Visibility()
        ring = engine.ring if engine.settings.uses("occlusion") else []
        self._queries = {each: OcclusionQueries(engine.pipelines, depth) for each in ring}
        self._steady_frames = self._attempt = 0
        self._uncovered = False

    def applies(self, view: View) -> bool:
        return bool(self._queries) and not view.orthographic

    def begin(self, commands: Commands, view: View, *, streaming: bool) -> Horizon:
        """Take in earlier frames' answers. Returns how far the first round is to draw."""
        if streaming or not self.applies(view):
            self._uncovered = self.applies(view) and self._learn(commands)
            return NO_HORIZON
        for each in reversed(self.engine.ring):
            each.wait()
            self._learn(each)
        return self._visibility.first_horizon(self.engine.streamer.residency.table, view)

    def restart(self) -> None:
        """The depth buffer is cleared, so what was found hidden must be tested again."""
        self._attempt = next(_ATTEMPTS)

    def test_now(self, frame: RecordedFrame, view: View, choices: Rows) -> bool:
        """Query, and wait if the answers matter to this frame. True asks for another round."""
        tests = self._ask(frame, view, choices)
        if not (tests.waiting or tests.doubtful):
            return False
        asked = frame.commands
        asked.finish()
        frame.commands = self.engine.begin()
        return self._learn(asked) or tests.waiting or tests.doubtful > SLOTS

    def test_for_later(
        self, frame: RecordedFrame, job: DrawJob, choices: Rows, *, resting: bool
    ) -> None:
        """Query for two frames on. Meanwhile the device draws the culled nodes if any shows."""
        engine, commands = self.engine, frame.commands
        hidden, tests = choices[choices["role"] == HIDDEN], self._ask(frame, job.view, choices)
        untested = tests.choices["tested_row"][SLOTS : tests.doubtful]
        engine.streamer.residency.table.node_state["hidden"][untested] = 0
        if len(hidden):
            with self._queries[commands].if_uncovered(commands, min(tests.doubtful, SLOTS)):
                engine.draw(commands, job, hidden, DrawStatistics(), load="LOAD")
        steady = resting and frame.settled and not self._uncovered
        self._steady_frames = self._steady_frames + 1 if steady else 0
        frame.settled &= not len(hidden) or self._steady_frames > FRAMES_IN_FLIGHT

    def end(self, frame: RecordedFrame, view: View, choices: Rows, drawn: Rows) -> None:
        streamer = self.engine.streamer
        self._visibility.remember(view, drawn)
        visibility.forget_if_few(
            streamer.residency.table, choices, len(drawn), streamer.selector.frame
        )
        frame.hidden_nodes = int(np.count_nonzero(choices["role"] == HIDDEN))

    def destroy(self) -> None:
        for each in self._queries.values():
            each.destroy()

    def _ask(self, frame: RecordedFrame, view: View, choices: Rows) -> visibility.QueryList:
        table, number = self.engine.streamer.residency.table, self.engine.streamer.selector.frame
        tests = visibility.tests_for(table, choices, number, self._attempt)
        self._queries[frame.commands].ask(frame.commands, view, tests.choices)
        frame.queries += min(len(tests.choices), SLOTS)
        return tests

    def _learn(self, commands: Commands) -> bool:
        """Take in a finished submission's answers. True if they uncover a node."""
        rows, samples = self._queries[commands].answers()
        streamer = self.engine.streamer
        state, frame = streamer.residency.table.node_state, streamer.selector.frame
        return len(rows) > 0 and visibility.learn(state, rows, samples, frame, self._attempt)
