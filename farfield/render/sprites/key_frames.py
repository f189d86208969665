"""Key frames for LOD-sprite: a small cache of them, and the next one, drawn ahead in slices."""

from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.lod.camera import NEAR, View
from farfield.lod.motion import Motion
from farfield.lod.records import ViewParameters
from farfield.render.engine import DrawJob, DrawStatistics, Engine
from farfield.render.framebuffer import Framebuffer
from farfield.render.sea import draw_sea
from farfield.render.shadows.draw import Casters, Shadows
from farfield.render.sprites.error import COARSE, ErrorProbes
from farfield.render.sprites.warp import SpriteWarp
from farfield.vk.commands import Commands, LoadOp
from farfield.vk.memory import Image

CACHED = 5  # one of which is being drawn
# A key frame is wider than the view by this share on each side, for turning.
MARGIN = 0.06
MAX_SLICES = 18
# How far past its first use a predicted key frame may lie, in frames: it serves on both sides.
LEADS = (48, 34, 24, 17, 12, 8, 5, 3, 0)
# Below this many frames of life, drawing every frame fine is faster.
SHORTEST_LIFE = 3
TEXEL_BYTES = 12

Effects = Callable[[Commands, Framebuffer, DrawJob], None]


@dataclass(eq=False)
class KeyFrame:
    picture: Framebuffer
    probes: ErrorProbes | None = None
    """Set once it is whole."""
    last_used: int = 0
    error_pixels: float = 0.0


@dataclass(eq=False)
class _PendingKeyFrame:
    key: KeyFrame
    view: View
    slices_left: int
    expected: ErrorProbes
    """Judges it by the points that were known when it was planned."""
    drawn: int = 0
    epoch: int = -1
    selected: tuple[Casters, Rows] | None = None


class LodSprites:
    def __init__(self, engine: Engine, shadows: Shadows | None, add_effects: Effects) -> None:
        self.engine, self._shadows, self._add_effects = engine, shadows, add_effects
        settings = engine.settings
        self._margins = tuple(round(MARGIN * side) for side in settings.size)
        width, height = (s + 2 * m for s, m in zip(settings.size, self._margins, strict=True))
        key_bytes = (TEXEL_BYTES * settings.supersample**2 + 4) * width * height
        self._keys = [
            KeyFrame(Framebuffer(engine, (width, height), settings.supersample))
            for _ in range(min(max(engine.budget // 6 // key_bytes, 2), CACHED))
        ]
        # Its errors are several pixels wide, so it needs no more than one sample for several.
        shrink = max(round(COARSE * settings.error / 4), 1)
        columns, rows = (-(-side // shrink) for side in settings.size)
        self._coarse = Framebuffer(engine, (columns, rows))
        self._warp = SpriteWarp(engine)
        self.coarseness = COARSE
        self._current: KeyFrame | None = None
        self._next: _PendingKeyFrame | None = None
        self._points = np.zeros((0, 3))
        self._revision = engine.revision

    def plan(self, view: View, motion: Motion) -> bool:
        """Choose this frame's key frame, or one to draw. False asks for an ordinary frame."""
        if self._revision != self.engine.revision:
            self._revision, self._current, self._next = self.engine.revision, None, None
            for key in self._keys:
                key.probes = None
        if motion.resting or view.orthographic:
            self._next = None
            return False
        self._current = self._best(view)
        if self._current is None:
            if self._next is None or not self._serves(self._next.expected, view):
                self._next = self._planned(view, 1)
                if not self._serves(self._next.expected, motion.ahead(SHORTEST_LIFE)):
                    self._next = None
                    return False
            self._next.slices_left = 1
        elif self._next:
            if not self._serves(self._next.expected, motion.ahead(self._next.slices_left)):
                self._next = None  # the camera has gone another way
        elif self._best(motion.ahead(MAX_SLICES + 2)) is None:
            self._next = self._successor(motion)
        if self._next:
            self._next.key.probes = None
        return True

    def select(self, view: View, *, streaming: bool) -> Rows | None:
        """The coarse nodes, or None if this frame's key frame cannot be drawn yet."""
        streamer, threshold = self.engine.streamer, self.engine.settings.error
        if coming := self._next:
            casters = self._shadows.select(coming.view, threshold) if self._shadows else []
            fine = streamer.select(ViewParameters(coming.view, threshold))
            coming.selected = (casters, fine.choices) if streamer.lacks_nothing else None
            if coming.selected is None and self._current is None:
                return None
        coarse = ViewParameters(view, threshold * self.coarseness, streaming=streaming)
        return streamer.select(coarse).choices

    def advance(self, commands: Commands, statistics: DrawStatistics) -> bool:
        """Draw the next slice of the coming key frame. True if that finished it."""
        engine, coming = self.engine, self._next
        if coming is None or coming.selected is None:
            return False
        casters, choices = coming.selected
        if coming.epoch != engine.streamer.epoch:
            coming.epoch, coming.drawn = engine.streamer.epoch, 0
        picture = coming.key.picture
        job = picture.job(coming.view, engine.threshold)
        if not coming.drawn and self._shadows:
            self._shadows.draw(commands, casters)
        coming.slices_left -= 1  # the last is for tone mapping, which costs as much as any
        end = len(choices)
        if coming.slices_left > 1 and coming.drawn < end:
            costs = np.cumsum(self._costs(coming.view, choices)[coming.drawn :])
            end = coming.drawn + int(np.searchsorted(costs, costs[-1] / coming.slices_left))
            end = max(end, coming.drawn + 1)
        load: LoadOp = "LOAD" if coming.drawn else "CLEAR"
        uncounted = DrawStatistics(statistics.counts)
        engine.draw(commands, job, choices[coming.drawn : end], uncounted, load=load)
        coming.drawn = end
        if coming.slices_left:
            return False
        self._add_effects(commands, picture, job)
        picture.tone_map(commands, coming.view)
        self.set_probes(choices)
        coming.key.probes = ErrorProbes(coming.view, self._points)
        coming.key.error_pixels = float(choices["error_pixels"].max(initial=0))
        coming.key.last_used = engine.streamer.selector.frame
        self._current, self._next = self._current or coming.key, None
        return True

    def set_probes(self, fine: Rows) -> None:
        """Take the centres of a fine selection as the points that later plans are judged by."""
        nodes = self.engine.streamer.residency.table.nodes.take(fine["row"])
        self._points = (nodes["low"] + nodes["high"]) / 2

    def key_frame(self) -> KeyFrame:
        assert self._current is not None
        self._current.last_used = self.engine.streamer.selector.frame
        return self._current

    def draw_coarse(
        self, commands: Commands, view: View, choices: Rows, statistics: DrawStatistics
    ) -> None:
        job = self._coarse.job(view, self.engine.threshold * COARSE)
        self.engine.draw(commands, job, choices, statistics)
        draw_sea(self.engine, commands, job)
        self._coarse.tone_map(commands, view)
        statistics.error_pixels = self.key_frame().error_pixels

    def project(self, commands: Commands, view: View, output: Image) -> None:
        """The key frame onto the coarse mesh."""
        key = self.key_frame()
        assert key.probes is not None
        sets = self._coarse.bindings, key.picture.bindings
        self._warp.draw(commands, view, key.probes.view, sets, output)

    def destroy(self) -> None:
        self._warp.destroy()
        self._coarse.destroy()
        for key in self._keys:
            key.picture.destroy()

    def _costs(self, view: View, choices: Rows) -> Floats:
        """Nodes have much the same number of triangles, but the near ones have most pixels."""
        nodes = self.engine.streamer.residency.table.nodes.take(choices["row"])
        sides, way = nodes["high"] - nodes["low"], (nodes["high"] + nodes["low"]) / 2 - view.eye
        distance = np.maximum(np.linalg.norm(way, axis=1), sides.max(axis=1) + NEAR)
        area = sides[:, 0] * sides[:, 1] * (np.abs(way[:, 2]) + sides[:, 2]) / distance**3
        costs: Floats = 1 / len(nodes) + area / (area.sum() or 1)
        return costs

    def _serves(self, probes: ErrorProbes | None, view: View) -> bool:
        return probes is not None and probes.error_ratio(view, self.engine.settings.error) <= 1

    def _best(self, view: View) -> KeyFrame | None:
        """The key frame in use while it serves, else the most recent one that does."""
        keys = sorted(self._keys, key=lambda key: (key is not self._current, -key.last_used))
        return next((key for key in keys if self._serves(key.probes, view)), None)

    def _successor(self, motion: Motion) -> _PendingKeyFrame | None:
        """As far ahead as still serves when the cached ones fail, and ready just before that."""

        def uncovered(frames: int) -> bool:
            if key := self._best(motion.ahead(frames)):
                key.last_used = self.engine.streamer.selector.frame  # so that it is not drawn over
            return key is None

        end = bisect_left(range(MAX_SLICES + 2), True, key=uncovered)
        slices = max(end - 2, 1)
        uses = motion.ahead(slices - 1), motion.ahead(end)
        plans = (self._planned(motion.ahead(slices + lead), slices) for lead in LEADS)
        return next((p for p in plans if all(self._serves(p.expected, v) for v in uses)), None)

    def _planned(self, view: View, slices: int) -> _PendingKeyFrame:
        (left, top), (width, height) = self._margins, view.size
        wide = view.cropped(-left, -top, width + 2 * left, height + 2 * top)
        spare = min((k for k in self._keys if k is not self._current), key=lambda k: k.last_used)
        return _PendingKeyFrame(spare, wide, slices, ErrorProbes(wide, self._points))
