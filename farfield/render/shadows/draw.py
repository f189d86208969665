"""Finds the shadow pages that a view's pixels need, and gives shading the table of them."""

import math
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np

from farfield.aliases import Floats
from farfield.render.engine import Engine
from farfield.render.shading import survey
from farfield.render.shadows.cache import EMPTY, PageCache, Quality
from farfield.render.shadows.pages import (
    FINEST,
    LEVELS,
    MOST_COARSENING,
    TABLE_SIDE,
    TEXEL_PIXELS,
    PageKey,
    SunGrid,
    table_entry,
)
from farfield.render.shadows.stand_ins import finest_cover, nearest_above
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands, Slice
from farfield.vk.memory import Buffer, most_layers

LEVEL_WORDS = TABLE_SIDE**2
MARK_BYTES = 4 * (LEVELS * LEVEL_WORDS + 1)
STREAMED_PAGES = {True: 12, False: 48}
"""How many a streamed frame draws, on a software driver and on a GPU."""


def page_layout(picture: tuple[int, int], most_bytes: int) -> tuple[int, int]:
    """The side of a page and how many are kept, in at most so many bytes, or 256 KB."""
    side = 256 if max(picture) > 1000 else 128 if max(picture) > 400 else 64
    while side > 64 and 4 * 96 * side**2 > most_bytes:
        side //= 2
    wanted = 96 + 12 * picture[0] * picture[1] // side**2
    return side, max(min(wanted, most_bytes // (4 * side**2), 2048), 16)


class Shadows:
    def __init__(self, engine: Engine, side: int, capacity: int) -> None:
        self.engine, device = engine, engine.device
        capacity = min(capacity, most_layers(device, "D32_SFLOAT", 4 * side**2))
        self.cache = PageCache(engine, side, capacity)
        self.settled = True
        """Whether the last view had all its pages."""
        self._marks, self._marks_read = (
            Buffer(device, MARK_BYTES),
            Buffer(device, MARK_BYTES, "read"),
        )
        self._made_for: object = None
        self._loading: list[PageKey] = []
        self._loaded: set[PageKey] = set()
        self._covered: list[PageKey] = []

    def renew(self) -> None:
        """In a streamed frame's selection: ask again for the casters that pages lack."""
        select = self.cache.select
        self._loaded = {key for key in self._loading if select(key, streaming=True).complete}

    def prepare(
        self,
        commands: Commands,
        buffer: VisibilityBuffer,
        *,
        streaming: bool = False,
        most_pages: int | None = None,
        focal: float | None = None,
    ) -> None:
        """Survey a buffer and draw the pages that it needs.

        Texels follow `focal`, by default the buffer's own. A streamed frame draws only so many
        pages, and coarser ones stand in for the rest.
        """
        self._follow_scene(buffer.view.exaggeration)
        self.settled = True
        size = TEXEL_PIXELS / (focal or buffer.view.focal * buffer.samples)
        if self.engine.light.direction[2] <= -0.01 or not self.engine.has_casters:
            survey(commands, buffer)
            return
        most = STREAMED_PAGES[self.engine.device.software] if most_pages is None else most_pages
        mark = partial(survey, commands, buffer)
        self._provide(commands, buffer, mark, size, most if streaming else None)

    def prepare_towards(
        self,
        commands: Commands,
        buffer: VisibilityBuffer,
        direction: Floats,
        mark: Callable[[Buffer], None],
        focal: float,
    ) -> None:
        """As `prepare`, for light from another direction, and the pages that `mark` asks for."""
        self._follow_scene(buffer.view.exaggeration, direction)
        self._provide(commands, buffer, mark, TEXEL_PIXELS / focal, None)

    def _provide(
        self,
        commands: Commands,
        buffer: VisibilityBuffer,
        mark: Callable[[Buffer], None],
        size: float,
        most: int | None,
    ) -> None:
        """With `most`, it streams, and draws only so many pages."""
        while (wanted := self._marked(commands, buffer, mark, size)) is None:
            size *= 2
        table = self._table_for(buffer, wanted, size, spare=1)
        drawn = _fitted(wanted, self.cache.capacity // (1 if most is None else 2))
        if most is not None:
            self._stream(commands, buffer, list(dict.fromkeys(drawn.values())), most)
        else:
            self._loading = []
            if missing := self.cache.hold(drawn.values()):
                self.cache.draw(commands, buffer.arena, _unique(missing), streaming=False)
        table(drawn)

    def cover(self, commands: Commands, low: Floats, high: Floats, texels: int) -> None:
        """Draw pages over a box, with about so many texels across it, for `use_cover`."""
        self._made_for = None
        self._follow_scene(1.0)
        first, last = self.cache.grid.extent(low, high)
        level = round(math.log2(max(float((last - first).max()), 1e-3) / texels)) - FINEST
        level = min(max(level, 0), LEVELS - 1)
        self._covered = list(self.cache.grid.covering(low, high, level))[: self.cache.capacity]
        self.cache.hold(self._covered)
        self.engine.arena.rewind(commands)
        self.cache.draw(commands, self.engine.arena, self._covered, streaming=False)

    def use_cover(self, commands: Commands, buffer: VisibilityBuffer) -> None:
        """In place of `prepare`. Those pages stay as they are, whatever is drawn now."""
        survey(commands, buffer)
        self._describe(buffer, 1.0, range(LEVELS))
        self._table_for(buffer, self._covered, 1.0, spare=0)({key: key for key in self._covered})

    def destroy(self) -> None:
        for each in self.cache, self._marks, self._marks_read:
            each.destroy()

    def _follow_scene(self, exaggeration: float, direction: Floats | None = None) -> None:
        engine = self.engine
        # Exaggerated heights under the sun are true heights under a lower one.
        sun = (engine.light.direction if direction is None else direction) / (1, 1, exaggeration)
        if (state := (sun.tobytes(), engine.content)) != self._made_for:
            self._made_for, self._loading = state, []
            side = self.cache.image.size[0]
            self.cache.start_again(SunGrid(sun, np.array(engine.scene.bounds), side))

    def _describe(self, buffer: VisibilityBuffer, size: float, levels: range) -> None:
        grid = self.cache.grid
        self._eye = grid.place(buffer.view.eye)
        grid.describe(buffer.block, buffer.view.eye)
        grid.describe_levels(buffer.block, size, levels)

    def _marked(
        self,
        commands: Commands,
        buffer: VisibilityBuffer,
        mark: Callable[[Buffer], None],
        size: float,
    ) -> list[PageKey] | None:
        """From near to far. None if two fell on one place of the table, as with a long lens."""
        self._describe(buffer, size, range(LEVELS))
        commands.clear(Slice(self._marks), MARK_BYTES)
        commands.order()
        mark(self._marks)
        commands.copy_to_buffer(self._marks, self._marks_read, [(0, 0, MARK_BYTES)])
        commands.order()
        commands.restart()
        marks = self._marks_read.read().view(np.uint32)
        # At the coarsest level only a sea or a floor reaches that far.
        if marks[-1] and size < 1e3:
            return None
        return self.cache.grid.marked(marks, self._eye)

    def _table_for(
        self, buffer: VisibilityBuffer, keys: list[PageKey], size: float, spare: int
    ) -> Callable[[dict[PageKey, PageKey]], None]:
        """Sets room aside, before drawing pages takes the rest. What it returns fills that in.

        Pixels beyond the keys' levels take the nearest: with `spare`, an empty one.
        """
        arena = buffer.arena
        if not keys:
            buffer.block["shadow"] = 0
            return lambda _: None
        levels = range(max(keys[0].level - spare, 0), min(keys[-1].level + 1 + spare, LEVELS))
        start = arena.keep(bytes(4 * LEVEL_WORDS * len(levels))) - levels.start * 4 * LEVEL_WORDS
        self.cache.grid.describe_levels(buffer.block, size, levels)
        buffer.block["page_table"] = arena.address + start

        def fill(drawn: dict[PageKey, PageKey]) -> None:
            pages, (across, down) = self.cache.pages, self._eye
            table, first = arena.buffer.bytes.data.cast("I"), start // 4
            for key, own in drawn.items():
                if own is key and (page := pages.get(key)):
                    entry = page.slot + 1  # which is 0 for an empty one
                elif (found := self._stand_in(key, own)) and pages[found].slot != EMPTY:
                    entry = table_entry(key, found, pages[found].slot)
                else:
                    continue
                level, column, row = key
                column, row = column - (across >> 16 + level), row - (down >> 16 + level)
                row = level * TABLE_SIDE + row % TABLE_SIDE
                table[first + row * TABLE_SIDE + column % TABLE_SIDE] = entry

        return fill

    def _stream(
        self, commands: Commands, buffer: VisibilityBuffer, keys: list[PageKey], most: int
    ) -> None:
        """First whatever gives every page a stand-in, and then the pages themselves."""
        cache, pages = self.cache, self.cache.pages
        later = [key for key in keys if key not in pages or key in self._loaded]
        first = finest_cover([key for key in later if key not in pages], pages, most)
        chosen = _unique([*first, *later])[:most]
        held = _unique([*self._shown(keys), *chosen])
        chosen = chosen[: max(cache.capacity - len(held) + len(chosen), 0)]
        cache.hold(held)
        cache.draw(commands, buffer.arena, chosen, streaming=True)
        self.settled = all(self._quality(key) >= Quality.STREAMED for key in keys)
        if most:  # a view that draws none leaves another's requests standing
            rough = (key for key in self._shown(keys) if self._quality(key) < Quality.STREAMED)
            self._loading, self._loaded = _unique(rough)[: 4 * most], set()

    def _shown(self, keys: list[PageKey]) -> list[PageKey]:
        pages = self.cache.pages
        return [*filter(None, (key if key in pages else nearest_above(key, pages) for key in keys))]

    def _quality(self, key: PageKey) -> int:
        page = self.cache.pages.get(key)
        return page.quality if page else -1

    def _stand_in(self, key: PageKey, own: PageKey) -> PageKey | None:
        """The page to draw with: its own, or else the nearest above that is there."""
        return nearest_above(own, self.cache.pages, MOST_COARSENING - (own.level - key.level))


def _unique(keys: Iterable[PageKey]) -> list[PageKey]:
    return list(dict.fromkeys(keys))


def _fitted(keys: list[PageKey], capacity: int) -> dict[PageKey, PageKey]:
    """For each page the one to draw: as fine as leaves no more than `capacity` in all."""
    if len(keys) <= capacity:
        return dict(zip(keys, keys, strict=True))
    for levels in range(1, MOST_COARSENING + 1):
        drawn = {key: key.above(levels) for key in keys}
        if len(set(drawn.values())) <= capacity:
            return drawn
    kept = set(_unique(drawn.values())[:capacity])
    return {key: own for key, own in drawn.items() if own in kept}
