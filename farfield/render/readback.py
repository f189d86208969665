"""Reads frames back to the host: whole, or in tiles where the device or the budget is too small."""

from collections.abc import Iterator
from time import perf_counter
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.errors import CatalogError
from farfield.lod.camera import View
from farfield.render.compositor import Compositor
from farfield.render.engine import Engine, RecordedFrame
from farfield.vk.api import VK
from farfield.vk.commands import Commands, Slice
from farfield.vk.memory import Buffer

# Effects that look at neighbouring pixels reach no further than this.
TILE_MARGIN = 32
SAMPLE_BYTES, PIXEL_BYTES = 13, 12
LARGEST_TILE = 2048


class FramePixels(NamedTuple):
    recorded: RecordedFrame
    pixels: Bytes
    depth: Floats32 | None
    """At the pixels' centres. A sprite has none."""


class Readback:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        self.tile = tile_size(engine)
        self.copy_seconds = 0.0
        """Spent in the last frame on copying finished images out of the mapped buffer."""
        self.compositor = Compositor(engine, self.tile)
        width, height = self.compositor.main.size
        self._plane_bytes = 4 * width * height
        usage = VK.BUFFER_USAGE_TRANSFER_DST_BIT
        self._buffer = Buffer(engine.device, 2 * self._plane_bytes, usage, "read")

    def read_frame(self, view: View, *, streaming: bool) -> FramePixels:
        self.copy_seconds = 0.0
        if self.tile is None:
            return self._read_tile(view, streaming)
        width, height = view.size
        pixels = np.empty((height, width, 4), np.uint8)
        depth = np.empty((height, width), np.float32)
        first = None
        for tile, target, source in self._tiles(view):
            part = self._read_tile(tile, streaming=False)
            assert part.depth is not None
            pixels[target], depth[target] = part.pixels[source], part.depth[source]
            if first:
                first.statistics.add(part.recorded.statistics)
            first = first or part.recorded
            first.over_budget |= self.engine.streamer.selector.coarsening > 1
        assert first is not None
        return FramePixels(first, pixels, depth)

    def exact_depth(self, view: View) -> Floats32:
        commands = self.engine.begin()
        self.engine.start_frame(commands)
        self.compositor.depth_at_centres(commands, view)
        return self._depth(commands)

    def _read_tile(self, view: View, streaming: bool) -> FramePixels:
        recorded = self.compositor.paint(view, streaming=streaming)
        commands = recorded.commands
        commands.read_back(self.compositor.picture, Slice(self._buffer))
        depth = None
        if not recorded.exact_depth:
            commands.finish()
        else:
            if self.engine.settings.supersample > 1:
                commands.finish()
                commands = self.engine.begin()
                self.compositor.depth_at_centres(commands, view)
            depth = self._depth(commands)
        for failure in self.engine.streamer.residency.failures:
            raise CatalogError(failure)
        return FramePixels(recorded, self._plane(0), depth)

    def _depth(self, commands: Commands) -> Floats32:
        area = (0, 0, *self.compositor.main.size)
        commands.read_back(
            self.compositor.target.depth, Slice(self._buffer, self._plane_bytes), area
        )
        commands.finish()
        return self._plane(1).view(np.float32)[..., 0]

    def _plane(self, index: int) -> Bytes:
        start, (width, height) = perf_counter(), self.compositor.main.size
        plane: Bytes = self._buffer.read().reshape(2, height, width, 4)[index].copy()
        self.copy_seconds += perf_counter() - start
        return plane

    def _tiles(self, view: View) -> Iterator[tuple[View, tuple[slice, ...], tuple[slice, ...]]]:
        """Each tile's view, its place in the picture, and the part of it that goes there."""
        assert self.tile is not None
        columns, rows = (list(_spans(*pair)) for pair in zip(view.size, self.tile, strict=True))
        for top, first_row, end_row in rows:
            for left, first, end in columns:
                target = np.s_[first_row:end_row, first:end]
                source = np.s_[first_row - top : end_row - top, first - left : end - left]
                yield view.tile(left, top, *self.tile), target, source


def tile_size(engine: Engine) -> tuple[int, int] | None:
    """None where the picture is drawn whole."""
    settings = engine.settings
    (width, height), samples = settings.size, settings.supersample
    most_side = engine.device.limits.maxImageDimension2D // samples
    pixel_bytes = SAMPLE_BYTES * samples**2 + PIXEL_BYTES
    large = max(settings.sampled_size) > LARGEST_TILE
    if max(width, height) <= most_side and not (
        large and width * height * pixel_bytes > engine.budget / 2
    ):
        return None
    side = min(most_side, LARGEST_TILE, int((engine.budget / 4 / pixel_bytes) ** 0.5))
    side = max(side, 4 * TILE_MARGIN)
    return min(width, side), min(height, side)


def _spans(whole: int, tile: int) -> Iterator[tuple[int, int, int]]:
    """Along one side: where each tile starts, and the first and last pixel that are kept of it."""
    first = 0
    while first < whole:
        start = max(min(first - TILE_MARGIN, whole - tile), 0)
        end = whole if start + tile >= whole else start + tile - TILE_MARGIN
        yield start, first, end
        first = end
