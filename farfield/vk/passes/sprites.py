"""Key frames for LOD-sprite: a small cache of them, and the next one, drawn ahead in slices."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.nodes import Rows
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import Sight
from farfield.lod.sprite_error import COARSE, Witnesses
from farfield.vk.commands import Commands
from farfield.vk.engine import Engine, Job, Tally, Target
from farfield.vk.memory import Sampling, Use
from farfield.vk.passes.shadows import Casters, Shadows
from farfield.vk.pipelines import Blend

CACHED = 4
# A key frame is wider than the view by this share on each side, for turning.
MARGIN = 0.06
SLICES = 8
# How far past its first use a predicted key frame may lie, in frames: it serves on both sides.
LEADS = (24, 12, 6, 3, 0)
# Below this many frames of life, drawing every frame fine is faster.
SHORTEST_LIFE = 3
TEXEL_BYTES = 12


@dataclass(eq=False)
class KeyFrame:
    target: Target
    witnesses: Witnesses | None = None
    """Set once it is whole."""
    last_used: int = 0
    error_pixels: float = 0.0


@dataclass(eq=False)
class _Unfinished:
    key: KeyFrame
    view: View
    slices_left: int
    expected: Witnesses
    """Judges it by the points that were known when it was planned."""
    drawn: int = 0
    epoch: int = -1
    selected: tuple[Casters, Rows] | None = None


class Sprites:
    def __init__(self, engine: Engine, shadows: Shadows | None) -> None:
        self.engine, self._shadows = engine, shadows
        settings = engine.settings
        self._margins = tuple(round(MARGIN * side) for side in settings.size)
        width, height = (
            (side + 2 * margin) * settings.supersample
            for side, margin in zip(settings.size, self._margins, strict=True)
        )
        count = min(max(engine.budget // 6 // (TEXEL_BYTES * width * height), 2), CACHED)
        self._keys = [
            KeyFrame(Target(engine.pipelines, (width, height), Sampling())) for _ in range(count)
        ]
        self._current: KeyFrame | None = None
        self._next: _Unfinished | None = None
        self._points = np.zeros((0, 3))
        self._revision = engine.revision

    def plan(self, view: View, motion: Motion) -> bool:
        """Choose this frame's key frame, or one to draw. False asks for an ordinary frame."""
        if self._revision != self.engine.revision:
            self._revision, self._current, self._next = self.engine.revision, None, None
            for key in self._keys:
                key.witnesses = None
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
        elif self._next is None and self._best(needed := motion.ahead(SLICES + 1)) is None:
            plans = (self._planned(motion.ahead(SLICES + lead), SLICES) for lead in LEADS)
            first_use = motion.ahead(SLICES - 2)
            self._next = next(
                (
                    p
                    for p in plans
                    if self._serves(p.expected, first_use) and self._serves(p.expected, needed)
                ),
                None,
            )
        if self._next:
            self._next.key.witnesses = None
        return True

    def select(self, view: View, *, streaming: bool) -> Rows | None:
        """The coarse nodes, or None if this frame's key frame cannot be drawn yet."""
        supply, threshold = self.engine.supply, self.engine.settings.error
        if coming := self._next:
            casters = self._shadows.select(coming.view, threshold) if self._shadows else []
            fine = supply.select(Sight(coming.view, threshold))
            coming.selected = (casters, fine.choices) if supply.lacks_nothing else None
            if coming.selected is None and self._current is None:
                return None
        return supply.select(Sight(view, threshold * COARSE, streaming=streaming)).choices

    def advance(self, commands: Commands, tally: Tally) -> bool:
        """Draw the next slice of the coming key frame. True if that finished it."""
        engine, coming = self.engine, self._next
        if coming is None or coming.selected is None:
            return False
        casters, choices = coming.selected
        if coming.epoch != engine.supply.epoch:
            coming.epoch, coming.drawn = engine.supply.epoch, 0
        target = coming.key.target
        job = Job(coming.view, target.radiance, target.depth, engine.threshold)
        if not coming.drawn and self._shadows:
            self._shadows.draw(commands, casters)
        end = coming.drawn + -(-(len(choices) - coming.drawn) // coming.slices_left)
        load = "LOAD" if coming.drawn else "CLEAR"
        engine.draw(
            commands, job, choices[coming.drawn : end], Tally(counts=tally.counts), load=load
        )
        coming.drawn, coming.slices_left = end, coming.slices_left - 1
        if coming.slices_left:
            return False
        engine.finish(commands, job, target)
        self._mark_coverage(commands, coming)
        self.witness(choices)
        coming.key.witnesses = Witnesses(coming.view, self._points)
        coming.key.error_pixels = float(choices["error_pixels"].max(initial=0))
        coming.key.last_used = engine.supply.selector.frame
        self._current, self._next = self._current or coming.key, None
        return True

    def witness(self, fine: Rows) -> None:
        """Take the centres of a fine selection as the points that later plans are judged by."""
        nodes = self.engine.supply.residency.table.nodes.take(fine["row"])
        self._points = (nodes["low"] + nodes["high"]) / 2

    def key_frame(self) -> KeyFrame:
        assert self._current is not None
        self._current.last_used = self.engine.supply.selector.frame
        return self._current

    def warp(self, view: View) -> NDArray[np.float32]:
        """The push constants of sprites.frag."""
        key, settings = self.key_frame(), self.engine.settings
        assert key.witnesses is not None
        own, (width, height) = key.witnesses.view, settings.sampled_size
        shift = np.eye(4)
        shift[:3, 3] = view.eye - own.eye
        from_pixels = np.array(
            [[2 / width, 0, -1, 0], [0, 2 / height, -1, 0], [0, 0, 0, 1], [0, 0, 1, 0]]
        )
        half_width, half_height = np.array(key.target.size) / 2
        to_texels = np.array(
            [[half_width, 0, 0, half_width], [0, half_height, 0, half_height], [0, 0, 0, 1]]
        )
        values = np.zeros((5, 4), np.float32)
        values[:4, :3] = (to_texels @ own.matrix @ shift @ view.inverse @ from_pixels).T
        values[:2, 3] = np.array([1.0, COARSE]) * settings.error * settings.supersample
        values[4] = *key.target.size, width, height
        return values

    def destroy(self) -> None:
        for key in self._keys:
            key.target.destroy()

    def _serves(self, witnesses: Witnesses | None, view: View) -> bool:
        return witnesses is not None and witnesses.strain(view, self.engine.settings.error) <= 1

    def _best(self, view: View) -> KeyFrame | None:
        """The key frame in use while it serves, else the most recent one that does."""
        keys = sorted(self._keys, key=lambda key: (key is not self._current, -key.last_used))
        return next((key for key in keys if self._serves(key.witnesses, view)), None)

    def _planned(self, view: View, slices: int) -> _Unfinished:
        (left, top), (width, height) = self._margins, view.size
        wide = view.cropped(-left, -top, width + 2 * left, height + 2 * top)
        spare = min((k for k in self._keys if k is not self._current), key=lambda k: k.last_used)
        return _Unfinished(spare, wide, slices, Witnesses(wide, self._points))

    def _mark_coverage(self, commands: Commands, coming: _Unfinished) -> None:
        target = coming.key.target
        commands.use((target.depth, Use.SAMPLED))
        with self.engine.canvas(
            commands, Job(coming.view, target.radiance, None), load="LOAD"
        ) as canvas:
            canvas.sets.append(target.bindings)
            canvas.cover("sprites_cover.frag", blend=Blend("ZERO", "ONE", alpha=("ONE", "ZERO")))
            canvas.fill()
