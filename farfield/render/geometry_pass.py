"""Draws a view's geometry at the threshold, leaving out what is occluded or an impostor."""

from dataclasses import dataclass, field
from functools import partial
from itertools import count

import numpy as np

from farfield.aliases import Rows
from farfield.lod import visibility
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import CHOICE, DRAW, HIDDEN, Sight
from farfield.lod.visibility import EVERYTHING, Horizon, Visibility
from farfield.render.engine import FRAMES_IN_FLIGHT, Engine, Job, Tally
from farfield.render.framebuffer import Picture
from farfield.render.impostors.draw import Impostors
from farfield.render.occlusion_queries import SLOTS, Queries
from farfield.render.shadows.draw import Casters, Shadows
from farfield.vk.commands import Commands

PREFETCH_FRAMES = 20
_ATTEMPTS = count(1)


@dataclass
class Painted:
    """A frame whose last commands are recorded, for the caller to add to and submit."""

    commands: Commands
    tally: Tally = field(default_factory=Tally)
    settled: bool = True
    """Whether painting the same view again would change nothing."""
    keyframe: bool = False
    exact_depth: bool = True
    """False for a sprite, which leaves the target's depth as it was."""
    hidden_nodes: int = 0
    queries: int = 0
    over_budget: bool = False
    """Of a picture in tiles: whether the budget coarsened any of them."""


class ExactDrawer:
    def __init__(self, engine: Engine, picture: Picture, shadows: Shadows | None) -> None:
        self.engine, self.picture, self.shadows = engine, picture, shadows
        target = picture.target
        self.impostors = Impostors(engine) if engine.settings.uses("impostors") else None
        self._queries: dict[Commands, Queries] = {}
        if engine.settings.uses("occlusion"):
            self._queries = {each: Queries(engine.pipelines, target.depth) for each in engine.ring}
        self._visibility = Visibility()
        self._steady_frames = self._attempt = 0

    def draw(self, painted: Painted, view: View, motion: Motion, *, streaming: bool) -> Rows:
        """Returns the choices that were drawn."""
        if self.impostors:
            self.impostors.plan(view, motion)
        job, choices = (self._stream if streaming else self._complete)(painted, view, motion)
        drawn: Rows = choices[choices["role"] == DRAW]
        self.picture.finish(painted.commands, job)
        self._visibility.remember(view, drawn)
        supply = self.engine.supply
        visibility.forget_if_few(supply.residency.table, choices, len(drawn), supply.selector.frame)
        if self.impostors:
            self.impostors.remember(choices, drawn)
        painted.hidden_nodes = int(np.count_nonzero(choices["role"] == HIDDEN))
        return drawn

    def destroy(self) -> None:
        for each in (*self._queries.values(), self.impostors):
            if each:
                each.destroy()

    def _select(self, view: View, horizon: Horizon, streaming: bool) -> tuple[Casters, Rows]:
        threshold = self.engine.settings.error
        casters = self.shadows.select(view, threshold, streaming=streaming) if self.shadows else []
        if self.impostors:
            self.impostors.select()
        sight = Sight(
            view,
            threshold,
            streaming=streaming,
            occlusion=self._occludes(view),
            horizon=horizon,
            impostors=self.impostors is not None,
        )
        return casters, self.engine.supply.select(sight).choices

    def _occludes(self, view: View) -> bool:
        return bool(self._queries) and not view.orthographic

    def _start(self, painted: Painted, job: Job, casters: Casters, drawn: Rows) -> None:
        self._attempt = next(_ATTEMPTS)
        if self.shadows:
            self.shadows.draw(painted.commands, casters)
        if self.impostors:
            self.impostors.refresh(painted.commands, painted.tally)
        self.engine.draw(painted.commands, job, drawn, painted.tally)
        if self.impostors:
            self.impostors.show(painted.commands, job, painted.tally)

    def _learn(self, commands: Commands) -> bool:
        """Take in a finished submission's answers. True if they uncover a node."""
        rows, samples = self._queries[commands].answers()
        supply = self.engine.supply
        state, frame = supply.residency.table.node_state, supply.selector.frame
        return len(rows) > 0 and visibility.learn(state, rows, samples, frame, self._attempt)

    def _complete(self, painted: Painted, view: View, _motion: Motion) -> tuple[Job, Rows]:
        """Draw what is believed visible, test the rest, and add what shows, until nothing does."""
        engine, supply = self.engine, self.engine.supply
        table, horizon = supply.residency.table, EVERYTHING
        if self._occludes(view):
            for commands in reversed(engine.ring):
                commands.wait()
                self._learn(commands)
            horizon = self._visibility.first_horizon(table, view)
        epoch, drawn = -1, np.zeros(0, CHOICE)
        while True:
            casters, choices = supply.complete(partial(self._select, view, horizon, False))
            wanted = choices[choices["role"] == DRAW]
            job = self.picture.job(view, engine.threshold)
            if epoch != supply.epoch:  # the first round, or the budget has changed the levels
                epoch, painted.tally = supply.epoch, Tally()
                self._start(painted, job, casters, wanted)
            elif len(added := wanted[~np.isin(wanted["row"], drawn["row"])]):
                engine.draw(painted.commands, job, added, painted.tally, load="LOAD")
            drawn = wanted
            if not self._occludes(view):
                return job, choices
            tests = self._ask(painted, view, choices)
            if not (tests.waiting or tests.doubtful):  # the answers can wait for the next frame
                return job, choices
            asked = painted.commands
            asked.finish()
            painted.commands = engine.begin()
            if not (self._learn(asked) or tests.waiting or tests.doubtful > SLOTS):
                return job, choices
            horizon = visibility.next_horizon(horizon, choices)

    def _stream(self, painted: Painted, view: View, motion: Motion) -> tuple[Job, Rows]:
        """Go by answers that are two frames old, and let the device fill what they miss."""
        engine, supply = self.engine, self.engine.supply
        table, commands = supply.residency.table, painted.commands
        uncovered = self._occludes(view) and self._learn(commands)

        def select() -> tuple[Casters, Rows]:
            selected = self._select(view, EVERYTHING, True)
            if not motion.resting:
                ahead, occlusion = motion.ahead(PREFETCH_FRAMES), self._occludes(view)
                threshold = engine.settings.error
                supply.select(
                    Sight(ahead, threshold, streaming=True, prefetch=True, occlusion=occlusion)
                )
            return selected

        (casters, choices), painted.settled = supply.available(select)
        drawn = choices[choices["role"] == DRAW]
        reached = float(drawn["error_pixels"].max(initial=engine.threshold))
        job = self.picture.job(view, reached)
        self._start(painted, job, casters, drawn)
        if not self._occludes(view):
            return job, choices
        hidden = choices[choices["role"] == HIDDEN]
        tests = self._ask(painted, view, choices)
        table.node_state["hidden"][tests.choices["tested_row"][SLOTS : tests.doubtful]] = 0
        if len(hidden):
            with self._queries[commands].if_uncovered(commands, min(tests.doubtful, SLOTS)):
                engine.draw(commands, job, hidden, Tally(), load="LOAD")
        steady = motion.resting and painted.settled and not uncovered
        self._steady_frames = self._steady_frames + 1 if steady else 0
        painted.settled &= not len(hidden) or self._steady_frames > FRAMES_IN_FLIGHT
        return job, choices

    def _ask(self, painted: Painted, view: View, choices: Rows) -> visibility.Tests:
        supply = self.engine.supply
        table, frame = supply.residency.table, supply.selector.frame
        tests = visibility.tests_for(table, choices, frame, self._attempt)
        self._queries[painted.commands].ask(painted.commands, view, tests.choices)
        painted.queries += min(len(tests.choices), SLOTS)
        return tests
