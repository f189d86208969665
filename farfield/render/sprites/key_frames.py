"""Key frames for LOD-sprite: a small cache of them, and the next one, drawn ahead in slices."""

from bisect import bisect_left
from dataclasses import dataclass, replace

import numpy as np

from farfield.aliases import Floats, Rows
from farfield.lod.camera import NEAR, View
from farfield.lod.motion import Motion
from farfield.lod.records import ViewParameters
from farfield.render.arena import Arena
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.framebuffer import Framebuffer, PictureImages
from farfield.render.lighting import Lighting
from farfield.render.sea import draw_sea
from farfield.render.sprites.error import COARSE, ErrorProbes
from farfield.render.sprites.warp import SpriteWarp
from farfield.vk.commands import Commands
from farfield.vk.memory import Image

CACHED = 5  # one of which is being drawn
# A key frame is wider than the view by this share on each side, for turning.
MARGIN = 0.06
MAX_SLICES = 18
# How far past its first use a predicted key frame may lie, in frames: it serves on both sides.
LEADS = (48, 34, 24, 17, 12, 8, 5, 3, 0)
# Below this many frames of life, drawing every frame fine is faster.
SHORTEST_LIFE = 3
# How many shadow pages a streamed key frame may draw: it lasts for several frames.
KEY_PAGES = 32


@dataclass(eq=False)
class KeyFrame:
    picture: PictureImages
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
    tick: int = 0
    """That of its last slice's selection."""
    selected: Rows | None = None


class LodSprites:
    def __init__(self, engine: Engine, lighting: Lighting) -> None:
        self.engine, self._lighting = engine, lighting
        settings = engine.settings
        self._margins = tuple(round(MARGIN * side) for side in settings.size)
        width, height = (s + 2 * m for s, m in zip(settings.size, self._margins, strict=True))
        # The coming key frame's ids must outlast the frames that are drawn meanwhile.
        self._arena = Arena(engine.device, engine.arena.size)
        self._fine = Framebuffer(
            engine,
            (width, height),
            settings.supersample,
            ambient=lighting.ambient,
            arena=self._arena,
        )
        key_bytes = 4 * (settings.supersample**2 + 1) * width * height
        self._keys = [
            KeyFrame(PictureImages(engine, self._fine))
            for _ in range(min(max(engine.budget // 12 // key_bytes, 2), CACHED))
        ]
        # Its errors are several pixels wide, so it needs no more than one sample for several.
        shrink = max(round(COARSE * settings.error / 4), 1)
        columns, rows = (-(-side // shrink) for side in settings.size)
        self._coarse = Framebuffer(engine, (columns, rows))
        self._coarse_images = PictureImages(engine, self._coarse)
        self._warp = SpriteWarp(engine)
        self.coarseness = COARSE
        self._current: KeyFrame | None = None
        self._next: _PendingKeyFrame | None = None
        self._points = np.zeros((0, 3))
        self._revision = engine.revision

    def prepare(self, output: Image) -> None:
        """Make the pipelines of the warp."""
        self._warp.prepare((self._coarse_images.bindings, self._keys[0].picture.bindings), output)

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
            fine = streamer.select(ViewParameters(coming.view, threshold))
            coming.selected = fine.choices if fine.complete else None
            if coming.selected is None and self._current is None:
                return None
        if streaming and self._lighting.shadows:
            self._lighting.shadows.renew()
        coarse = ViewParameters(view, threshold * self.coarseness, streaming=streaming)
        return streamer.select(coarse).choices

    def advance(self, commands: Commands, statistics: DrawStatistics, *, streaming: bool) -> bool:
        """Draw the next slice of the coming key frame. True if that finished it."""
        engine, coming = self.engine, self._next
        if coming is None or coming.selected is None:
            return False
        choices, buffer, residency = coming.selected, self._fine.buffer, engine.streamer.residency
        if coming.epoch != engine.streamer.epoch or residency.newest_evicted >= coming.tick:
            coming.epoch, coming.drawn = engine.streamer.epoch, 0
        coming.tick, first = residency.tick, not coming.drawn
        if first:
            samples, shadowed = self._fine.supersample, self._lighting.shadows is not None
            buffer.begin(commands, coming.view, engine.threshold, samples, shadowed=shadowed)
        coming.slices_left -= 1  # the last is for shading, which costs as much as any
        end = len(choices)
        if coming.slices_left > 1 and coming.drawn < end:
            costs = np.cumsum(self._costs(coming.view, choices)[coming.drawn :])
            end = coming.drawn + int(np.searchsorted(costs, costs[-1] / coming.slices_left))
            end = max(end, coming.drawn + 1)
        uncounted = DrawStatistics(statistics.counts)
        with buffer.canvas(commands, uncounted) as canvas:
            engine.draw(canvas, choices[coming.drawn : end], uncounted, own=first)
            draw_sea(canvas, None if coming.slices_left else engine.settings.sea_level)
        coming.drawn = end
        if coming.slices_left:
            return False
        self._lighting.find_shadows(commands, buffer, streaming=streaming, most_pages=KEY_PAGES)
        if residency.newest_evicted >= coming.tick:  # casters have displaced its parts
            commands.restart()
            self._next = None
            return False
        self._lighting.develop(commands, self._fine)
        coming.key.picture.copy(commands, self._fine)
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
        """It has only those shadow pages that key frames have drawn."""
        engine, buffer, lighting = self.engine, self._coarse.buffer, self._lighting
        shrunk = replace(view, size=self._coarse.size)
        error = engine.threshold * COARSE * shrunk.focal / view.focal
        buffer.begin(commands, shrunk, error, shadowed=lighting.shadows is not None)
        with buffer.canvas(commands, statistics) as canvas:
            engine.draw(canvas, choices, statistics)
            draw_sea(canvas, engine.settings.sea_level)
        focal = view.focal * self._fine.supersample
        lighting.find_shadows(commands, buffer, streaming=True, most_pages=0, focal=focal)
        lighting.develop(commands, self._coarse)
        self._coarse_images.copy(commands, self._coarse)

    def project(
        self, commands: Commands, view: View, output: Image, statistics: DrawStatistics
    ) -> bool:
        """The key frame onto the coarse mesh. False if the one that was due could not be drawn."""
        if self._current is None:
            return False
        key = self.key_frame()
        assert key.probes is not None
        statistics.error_pixels = key.error_pixels
        sets = self._coarse_images.bindings, key.picture.bindings
        self._warp.draw(commands, view, key.probes.view, sets, output)
        return True

    def destroy(self) -> None:
        for each in self._warp, self._coarse, self._fine, self._arena, self._coarse_images:
            each.destroy()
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
