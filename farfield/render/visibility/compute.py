"""The compute rasteriser, for software drivers. `spirv/frame/queue.glsl` says how it works."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.render.canvas import Batch, Drawing, compiled
from farfield.render.dispatch import Dispatcher
from farfield.render.layouts import CLIPPED, CONFINED, DEPTH_ONLY, INTEGERS, WIREFRAME, Job
from farfield.render.visibility.planes import Planes, bin_counts, plane_bytes
from farfield.render.visibility.rasteriser import QUERY_SLOTS, Context, in_drawing_order
from farfield.render.visibility.tallies import Tallies
from farfield.vk.commands import Commands, Slice, whole_layer
from farfield.vk.memory import Buffer, Image
from farfield.vk.pipelines import Bindings, Kernel

GROUP = INTEGERS["GROUP_PRIMITIVES"]
CULLS_PIECES = INTEGERS["CULLS_PIECES"]
FIRST_SLOT = 16
"""A link of 0 ends a list, so no entry starts there."""
QUEUE_BYTES = 1 << 18, 8 << 20
OCCLUSION = Kernel("frame/occlusion.comp")
NO_GROUPS = 0, 0, 0
FIRST_BAND = 12_000
"""Only earlier walks hide a piece. So one follows this many primitives, and each doubling."""


class ComputeRasteriser:
    def __init__(self, dispatcher: Dispatcher, budget: int) -> None:
        self.dispatcher, self.device = dispatcher, dispatcher.pipelines.device
        size = min(max(budget // 128, QUEUE_BYTES[0]), QUEUE_BYTES[1])
        self._queue = Buffer(self.device, size // 4 * 4)
        self._tallies = Tallies(self.device)

    def target(self, planes: Planes) -> "ComputeTarget":
        return ComputeTarget(self, planes)

    def page_target(self, pages: Image, at_a_time: int) -> "ComputePageTarget":
        return ComputePageTarget(self, pages, at_a_time)

    def prepare(self, context: Context, drawing: Drawing, own: Bindings, *, shadows: bool) -> None:
        self._run(context, _set_up(drawing), own, Job(), NO_GROUPS)
        for cut in False, True:
            mask = _walk(drawing.mask_for(cut=cut))
            self._run(context, mask, own if drawing.mask else None, Job(), NO_GROUPS)

    def draw(
        self,
        context: Context,
        batches: Sequence[Batch],
        bins: tuple[Slice, int],
        size: tuple[int, int],
        layers: int = 1,
    ) -> None:
        """`bins` is where those of all layers are, and their bytes."""
        columns, rows = bin_counts(size)
        groups = columns, self.dispatcher.dealt(rows), layers
        commands, words = context.commands, self._queue.size // 4

        def walk(batch: Batch) -> None:
            commands.order()
            own = batch.bindings if batch.drawing.mask else None
            job = batch.job._replace(target=self._queue.address)
            self._run(context, _walk(batch.mask), own, job, groups)
            commands.order()

        for _, sharing in groupby(in_drawing_order(batches), _walk_key):
            slot = FIRST_SLOT
            for batch in sharing:
                stride, first = _entry_words(batch), 0
                whole = batch.job._replace(flags=batch.job.flags | INTEGERS["WHOLE"] * batch.solid)
                hides = batch.drawing.pieces and not batch.job.flags & DEPTH_ONLY
                if batch.drawing.pieces:
                    tally = self._tallies.start(commands, batch.counts)
                    whole = whole._replace(flags=whole.flags | CULLS_PIECES, parameters=tally)
                while first < batch.primitives:
                    # Other batches' primitives count towards the first band.
                    banded = hides and (first or slot > FIRST_BAND * stride)
                    if banded or words - slot < GROUP * stride:
                        walk(batch)
                        slot = FIRST_SLOT
                    if slot == FIRST_SLOT:
                        commands.clear(*bins)
                        commands.clear(Slice(self._queue), 4 * FIRST_SLOT)
                        commands.order()
                    end = min(first + (words - slot) // stride, batch.primitives)
                    if hides:
                        end = min(end, first + max(first, FIRST_BAND))
                    job = whole._replace(
                        target=self._queue.address, first=first, end=end, slot=slot, stride=stride
                    )
                    count = self.dispatcher.dealt(-(-(end - first) // GROUP))
                    self._run(context, _set_up(batch.drawing), batch.bindings, job, (count, 1, 1))
                    first, slot = end, slot + (end - first) * stride
            walk(batch)

    def destroy(self) -> None:
        self._queue.destroy()
        self._tallies.destroy()

    def _run(
        self,
        context: Context,
        kernel: Kernel,
        own: Bindings | None,
        job: Job,
        groups: tuple[int, int, int],
    ) -> None:
        commands, arena, switches, shared = context
        sets = [shared, own] if own else [shared]
        self.dispatcher.run(commands, arena, kernel, switches, sets, job, groups)


class ComputeTarget:
    def __init__(self, rasteriser: ComputeRasteriser, planes: Planes) -> None:
        self._rasteriser, self._planes = rasteriser, planes

    def clear(self, commands: Commands) -> None:
        commands.order()
        self._planes.clear(commands, "depth")
        self._planes.clear(commands, "farthest")
        commands.order()

    def draw(self, context: Context, batches: Sequence[Batch]) -> None:
        planes, rasteriser = self._planes, self._rasteriser
        bins = planes["bins"], planes.bytes["bins"]
        rasteriser.draw(context, batches, bins, planes.size)

    def finish(self, commands: Commands) -> None:
        pass

    def queries(self) -> "ComputeQueries":
        return ComputeQueries(self._rasteriser.dispatcher)

    def destroy(self) -> None:
        pass


class ComputePageTarget:
    """Draws pages into planes of its own, and copies them to their layers."""

    def __init__(self, rasteriser: ComputeRasteriser, pages: Image, at_a_time: int) -> None:
        self._rasteriser, self._pages = rasteriser, pages
        sizes = plane_bytes(pages.size)
        self._depth_bytes, self._bin_bytes = sizes["depth"], sizes["bins"]
        self._first_bin = at_a_time * self._depth_bytes
        self._planes = Buffer(pages.device, self._first_bin + at_a_time * self._bin_bytes)

    def describe(self, blocks: Rows) -> None:
        numbers, start = np.arange(len(blocks), dtype=np.uint64), self._planes.address
        blocks["depth"] = start + numbers * self._depth_bytes
        blocks["bins"] = start + self._first_bin + numbers * self._bin_bytes

    def draw(self, context: Context, batches: Sequence[Batch], slots: Sequence[int]) -> None:
        commands, pages, rasteriser = context.commands, self._pages, self._rasteriser
        commands.order()
        commands.clear(Slice(self._planes), len(slots) * self._depth_bytes)
        commands.order()
        bins = Slice(self._planes, self._first_bin), len(slots) * self._bin_bytes
        rasteriser.draw(context, batches, bins, pages.size, len(slots))
        regions = [whole_layer(pages, slot, i * self._depth_bytes) for i, slot in enumerate(slots)]
        commands.copy_to_image(self._planes, pages, regions)

    def destroy(self) -> None:
        self._planes.destroy()


class ComputeQueries:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._answers = Buffer(dispatcher.pipelines.device, 4 * QUERY_SLOTS, "read")

    def ask(self, context: Context, view: View, views_address: int, tests: Rows) -> None:
        commands, arena, switches, shared = context
        boxes = np.zeros((len(tests), 2, 4), np.float32)
        boxes[:, 0, :3], boxes[:, 1, :3] = tests["low"], tests["high"]
        commands.clear(Slice(self._answers), self._answers.size)
        commands.order()
        place = arena.address + arena.keep(boxes)
        job = Job(views_address, parameters=place, target=self._answers.address, end=len(tests))
        groups = self._dispatcher.dealt(len(tests)), 1, 1
        self._dispatcher.run(commands, arena, OCCLUSION, switches, [shared], job, groups)
        commands.order()

    def answers(self, count: int) -> NDArray[np.uint32]:
        return self._answers.read().view(np.uint32)[:count].copy()

    def destroy(self) -> None:
        self._answers.destroy()


def _set_up(drawing: Drawing) -> Kernel:
    return Kernel(compiled(drawing.shape, "shape.comp"), drawing.constants)


def _walk(mask: Kernel) -> Kernel:
    return mask._replace(shader=compiled(mask.shader, "mask.comp"))


def _walk_key(batch: Batch) -> tuple[object, ...]:
    """Batches that are alike in this can share one walk of the tiles."""
    own = batch.bindings if batch.drawing.mask else None
    return batch.mask, batch.job.flags & (CLIPPED | CONFINED | WIREFRAME), own


def _entry_words(batch: Batch) -> int:
    if batch.drawing.splats:
        return INTEGERS["SPLAT_WORDS"]
    return INTEGERS["SOLID_WORDS" if batch.solid else "VARYING_WORDS"]
