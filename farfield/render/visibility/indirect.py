"""The device's own rasteriser, by indirect draws: for GPUs, and for older software drivers."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farfield.aliases import Rows
from farfield.render.canvas import Batch, Drawing, compiled
from farfield.render.dispatch import PUSHED, Dispatcher
from farfield.render.draw_tables import COUNT, FIRST, LAYER, START, VERTEX
from farfield.render.layouts import CULLED, INTEGERS, WIREFRAME
from farfield.render.visibility.planes import Planes
from farfield.render.visibility.queries import OcclusionQueries
from farfield.render.visibility.rasteriser import Context, in_drawing_order
from farfield.vk.api import VK
from farfield.vk.commands import Commands, LoadOp
from farfield.vk.memory import COLOUR_TARGET, DEPTH_TARGET, Image
from farfield.vk.pipelines import Bindings, Kernel, Program, Variant

ID_FORMAT, DEPTH_FORMAT = "R32G32_UINT", "D32_SFLOAT"

# A software driver gets a heavy draw in pieces that end at these shares: see `hand_over`.
_HEAVY_PRIMITIVES = 16_000
_PIECES = 0.08, 0.25, 0.5, 0.8


class _Commanded(NamedTuple):
    """A batch whose indirect commands and job are in the arena."""

    batch: Batch
    indexed: bool
    offset: int
    stride: int
    job: int


class IndirectRasteriser:
    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.device = dispatcher, dispatcher.pipelines.device

    def target(self, planes: Planes) -> "IndirectTarget":
        return IndirectTarget(self, planes)

    def page_target(self, pages: Image, at_a_time: int) -> "IndirectPageTarget":
        return IndirectPageTarget(self, pages)

    def prepare(self, context: Context, drawing: Drawing, own: Bindings, *, shadows: bool) -> None:
        for cut in False, True:
            mask, solid = drawing.mask_for(cut=cut), not (cut or drawing.mask)
            for ids in {True, not shadows}:
                program = _program(drawing, mask, solid=solid, ids=ids)
                variant = Variant(ID_FORMAT if ids else None, DEPTH_FORMAT, context.switches)
                self.dispatcher.pipelines.pipeline(
                    program, variant, (context.shared.types, own.types)
                )

    def commanded(self, context: Context, batches: Sequence[Batch]) -> list[_Commanded]:
        return [self._commanded(context, batch) for batch in in_drawing_order(batches)]

    def draw(
        self, context: Context, each: _Commanded, rows: range, layer: int, *, ids: bool
    ) -> None:
        """Inside a rendering."""
        commands, batch = context.commands, each.batch
        vk, handle, flags = commands.vk, commands.handle, batch.job.flags
        wires = bool(flags & WIREFRAME)
        variant = Variant(ID_FORMAT if ids else None, DEPTH_FORMAT, context.switches, wires)
        program = _program(batch.drawing, batch.mask, solid=batch.solid, ids=ids)
        layout = self.dispatcher.bind(commands, program, variant, [context.shared, batch.bindings])
        commands.push(layout, PUSHED.pack(each.job, layer))
        vk.CmdSetCullMode(handle, VK.CULL_MODE_BACK_BIT if flags & CULLED else VK.CULL_MODE_NONE)
        if each.indexed and (indices := batch.sources.indices):
            kind = getattr(VK, f"INDEX_TYPE_UINT{batch.sources.index_bits}")
            vk.CmdBindIndexBuffer(handle, indices.handle, 0, kind)
        function = vk.CmdDrawIndexedIndirect if each.indexed else vk.CmdDrawIndirect
        most = self.device.limits.maxDrawIndirectCount
        heavy = ids and self.device.software and batch.primitives >= _HEAVY_PRIMITIVES
        if in_pieces := heavy and len(rows) <= most:
            starts = np.searchsorted(batch.draws[:, START], np.multiply(_PIECES, batch.primitives))
            cuts = [0, *starts.tolist(), len(rows)]
        else:
            cuts = [*rows[::most], rows.stop]
        for start, end in pairwise(cuts):
            first = each.offset + start * each.stride
            function(handle, context.arena.buffer.handle, first, end - start, each.stride)
            if in_pieces:
                commands.hand_over()

    def destroy(self) -> None:
        pass

    def _commanded(self, context: Context, batch: Batch) -> _Commanded:
        draws, job = batch.draws, batch.job
        indexed = batch.sources.indices is not None and batch.drawing.by_vertex
        table = np.zeros((len(draws), 5 if indexed else 4), np.uint32)
        table[:, 0] = draws[:, COUNT] * (1 if batch.drawing.splats else 3)
        table[:, 1], table[:, -1] = 1, np.arange(len(draws))
        if indexed:
            table[:, 2:4] = draws[:, FIRST : VERTEX + 1]
            job = job._replace(flags=job.flags | INTEGERS["FETCHED_INDICES"])
        address = self.dispatcher.address_of(context.commands, context.arena, job)
        return _Commanded(batch, indexed, context.arena.keep(table), table.strides[0], address)


class IndirectTarget:
    def __init__(self, rasteriser: IndirectRasteriser, planes: Planes) -> None:
        self._rasteriser, self._planes = rasteriser, planes
        self._ids = Image(rasteriser.device, ID_FORMAT, planes.capacity, COLOUR_TARGET)
        self._depth = Image(rasteriser.device, DEPTH_FORMAT, planes.capacity, DEPTH_TARGET)
        self._load: LoadOp = "CLEAR"

    def clear(self, commands: Commands) -> None:
        self._load = "CLEAR"

    def draw(self, context: Context, batches: Sequence[Batch]) -> None:
        commanded, area = self._rasteriser.commanded(context, batches), (0, 0, *self._planes.size)
        with context.commands.rendering(self._ids, self._depth, area, load=self._load):
            for each in commanded:
                self._rasteriser.draw(context, each, range(len(each.batch.draws)), 0, ids=True)
        self._load = "LOAD"

    def finish(self, commands: Commands) -> None:
        planes = self._planes
        commands.order()
        for image, name in (self._depth, "depth"), (self._ids, "ids"):
            commands.read_back(image, planes[name], (0, 0, *planes.size), planes.stride)

    def queries(self) -> OcclusionQueries:
        return OcclusionQueries(self._rasteriser.dispatcher.pipelines, self._depth)

    def destroy(self) -> None:
        self._ids.destroy()
        self._depth.destroy()


class IndirectPageTarget:
    def __init__(self, rasteriser: IndirectRasteriser, pages: Image) -> None:
        self._rasteriser, self._pages = rasteriser, pages

    def describe(self, blocks: Rows) -> None:
        pass

    def draw(self, context: Context, batches: Sequence[Batch], slots: Sequence[int]) -> None:
        commanded, area = self._rasteriser.commanded(context, batches), (0, 0, *self._pages.size)
        numbers = np.arange(len(slots) + 1)
        starts = [
            np.searchsorted(each.batch.draws[:, LAYER], numbers).tolist() for each in commanded
        ]
        for layer, slot in enumerate(slots):
            with context.commands.rendering(None, self._pages, area, load="CLEAR", layer=slot):
                for each, bounds in zip(commanded, starts, strict=True):
                    if rows := range(bounds[layer], bounds[layer + 1]):
                        self._rasteriser.draw(context, each, rows, layer, ids=False)

    def destroy(self) -> None:
        pass


def _program(drawing: Drawing, mask: Kernel, *, solid: bool, ids: bool) -> Program:
    fragment = compiled(mask.shader, "mask.frag" if ids else "mask.depth.frag")
    return Program(
        compiled(drawing.shape, "shape.vert"),
        fragment if ids or drawing.splats or not solid else None,
        topology="POINT_LIST" if drawing.splats else "TRIANGLE_LIST",
        culls=True,
        constants=drawing.constants,
    )
