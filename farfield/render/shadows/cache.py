"""Draws shadow pages, and keeps them while the sun and the scene stand still."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import partial

import numpy as np

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.lod.records import ViewParameters
from farfield.lod.rows import joined
from farfield.lod.selector import Selected
from farfield.render.arena import Arena, ArenaFullError
from farfield.render.canvas import Canvas
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.shadows.pages import PageKey, SunGrid
from farfield.vk.commands import Commands
from farfield.vk.memory import DEPTH_TARGET, TEXTURE, Image

# In texels. The offsets in shadow.glsl make up for it.
CASTER_ERROR = 1.5
AT_A_TIME = 16
EMPTY = -1
"""The slot of a page in which nothing casts a shadow."""


class Quality(IntEnum):
    PROVISIONAL = 0
    """Drawn from coarser nodes, while finer ones load."""
    STREAMED = 1
    EXACT = 2
    """As any complete frame would draw it."""


@dataclass
class CachedPage:
    slot: int
    quality: Quality
    used: int = 0


class PageCache:
    def __init__(self, engine: Engine, side: int, capacity: int) -> None:
        self.engine, self.capacity = engine, capacity
        self.image = Image(
            engine.device, "D32_SFLOAT", (side, side), DEPTH_TARGET | TEXTURE, layers=capacity
        )
        self.pages: dict[PageKey, CachedPage] = {}
        self.drawn = 0
        """How many pages have been drawn in all."""
        self._at_a_time = min(AT_A_TIME, max(capacity // 8, 1))
        self._target = engine.rasteriser.page_target(self.image, self._at_a_time)
        self._free: list[int] = []
        self._blocks: dict[int, Rows] = {}
        self._use = 0

    def start_again(self, grid: SunGrid) -> None:
        self.grid = grid
        self.pages.clear()
        self._blocks.clear()
        self._free = list(range(self.capacity))[::-1]

    def hold(self, keys: Collection[PageKey]) -> list[PageKey]:
        """Keep these until the next call. Returns those that are absent or not exact."""
        self._use += 1
        lacking, exact = [], Quality.EXACT
        for key in keys:
            if page := self.pages.get(key):
                page.used = self._use
            if not page or page.quality is not exact:
                lacking.append(key)
        if len(self.pages) > 8 * self.capacity:  # empty ones take no slot
            self.pages = {
                key: page
                for key, page in self.pages.items()
                if page.slot != EMPTY or page.used == self._use
            }
        return lacking

    def select(self, key: PageKey, error: float = CASTER_ERROR, *, streaming: bool) -> Selected:
        """Occlusion plays no part here: what the eye cannot see still casts a shadow."""
        view = self.grid.view(key)
        wanted = ViewParameters(view, error, depth_only=True, shadow=True, streaming=streaming)
        return self.engine.streamer.select(wanted)

    def draw(
        self, commands: Commands, arena: Arena, keys: Sequence[PageKey], *, streaming: bool
    ) -> None:
        """Unless `streaming`, it waits for the casters, which may displace the view's own parts."""
        size, start = self._at_a_time, arena.used
        waiting = [keys[first : first + size] for first in range(0, len(keys), size)]
        while waiting:
            some = waiting.pop()
            # Before loading, which may overwrite what the pages before these were drawn from.
            if arena.used > start:
                arena.rewind(commands, start)
            selected = self._casters(some, streaming)
            try:
                if selected:
                    self._draw(commands, arena, dict(zip(some, selected, strict=True)), streaming)
                    continue
            except ArenaFullError:
                if len(some) == 1:
                    raise
            waiting += [some[: len(some) // 2], some[len(some) // 2 :]]

    def destroy(self) -> None:
        self.engine.forget_images()
        self._target.destroy()
        self.image.destroy()

    def _casters(self, keys: Sequence[PageKey], streaming: bool) -> list[Selected] | None:
        """None if the pools cannot hold them all. A single page is made coarser until it fits."""

        def select(error: float) -> list[Selected]:
            return [self.select(key, error, streaming=streaming) for key in keys]

        if streaming:
            return select(CASTER_ERROR)
        error, streamer = CASTER_ERROR, self.engine.streamer
        while (found := streamer.if_room(partial(select, error))) is None and len(keys) == 1:
            error *= 2
        return found

    def _draw(
        self, commands: Commands, arena: Arena, selected: dict[PageKey, Selected], streaming: bool
    ) -> None:
        engine, slots = self.engine, dict.fromkeys(selected, EMPTY)
        if filled := {key: each.choices for key, each in selected.items() if len(each.choices)}:
            views = [self.grid.view(key) for key in filled]
            blocks = joined([*map(self._block, filled, views)])
            engine.describe_clip_volume(blocks, np.array([view.eye for view in views]))
            self._target.describe(blocks)
            address = arena.address + arena.keep(blocks)
            canvas = Canvas(arena, views, address, engine.no_textures, None)
            numbers = np.arange(len(views)).repeat([*map(len, filled.values())])
            engine.draw(canvas, joined([*filled.values()]), DrawStatistics(), numbers)
            slots |= {key: self._slot_for(key) for key in filled}
            context = engine.context(commands, arena)
            self._target.draw(context, canvas.batches, [slots[key] for key in filled])
            self.drawn += len(filled)
        for key, each in selected.items():
            if (old := self.pages.get(key)) and old.slot not in (EMPTY, slots[key]):
                self._free.append(old.slot)
            streamed = Quality.STREAMED if each.complete else Quality.PROVISIONAL
            quality = streamed if streaming else Quality.EXACT
            self.pages[key] = CachedPage(slots[key], quality, self._use)

    def _block(self, key: PageKey, view: View) -> Rows:
        """Positions count from a page's own eye, so all of a level have the same."""
        if key.level not in self._blocks:
            self._blocks[key.level] = self.engine.page_block(view, CASTER_ERROR)
        return self._blocks[key.level]

    def _slot_for(self, key: PageKey) -> int:
        """Its own, a free one, or that of the page that has gone unused for longest."""
        if (own := self.pages.get(key)) and own.slot != EMPTY:
            return own.slot
        if not self._free:
            filled = (each for each, page in self.pages.items() if page.slot != EMPTY)
            oldest = min(filled, key=lambda each: self.pages[each].used)
            self._free.append(self.pages.pop(oldest).slot)
        self.pages[key] = CachedPage(self._free.pop(), Quality.PROVISIONAL, self._use)
        return self.pages[key].slot
