"""The device's own rasteriser, by indirect draws: for GPUs, and for older software drivers."""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farfield.aliases import Rows
from farfield.render.canvas import Batch, Drawing, compiled
from farfield.render.dispatch import PUSHED, Dispatcher
from farfield.render.draw_tables import START, indirect_commands
from farfield.render.layouts import CULLED, DEPTH_ONLY, INTEGERS, WIREFRAME
from farfield.render.visibility.planes import Planes
from farfield.render.visibility.queries import OcclusionQueries
from farfield.render.visibility.rasteriser import Context, in_drawing_order
from farfield.vk.api import VK, Handle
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
    pipeline: Handle
    layout: Handle
    sets: list[Handle]
    indices: tuple[Handle, int] | None
    """The buffer and the type."""
    offset: int
    stride: int
    job: int
    starts: list[int]
    """The first draw of each layer, and the end of the last."""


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

    def commanded(
        self, context: Context, batches: Sequence[Batch], pages: int = 0
    ) -> list[_Commanded]:
        """For so many shadow pages, or else for a picture."""
        return [self._commanded(context, batch, pages) for batch in in_drawing_order(batches)]

    def draw(self, context: Context, each: _Commanded, layer: int) -> None:
        """Inside a rendering, after the faces to cull are set."""
        commands, batch = context.commands, each.batch
        if not (rows := range(each.starts[layer], each.starts[layer + 1])):
            return
        vk, handle = commands.vk, commands.handle
        commands.bind(VK.PIPELINE_BIND_POINT_GRAPHICS, each.pipeline, each.layout, each.sets)
        commands.push(each.layout, PUSHED.pack(each.job, layer))
        if each.indices:
            vk.CmdBindIndexBuffer(handle, each.indices[0], 0, each.indices[1])
        function = vk.CmdDrawIndexedIndirect if each.indices else vk.CmdDrawIndirect
        most = self.device.limits.maxDrawIndirectCount
        heavy = self.device.software and batch.primitives >= _HEAVY_PRIMITIVES
        if in_pieces := heavy and len(rows) <= most and not batch.job.flags & DEPTH_ONLY:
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

    def _commanded(self, context: Context, batch: Batch, pages: int) -> _Commanded:
        drawing, draws, job, sources = batch.drawing, batch.draws, batch.job, batch.sources
        indices = None
        if sources.indices and drawing.by_vertex:
            indices = sources.indices.handle, getattr(VK, f"INDEX_TYPE_UINT{sources.index_bits}")
            job = job._replace(flags=job.flags | INTEGERS["FETCHED_INDICES"])
        table = np.empty((len(draws), 5 if indices else 4), np.uint32)
        ends = np.empty(pages, np.int64)
        indirect_commands(draws, 1 if drawing.splats else 3, table, ends)
        pipelines, types = self.dispatcher.pipelines, (context.shared.types, batch.bindings.types)
        program = _program(drawing, batch.mask, solid=batch.solid, ids=not pages)
        wires = bool(job.flags & WIREFRAME)
        variant = Variant(None if pages else ID_FORMAT, DEPTH_FORMAT, context.switches, wires)
        return _Commanded(
            *(batch, pipelines.pipeline(program, variant, types), pipelines.layout(types)),
            *([context.shared.handle, batch.bindings.handle], indices),
            *(context.arena.keep(table), table.strides[0]),
            self.dispatcher.address_of(context.commands, context.arena, job),
            [0, *ends.tolist()] if pages else [0, len(draws)],
        )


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
                _cull(context.commands, backs=bool(each.batch.job.flags & CULLED))
                self._rasteriser.draw(context, each, 0)
        self._load = "LOAD"

    def finish(self, commands: Commands) -> None:
        planes = self._planes
        commands.order()
        planes.clear_spare_rows(commands)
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
        commanded = self._rasteriser.commanded(context, batches, len(slots))
        _cull(context.commands, backs=False)
        for layer in context.commands.rendering_layers(self._pages, slots):
            for each in commanded:
                self._rasteriser.draw(context, each, layer)

    def destroy(self) -> None:
        pass


def _cull(commands: Commands, *, backs: bool) -> None:
    mode = VK.CULL_MODE_BACK_BIT if backs else VK.CULL_MODE_NONE
    commands.vk.CmdSetCullMode(commands.handle, mode)


@cache
def _program(drawing: Drawing, mask: Kernel, *, solid: bool, ids: bool) -> Program:
    fragment = compiled(mask.shader, "mask.frag" if ids else "mask.depth.frag")
    return Program(
        compiled(drawing.shape, "shape.vert"),
        fragment if ids or drawing.splats or not solid else None,
        topology="POINT_LIST" if drawing.splats else "TRIANGLE_LIST",
        culls=True,
        constants=drawing.constants,
    )
