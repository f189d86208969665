"""Reads frames back to the host: whole, or in tiles where the device or the budget is too small."""

from collections.abc import Callable, Iterator
from itertools import product
from time import perf_counter
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32, Json
from farfield.errors import CatalogError
from farfield.lod.camera import View
from farfield.render.compositor import Compositor
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.host_memory import require_memory
from farfield.render.picture_files import AddRows, PictureFiles
from farfield.render.visibility.planes import SAMPLE_BYTES
from farfield.vk.commands import Commands, Slice
from farfield.vk.memory import Buffer, largest_allocation

# Effects that look at neighbouring pixels reach no further than this.
TILE_MARGIN = 32
PIXEL_BYTES = 12
ATTACHMENT_BYTES = 12
"""For each sample, where the device's own rasteriser draws."""
LARGEST_TILE = 2048
FRAME_BYTES = 8
"""For each pixel that is read back: its colour and its depth."""

Region = tuple[slice, slice]
KeepTile = Callable[[Region, Bytes, Floats32], None]
OnTile = Callable[[int, int], None]
"""Takes the number of tiles that are done, and of all."""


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
        """Spent in the last frame on copying finished images out, and on writing them."""
        self.compositor = Compositor(engine, self.tile)
        main = self.compositor.main
        self._plane_bytes = 4 * main.stride * main.size[1]
        self._buffer = Buffer(engine.device, 2 * self._plane_bytes, "read")

    def read_frame(self, view: View, on_tile: OnTile, *, streaming: bool) -> FramePixels:
        """The whole picture in memory. One in tiles is always complete."""
        width, height = view.size
        require_memory(
            FRAME_BYTES * width * height,
            f"a frame of {width}x{height}",
            "`Renderer.render_to` streams it to a file",
        )
        self.copy_seconds = 0.0
        if self.tile is None:
            return self._read_tile(view, True) if streaming else self._read_complete(view)
        pixels = np.empty((height, width, 4), np.uint8)
        depth = np.empty((height, width), np.float32)

        def keep(target: Region, part: Bytes, part_depth: Floats32) -> None:
            pixels[target], depth[target] = part, part_depth

        return FramePixels(self._read_tiles(view, keep, on_tile), pixels, depth)

    def write_frame(self, view: View, files: PictureFiles, on_tile: OnTile) -> RecordedFrame:
        """A complete picture into files, with only one row of its tiles in memory."""
        width, band_rows = view.size[0], (self.tile or view.size)[1]
        band_bytes = (3 + 4 * files.needs_depth if self.tile else FRAME_BYTES) * width * band_rows
        self.copy_seconds = 0.0
        with files.writing(self.legend, beside=band_bytes) as add:
            if self.tile is None:
                recorded, pixels, depth = self._read_complete(view)
                if depth is None and files.needs_depth:
                    depth = self.exact_depth(view)
                finished = perf_counter()
                add(pixels, depth)
            else:
                recorded = self._read_tiles(view, self._in_bands(view, add, files), on_tile)
                finished = perf_counter()
        self.copy_seconds += perf_counter() - finished
        return recorded

    def exact_depth(self, view: View) -> Floats32:
        def draw() -> Floats32:
            commands = self.engine.begin()
            self.engine.start_frame()
            self.compositor.draw_at_centres(commands, view)
            return self._depth(commands)

        return self.engine.repeatably(draw)

    def legend(self) -> Json | None:
        """That of the last frame."""
        return next(filter(None, self.engine.legends()), None)

    def destroy(self) -> None:
        self.compositor.destroy()
        self._buffer.destroy()

    def _in_bands(self, view: View, add: AddRows, files: PictureFiles) -> KeepTile:
        """Gathers each row of tiles, and hands it on."""
        width, rows = view.size[0], self.compositor.main.size[1]
        color = np.empty((rows, width, 3), np.uint8)
        depth = np.empty((rows, width), np.float32) if files.needs_depth else None

        def keep(target: Region, part: Bytes, part_depth: Floats32) -> None:
            start, rows, columns = perf_counter(), len(part), target[1]
            color[:rows, columns] = part[..., :3]
            if depth is not None:
                depth[:rows, columns] = part_depth
            if columns.stop == width:
                add(color[:rows], None if depth is None else depth[:rows])
            self.copy_seconds += perf_counter() - start

        return keep

    def _read_tiles(self, view: View, keep: KeepTile, on_tile: OnTile) -> RecordedFrame:
        assert self.tile is not None
        columns, rows = (list(_spans(*pair)) for pair in zip(view.size, self.tile, strict=True))
        total, whole = len(rows) * len(columns), None
        on_tile(0, total)
        for done, (down, across) in enumerate(product(rows, columns), 1):
            tile = view.tile(across.start, down.start, *self.tile)
            recorded, pixels, depth = self._read_complete(tile)
            assert depth is not None
            kept = down.in_tile, across.in_tile
            keep((down.in_picture, across.in_picture), pixels[kept], depth[kept])
            if whole:
                whole.statistics.add(recorded.statistics)
            whole = whole or recorded
            whole.over_budget |= self.engine.streamer.selector.coarsening > 1
            on_tile(done, total)
        assert whole is not None
        return whole

    def _read_complete(self, view: View) -> FramePixels:
        return self.engine.repeatably(lambda: self._read_tile(view, False))

    def _read_tile(self, view: View, streaming: bool) -> FramePixels:
        recorded = self.compositor.paint(view, streaming=streaming)
        commands = recorded.commands
        if picture := self.compositor.picture:
            commands.read_back(picture, Slice(self._buffer), stride=self.compositor.main.stride)
        else:
            self._copy(commands, self.compositor.main.pixels, 0)
        depth = None
        if not recorded.exact_depth:
            commands.finish()
        else:
            if self.engine.settings.supersample > 1:
                commands.restart()
                self.compositor.draw_at_centres(commands, view)
            depth = self._depth(commands)
        for failure in self.engine.streamer.residency.failures:
            raise CatalogError(failure)
        return FramePixels(recorded, self._plane(0), depth)

    def _depth(self, commands: Commands) -> Floats32:
        self._copy(commands, self.compositor.buffer.planes["depth"], 1)
        commands.finish()
        return self._plane(1).view(np.float32)[..., 0]

    def _copy(self, commands: Commands, source: Slice, plane: int) -> None:
        region = source.offset, plane * self._plane_bytes, self._plane_bytes
        commands.copy_to_buffer(source.buffer, self._buffer, [region])
        commands.order()

    def _plane(self, index: int) -> Bytes:
        start, (width, height) = perf_counter(), self.compositor.main.size
        plane: Bytes = self._buffer.read().reshape(2, height, -1, 4)[index, :, :width].copy()
        self.copy_seconds += perf_counter() - start
        return plane


def tile_size(engine: Engine) -> tuple[int, int] | None:
    """None where the picture is drawn whole."""
    settings, device = engine.settings, engine.device
    (width, height), samples = settings.size, settings.supersample
    most_side = device.limits.maxImageDimension2D // samples
    # Half of the limit leaves room for padding, and for a sprite's wider key frames.
    most_pixels = largest_allocation(device) // 2 // (SAMPLE_BYTES * samples**2)
    sample_bytes = SAMPLE_BYTES + ATTACHMENT_BYTES * (engine.rasteriser_name == "indirect")
    pixel_bytes = sample_bytes * samples**2 + PIXEL_BYTES
    large = max(settings.sampled_size) > LARGEST_TILE
    possible = max(width, height) <= most_side and width * height <= most_pixels
    if possible and not (large and width * height * pixel_bytes > engine.budget / 2):
        return None
    side = min(
        most_side, LARGEST_TILE, int(min(engine.budget / 4 / pixel_bytes, most_pixels) ** 0.5)
    )
    side = max(side, 4 * TILE_MARGIN)
    return min(width, side), min(height, side)


class _Span(NamedTuple):
    """A tile along one side: where it starts, and the pixels that are kept of it."""

    start: int
    in_picture: slice
    in_tile: slice


def _spans(whole: int, tile: int) -> Iterator[_Span]:
    first = 0
    while first < whole:
        start = max(min(first - TILE_MARGIN, whole - tile), 0)
        end = whole if start + tile >= whole else start + tile - TILE_MARGIN
        yield _Span(start, slice(first, end), slice(first - start, end - start))
        first = end
