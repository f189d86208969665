"""Reads frames back to the host: whole, or in tiles where the device or the budget is too small."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from time import perf_counter
from typing import NamedTuple, cast

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.catalog.layout import picture_scale
from farfield.errors import CatalogError
from farfield.kinds import kind_of
from farfield.layout.sheet import Sheet
from farfield.lod.camera import View
from farfield.lod.records import ViewParameters
from farfield.render import pixel_arrays
from farfield.render.annotator import ReadDepth
from farfield.render.compositor import Compositor, DrawnNodes
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.host_memory import require_memory
from farfield.render.in_flight import FrameInFlight, HostPlanes
from farfield.render.layouts import PACKED_NORMAL
from farfield.render.picture_files import AddRows, PictureFiles
from farfield.render.picture_tiles import Region, tile_size, tiles_of
from farfield.render.pixel_arrays import SKY, Surfaces, Words
from farfield.render.sea import SEA_LAYER
from farfield.render.shading import shade, survey
from farfield.render.transparency import straight
from farfield.render.visibility.planes import plane_bytes
from farfield.vk.commands import Commands, Slice
from farfield.vk.memory import Buffer

PREVIEW_SCALE = 1.5
FRAME_BYTES = 8
"""For each pixel that is read back: its colour and its depth."""

KeepTile = Callable[[Region, Bytes, Floats32], None]
OnTile = Callable[[int, int], None]
"""Takes the number of tiles that are done, and of all."""


class FramePixels(NamedTuple):
    recorded: RecordedFrame
    pixels: Bytes
    """Red, green and blue; and a straight alpha, if the background is transparent."""
    depth: Floats32 | None
    """At the pixels' centres. A reused frame has none."""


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
        self._flight_plane = Slice(self._buffer)
        self.wants_normals = False
        """Once normals have been read, later frames write theirs as they are shaded."""
        self._with_normals: DrawnNodes | None = None
        self._surface_buffer: Buffer | None = None
        """For the normals and the ids of a frame in flight."""
        self.in_flight: FrameInFlight | None = None
        sea = ["sea"] * (engine.settings.sea_level is not None)
        self.layer_names = [*engine.scene.manifest.representations, *sea]
        """What `Surfaces.layer` counts."""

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
        pixels = np.empty((height, width, 3 + self.engine.transparent), np.uint8)
        depth = np.empty((height, width), np.float32)

        def keep(target: Region, part: Bytes, part_depth: Floats32) -> None:
            pixels[target], depth[target] = part, part_depth

        return FramePixels(self._read_tiles(view, keep, on_tile), pixels, depth)

    def submit_frame(self, view: View, *, streaming: bool) -> tuple[RecordedFrame, FrameInFlight]:
        """Start a picture that needs no tiles, and meanwhile collect the one before it."""
        paint, main = partial(self._paint, view, streaming), self.compositor.main
        self.copy_seconds = 0.0
        if self.in_flight and self.in_flight.has_both_planes:
            self.collect()
        recorded = paint() if streaming else self.engine.repeatably(paint)
        for failure in self.engine.streamer.residency.failures:
            raise CatalogError(failure)
        # A flight has no use for depth, so its frames take the two planes in turn.
        self._flight_plane = Slice(self._buffer, self._plane_bytes - self._flight_plane.offset)
        commands, plane = recorded.commands, self._flight_plane
        if picture := self.compositor.picture:
            commands.read_back(picture, plane, stride=main.stride)
        else:
            self._copy(commands, self.compositor.pixels, plane)
            commands.order()
        transparent = self.engine.transparent
        frame = FrameInFlight(commands, lambda: HostPlanes(self._colors(plane, transparent)))
        self.collect()
        self.in_flight = frame
        return recorded, frame

    def submit_still(self, view: View, *, surfaces: bool) -> tuple[RecordedFrame, FrameInFlight]:
        """Likewise, a complete one with its depth; and its `surfaces`, if the budget has room."""
        engine, compositor, self.copy_seconds = self.engine, self.compositor, 0.0
        if surfaces and not self._surface_buffer and self._has_room(3):
            self._surface_buffer = Buffer(engine.device, 3 * self._plane_bytes, "read")
        extra, transparent = self._surface_buffer if surfaces else None, engine.transparent
        recorded = engine.repeatably(partial(self._paint, view, False))
        for failure in engine.streamer.residency.failures:
            raise CatalogError(failure)
        self.collect()  # it has the same planes
        commands, buffer = recorded.commands, compositor.buffer
        color, depth = Slice(self._buffer), Slice(self._buffer, self._plane_bytes)
        if picture := compositor.picture:
            commands.read_back(picture, color, stride=compositor.main.stride)
        else:
            self._copy(commands, compositor.pixels, color)
        commands.order()
        if engine.settings.supersample > 1 or not recorded.exact_depth:
            commands.restart()
            compositor.draw_at_centres(commands, view)
        self._copy(commands, buffer.planes["depth"], depth)
        if extra:
            normals, by_material = self._normals(commands, self._has_normals), self._by_material()
            self._copy(commands, normals, Slice(extra))
            self._copy(commands, buffer.planes["ids"], Slice(extra, self._plane_bytes), 2)
        commands.order()

        def read() -> HostPlanes:
            planes = HostPlanes(self._colors(color, transparent), own := self._depth_of(depth))
            if not extra:
                return planes
            ids, packed = self._rows(Slice(extra, self._plane_bytes), 2), self._rows(Slice(extra))
            layers = pixel_arrays.layers(ids, own > 0, by_material)
            return planes._replace(surfaces=Surfaces(layers, packed[:, : own.shape[1]].copy()))

        self.in_flight = FrameInFlight(commands, read, both_planes=True)
        return recorded, self.in_flight

    def collect(self) -> None:
        """Wait for the frame in flight, if there is one, and copy its planes out."""
        frame, self.in_flight = self.in_flight, None
        if frame:
            frame.collect()

    def write_frame(
        self,
        view: View,
        files: PictureFiles,
        on_tile: OnTile,
        lay_out: Callable[[ReadDepth], Sheet],
    ) -> RecordedFrame:
        """A complete picture into files, with only one row of its tiles in memory."""
        width, band_rows = view.size[0], (self.tile or view.size)[1]
        band_bytes = (3 + 4 * files.needs_depth if self.tile else FRAME_BYTES) * width * band_rows
        self.copy_seconds = 0.0
        depth: Floats32 | None = None
        sheet = cache(lambda: lay_out(lambda: cast(Floats32, depth)))
        with files.writing(sheet, beside=band_bytes, transparent=self.engine.transparent) as add:
            if self.tile is None:
                recorded, pixels, depth = self._read_complete(view)
                if depth is None and (files.needs_depth or self.engine.has_labels):
                    depth = self.exact_depth(view)
                finished = perf_counter()
                add(pixels, depth)
            else:
                depth = self._preview_depth(view) if self.engine.has_labels else None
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

    def reused_depth(self) -> Floats32:
        """Of a frame that has just been made of earlier ones, in a scene with labels."""
        assert self.compositor.sprite is not None
        return self._depth(self.engine.begin(), self.compositor.sprite.depth)

    def _preview_depth(self, view: View) -> Floats32:
        """Of a poster, with fewer pixels. Its labels are placed before its first row is written."""
        assert self.tile is not None
        shrink = max(picture_scale(view.size) / PREVIEW_SCALE, 1.0)
        width, height = (math.ceil(side / shrink) for side in view.size)
        size = max(width, self.tile[0]), max(height, self.tile[1])
        padded = replace(view, size=(width, height)).cropped(0, 0, *size)
        # Markers would keep the poster's size in pixels, and hide their own labels.
        solid = [each.declaration.shows != "marks" for each in self.engine.passes]
        return self._depth_of_layers(padded, solid)[:height, :width].copy()

    def ground_depth(self, view: View, rows: slice) -> Floats32:
        """Of only the layers that are ground."""
        ground = [bool(kind_of(each.declaration).ground_height) for each in self.engine.passes]
        if self.tile:
            return self._depth_of_layers(view, ground)[rows]
        band = view.tile(0, rows.start, view.size[0], rows.stop - rows.start)
        return self._depth_of_layers(band, ground)[: band.size[1]]

    def _depth_of_layers(self, view: View, taken: list[bool]) -> Floats32:
        engine, layers = self.engine, np.array(taken)

        def draw(part: View) -> Floats32:
            commands, streamer = engine.begin(), engine.streamer
            engine.start_frame()
            wanted = ViewParameters(part, engine.settings.error)
            choices = streamer.complete(lambda: streamer.select(wanted).choices)
            choices = choices.compress(layers[choices["layer"]])
            drawn = DrawnNodes(choices, engine.threshold, streamer.residency.tick)
            self.compositor.draw_at_centres(commands, part, drawn=drawn)
            return self._depth(commands)

        if self.tile is None:
            return engine.repeatably(partial(draw, view))
        whole = np.empty(view.size[::-1], np.float32)
        for tile, target, kept in tiles_of(view, self.tile):
            whole[target] = engine.repeatably(partial(draw, tile))[kept]
        return whole

    def held_surfaces(self) -> Surfaces:
        """Of the frame that the visibility buffer still holds."""
        commands, buffer = self.engine.begin(), self.compositor.buffer
        if self._has_normals:
            return self._surfaces(commands, shaded=True)
        buffer.resume(commands)
        return self._surfaces(commands)

    def surfaces(self, view: View, drawn: DrawnNodes | None) -> Surfaces:
        """Draw them anew: from these nodes, or from those of a complete frame."""

        def draw(part: View) -> Surfaces:
            commands = self.engine.begin()
            self.engine.start_frame()
            self.compositor.draw_at_centres(commands, part, drawn=drawn)
            return self._surfaces(commands)

        if self.tile is None:
            return draw(view) if drawn else self.engine.repeatably(partial(draw, view))
        shape = view.size[::-1]
        whole = Surfaces(np.empty(shape, np.int16), np.empty(shape, np.uint32))
        for tile, target, kept in tiles_of(view, self.tile):
            layer, normal = self.engine.repeatably(partial(draw, tile))
            whole.layer[target], whole.packed_normal[target] = layer[kept], normal[kept]
        return whole

    def destroy(self) -> None:
        self.compositor.destroy()
        self._buffer.destroy()
        if self._surface_buffer:
            self._surface_buffer.destroy()

    def _in_bands(self, view: View, add: AddRows, files: PictureFiles) -> KeepTile:
        """Gathers each row of tiles, and hands it on."""
        width, rows = view.size[0], self.compositor.main.size[1]
        color = np.empty((rows, width, 3 + self.engine.transparent), np.uint8)
        depth = np.empty((rows, width), np.float32) if files.needs_depth else None

        def keep(target: Region, part: Bytes, part_depth: Floats32) -> None:
            start, rows, columns = perf_counter(), len(part), target[1]
            color[:rows, columns] = part
            if depth is not None:
                depth[:rows, columns] = part_depth
            if columns.stop == width:
                add(color[:rows], None if depth is None else depth[:rows])
            self.copy_seconds += perf_counter() - start

        return keep

    def _read_tiles(self, view: View, keep: KeepTile, on_tile: OnTile) -> RecordedFrame:
        assert self.tile is not None
        tiles, whole = tiles_of(view, self.tile), None
        on_tile(0, total := len(tiles))
        for done, (tile, target, kept) in enumerate(tiles, 1):
            recorded, pixels, depth = self._read_complete(tile)
            assert depth is not None
            keep(target, pixels[kept], depth[kept])
            if whole:
                whole.statistics.add(recorded.statistics)
            whole = whole or recorded
            whole.over_budget |= self.engine.streamer.selector.coarsening > 1
            on_tile(done, total)
        assert whole is not None
        return whole

    def _read_complete(self, view: View) -> FramePixels:
        return self.engine.repeatably(lambda: self._read_tile(view, False))

    def _paint(self, view: View, streaming: bool) -> RecordedFrame:
        compositor, engine, lighting = self.compositor, self.engine, self.compositor.lighting
        if self.wants_normals and not lighting.normals and self._has_room(1):
            size = plane_bytes(compositor.buffer.planes.capacity)["picture"]
            lighting.normals = Buffer(
                engine.device, size, "read" if engine.device.software else None
            )
        self._with_normals = None
        recorded = (
            compositor.paint(view, streaming=True) if streaming else compositor.paint_finished(view)
        )
        self._with_normals = compositor.drawn if lighting.normals else None
        return recorded

    @property
    def _has_normals(self) -> bool:
        """Of what the visibility buffer holds."""
        return self._with_normals is not None and self._with_normals is self.compositor.drawn

    def _has_room(self, planes: int) -> bool:
        room = self.engine.budget - self.engine.streamer.reserved_bytes
        return room > (planes + 1) * self._plane_bytes

    def _read_tile(self, view: View, streaming: bool) -> FramePixels:
        recorded, main = self._paint(view, streaming), self.compositor.main
        commands = recorded.commands
        if picture := self.compositor.picture:
            commands.read_back(picture, pixels := Slice(self._buffer), stride=main.stride)
        else:
            pixels = self._staged(commands, self.compositor.pixels, 0)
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
        return FramePixels(recorded, self._colors(pixels, self.engine.transparent), depth)

    def _colors(self, plane: Slice, transparent: bool) -> Bytes:
        start, rows, width = perf_counter(), self._rows(plane), self.compositor.main.size[0]
        if transparent:
            color = straight(rows.view(np.uint8).reshape(len(rows), -1, 4)[:, :width])
        else:
            color = pixel_arrays.colors(rows, width)
        self.copy_seconds += perf_counter() - start
        return color

    def _depth(self, commands: Commands, source: Slice | None = None) -> Floats32:
        plane = self._staged(commands, source or self.compositor.buffer.planes["depth"], 1)
        commands.finish()
        return self._depth_of(plane)

    def _depth_of(self, plane: Slice) -> Floats32:
        start = perf_counter()
        depth = self._rows(plane).view(np.float32)[:, : self.compositor.main.size[0]].copy()
        self.copy_seconds += perf_counter() - start
        return depth

    def _surfaces(self, commands: Commands, *, shaded: bool = False) -> Surfaces:
        buffer, width = self.compositor.buffer, self.compositor.main.size[0]
        settings = self.engine.settings
        self.wants_normals = settings.supersample == 1 and settings.quality != "print"
        normals = self._staged(commands, self._normals(commands, shaded), 0)
        depth = self._staged(commands, buffer.planes["depth"], 1)
        commands.restart()
        packed, drawn = self._rows(normals)[:, :width].copy(), self._rows(depth)[:, :width] > 0
        ids = self._staged(commands, buffer.planes["ids"], 0, words=2)
        commands.finish()
        return Surfaces(pixel_arrays.layers(self._rows(ids, 2), drawn, self._by_material()), packed)

    def _normals(self, commands: Commands, shaded: bool) -> Slice:
        """Those that were `shaded` with the picture; or else new ones, in its plane."""
        buffer, kept = self.compositor.buffer, self.compositor.lighting.normals
        if shaded and kept:
            return Slice(kept)
        survey(commands, buffer)
        shade(commands, buffer, None, output=PACKED_NORMAL)
        return buffer.planes["picture"]

    def _by_material(self) -> pixel_arrays.Layers:
        buffer = self.compositor.buffer
        passes = enumerate(self.engine.passes)
        numbers = {layer: self.layer_names.index(each.name) for layer, each in passes}
        numbers[SEA_LAYER] = len(numbers)
        return np.array([numbers.get(n, SKY) for n in buffer.material_layers()], np.int16)

    def _staged(self, commands: Commands, source: Slice, plane: int, words: int = 1) -> Slice:
        """Where the host can read a plane. A software driver's own memory needs no copy."""
        if not self.engine.device.software:
            target = Slice(self._buffer, plane * self._plane_bytes)
            self._copy(commands, source, target, words)
            source = target
        commands.order()
        return source

    def _copy(self, commands: Commands, source: Slice, target: Slice, words: int = 1) -> None:
        region = source.offset, target.offset, words * self._plane_bytes
        commands.copy_to_buffer(source.buffer, target.buffer, [region])

    def _rows(self, plane: Slice, words: int = 1) -> Words:
        """With their padding, and valid until the device writes there again."""
        data = plane.buffer.read()[plane.offset : plane.offset + words * self._plane_bytes]
        return data.view(np.uint32).reshape(self.compositor.main.size[1], -1)
