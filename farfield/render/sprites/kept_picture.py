"""The last picture with its depth, which is reprojected to each new view and patched."""

from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats
from farfield.lod.camera import View
from farfield.render.arena import Arena
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.framebuffer import Framebuffer
from farfield.render.layouts import STRIP, TILE, Job, clearness, padded
from farfield.render.sprites.error import CELL, Area, repairs
from farfield.render.sprites.sweep import Sweep
from farfield.vk.commands import Commands, Slice
from farfield.vk.memory import Buffer
from farfield.vk.pipelines import Kernel

MARGIN = CELL
"""The picture is kept with so many more pixels on each side, for turning."""
PIXEL_BYTES = 24
GOLDEN_SHARE = 0.618034
"""Its multiples spread evenly between whole numbers."""
SEED = Kernel("sprites/seed.comp")


@dataclass
class ReusedFrame(RecordedFrame):
    error_pixels: float = 0.0
    """The RMS distance of its samples from where they belong."""
    reused_share: float = 0.0


def kept_size(size: tuple[int, int]) -> tuple[int, int]:
    width, height = (side + 2 * MARGIN for side in size)
    return -(-width // STRIP) * STRIP, -(-height // TILE) * TILE


def has_room(size: tuple[int, int], budget: int) -> bool:
    """Whether a budget can spare the memory, if nobody has asked for sprites."""
    width, height = kept_size(size)
    return PIXEL_BYTES * width * height <= budget / 8


class KeptPicture:
    def __init__(self, engine: Engine, *, with_depth: bool) -> None:
        self.engine, device = engine, engine.device
        self._has_depth = with_depth = with_depth or engine.has_labels
        self._shown_size = shown_width, shown_height = engine.settings.size
        self.size = width, height = kept_size(self._shown_size)
        self._stride = padded(self._shown_size)[0]
        plane = 4 * self._stride * shown_height
        self._shown = Buffer(device, plane * (1 + with_depth), "read" if device.software else None)
        self.pixels, self.depth = Slice(self._shown), Slice(self._shown, plane)
        """Without the margins, and laid out as a framebuffer's."""
        self._samples = [Buffer(device, 8 * width * height) for _ in range(2)]
        self._seeds = Buffer(device, 4 * width * height // TILE**2, "read")
        self._errors = Buffer(device, 4 * width * height // TILE, "read")
        # Reprojection has these to itself, so that the host can record the strip meanwhile.
        self._commands, self._arena = Commands(device, 256), Arena(device, 4096)
        self._warp = Kernel("sprites/warp.comp", (with_depth,))
        self._paste = Kernel("sprites/paste.comp", (with_depth,))
        self._counts = np.outer(_cell_sides(shown_height), _cell_sides(shown_width))
        """How many pixels are shown of each cell, from the first that has any."""
        self.sweep = Sweep(self._counts.shape[1])
        self._view: View | None = None
        self._to_pixel = _to_pixel(self._shown_size)
        self._from_pixel = np.linalg.inv(self._to_pixel)
        self._forwards, self._moves = np.eye(4), 0
        self._lowest = engine.scene.bounds[2]
        self.revision = -1
        """The engine's, when it was drawn."""
        self.passed = False
        """Whether the last test found nothing to repair."""

    @property
    def usable(self) -> bool:
        if self.engine.has_labels and not self._has_depth:  # they were added later
            return False
        return self._view is not None and self.revision == self.engine.revision

    def prepare(self, commands: Commands) -> None:
        """Make its pipelines."""
        for kernel in SEED, self._warp, self._paste:
            self._run(commands, self.engine.arena, kernel, Job(), (0, 0))

    def reproject(self, view: View) -> Area:
        """Have the device move it to a view. Returns the strip to draw and `paste`."""
        assert self._view is not None
        commands, arena, (width, height) = self._commands.begin(), self._arena, self.size
        forwards, haze = self._reprojection(self._view, view), self._haze(self._view, view)
        self._forwards, self._view, self._moves = forwards, None, self._moves + 1
        first, end = self.sweep.advance()
        strip = self._placed(Area(CELL * first, 0, CELL * end, height))
        self._samples.reverse()
        arena.rewind(commands)
        job = self._job(arena, self._samples[0].address, strip, moving=(forwards, haze))
        commands.order()
        commands.clear(Slice(self._seeds), self._seeds.size)
        self._run(commands, arena, SEED, job, (width // 4, height // 4))
        self._run(commands, arena, self._warp, job, self.size)
        commands.order()
        commands.submit()
        return strip

    def test(self, frame: ReusedFrame, strip: Area) -> list[Area] | None:
        """The areas to draw and `paste` beside the strip, or None if only a whole frame will do."""
        start = self._commands.waited_seconds
        self._commands.wait()
        frame.commands.waited_seconds += self._commands.waited_seconds - start
        self.sweep.drift = self._drift()
        threshold, hurried = self.engine.settings.error, self.sweep.hurried
        found = repairs(self._squared_errors(), self._counts, threshold, hurried=hurried)
        self.passed = found is not None and not found.areas
        if found is None:
            return None
        areas = [*map(self._placed, found.areas)]
        frame.error_pixels, frame.reused_share = found.error, self._share_outside([strip, *areas])
        return areas

    def patch_view(self, view: View, area: Area) -> View:
        return view.tile(area.left - MARGIN, area.top - MARGIN, *area.size)

    def paste(self, commands: Commands, source: Framebuffer, drawn: Area, area: Area) -> None:
        """Take an `area` of a framebuffer, which shows `drawn`."""
        arena, (pixels, offset) = source.buffer.arena, source.pixels
        job = self._job(arena, pixels.address + offset, area, drawn[:2])
        self._run(commands, arena, self._paste, job._replace(views=arena.address), area.size)
        commands.order()

    def replace(self, commands: Commands, source: Framebuffer) -> None:
        """Take a whole frame, which has no margins."""
        shown = Area(MARGIN, MARGIN, *(MARGIN + side for side in self._shown_size))
        self.paste(commands, source, shown, Area(0, 0, *self.size))

    def finish(self, view: View) -> None:
        """Once all is pasted. A frame that is cut short leaves nothing to reuse."""
        self._view, self.revision = view, self.engine.revision

    def drop(self) -> None:
        self._view = None

    def destroy(self) -> None:
        self._commands.destroy()
        self._arena.destroy()
        for each in self._shown, *self._samples, self._seeds, self._errors:
            each.destroy()

    def _reprojection(self, old: View, new: View) -> Floats:
        """From a pixel of the kept picture and its depth to those in another view."""
        shift = np.eye(4)
        shift[:3, 3] = old.eye - new.eye
        matrix: Floats = self._to_pixel @ new.matrix @ shift @ old.inverse @ self._from_pixel
        return matrix

    def _haze(self, old: View, new: View) -> Floats:
        """See `spirv/sprites/haze.glsl`."""
        stretch = np.array([1, 1, new.exaggeration, 1])
        to_position = stretch[:, None] * new.inverse @ self._from_pixel
        step = np.append(new.eye - old.eye, self._moves * GOLDEN_SHARE % 1 * 0.98 - 0.49) * stretch
        engine = self.engine
        lowest, hazy = self._lowest, engine.settings.uses("atmosphere")
        air = [clearness(each, lowest, hazy=hazy) for each in (old, new)]
        return np.concatenate([*to_position.T, step, *air, engine.light.horizon, [0]])

    def _drift(self) -> tuple[float, float]:
        """Of each half, summed over a few tiles that are not sky."""
        depths = self._seeds.read().view(np.float32).reshape(-1, self.size[0] // TILE)[::4, ::4]
        y, x = 4 * TILE * np.argwhere(depths).T
        moved, weight = self._forwards[::3] @ [x, y, depths[depths != 0], np.ones(len(x))]
        left, right = np.bincount(x > self.size[0] / 2, moved - x * weight, 2).tolist()
        return left, right

    def _squared_errors(self) -> Floats:
        """Of the shown pixels in each cell."""
        (width, height), (rows, columns) = self._shown_size, self._counts.shape
        by_column = self._errors.read().view(np.float32).reshape(-1, self.size[0])
        shown = np.zeros((rows * CELL // TILE, columns * CELL), np.float32)
        part = by_column[MARGIN // TILE : -(-(MARGIN + height) // TILE), MARGIN : MARGIN + width]
        shown[: len(part), :width] = part
        sums: Floats = shown.reshape(rows, -1, columns * CELL).sum(1).reshape(rows, -1, CELL).sum(2)
        return sums.astype(np.float64)

    def _placed(self, area: Area) -> Area:
        """From the shown picture to the kept one. At an edge it takes the margin along."""
        left, top = (start and start + MARGIN for start in area[:2])
        ends = zip(area[2:], self._shown_size, self.size, strict=True)
        right, bottom = (end + MARGIN if end < shown else kept for end, shown, kept in ends)
        return Area(left, top, right, bottom)

    def _share_outside(self, areas: list[Area]) -> float:
        counts = self._counts.copy()
        for area in areas:
            left, top, right, bottom = (max((each - MARGIN) // CELL, 0) for each in area)
            counts[top:bottom, left:right] = 0
        return float(counts.sum() / self._counts.sum())

    def _job(
        self,
        arena: Arena,
        source: int,
        area: Area,
        corner: tuple[int, ...] = (0, 0),
        moving: tuple[Floats, Floats] | None = None,
    ) -> Job:
        """See `spirv/sprites/samples.glsl`."""
        values = np.zeros(72, np.float32)
        if moving:
            forwards, values[44:] = moving
            values[:16], values[16:32] = forwards.T.ravel(), np.linalg.inv(forwards).T.ravel()
        values[32:44] = *self.size, MARGIN, MARGIN, *area, *self._shown_size, *corner
        return Job(
            parameters=arena.address + arena.keep(values),
            pool_0=source,
            pool_1=self._samples[1].address,
            indices=self._seeds.address,
            draws=self._errors.address,
            target=self._shown.address,
            stride=self._stride,
        )

    def _run(
        self, commands: Commands, arena: Arena, kernel: Kernel, job: Job, size: tuple[int, int]
    ) -> None:
        engine, dispatcher = self.engine, self.engine.dispatcher
        switches = engine.switches._replace(lanes=dispatcher.lanes)
        sets = [engine.shared_set(commands)]
        commands.order()
        dispatcher.run(commands, arena, kernel, switches, sets, job, dispatcher.over(size))


def _cell_sides(pixels: int) -> Floats:
    sides: Floats = np.minimum(pixels - np.arange(0.0, pixels, CELL), CELL)
    return sides


def _to_pixel(size: tuple[int, int]) -> Floats:
    """From clip space to the kept picture."""
    matrix = np.eye(4)
    for axis, side in enumerate(size):
        matrix[axis, axis], matrix[axis, 3] = side / 2, side / 2 - 0.5 + MARGIN
    return matrix
