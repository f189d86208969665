"""Hardware occlusion queries on node bounds (Wahl's thesis, section 2.5.5).

The queries are recorded once, each reading its box from a buffer, so a frame costs the host a few
calls however many it makes.
"""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Ints32, Rows
from farfield.lod.camera import View
from farfield.vk.api import NULL, VK, Handle, ffi, new
from farfield.vk.commands import Commands, allocate_command_buffers, set_area
from farfield.vk.device import CONDITIONAL_RENDERING
from farfield.vk.memory import Buffer, Image, format_of
from farfield.vk.pipelines import Bindings, Pipelines, Program, Variant

SLOTS = 1024
BATCH = 8
ANY_UNCOVERED = SLOTS
"""The slot of the one query over all hidden boxes."""
BOX_VERTICES = 18
PROGRAM = Program(
    "occlusion.vert", None, cull="NONE", depth_test="GREATER_OR_EQUAL", depth_write=False
)


class OcclusionQueries:
    """The query pool of one submission in flight."""

    def __init__(self, pipelines: Pipelines, depth: Image) -> None:
        device = self._device = pipelines.device
        self._depth, self._area = depth, (0, 0, *depth.size)
        self._pool = device.create(
            "QueryPool", queryType=VK.QUERY_TYPE_OCCLUSION, queryCount=SLOTS + 1
        )
        self._buffer = Buffer(device, 64 + 32 * SLOTS, VK.BUFFER_USAGE_STORAGE_BUFFER_BIT, "write")
        floats = self._buffer.bytes.view(np.float32)
        self._matrix, self._boxes = floats[:16].reshape(4, 4), floats[16:].reshape(SLOTS, 2, 4)
        self._bindings = Bindings(pipelines, [self._buffer])
        sets = (self._bindings.types,)
        self._layout = pipelines.layout(sets)
        self._pipeline = pipelines.pipeline(PROGRAM, Variant(None, depth.format), sets)
        self._batches = allocate_command_buffers(
            device, SLOTS // BATCH, VK.COMMAND_BUFFER_LEVEL_SECONDARY
        )
        self._record()
        self._predicate = None
        if CONDITIONAL_RENDERING in device.extensions:
            usage = VK.BUFFER_USAGE_CONDITIONAL_RENDERING_BIT_EXT | VK.BUFFER_USAGE_TRANSFER_DST_BIT
            self._predicate = Buffer(device, 4, usage)
        self._asked = np.zeros(0, np.int32)

    def ask(self, commands: Commands, view: View, tests: Rows) -> None:
        """Test the first `SLOTS` of these choices against the depth so far."""
        tests = tests[:SLOTS]
        self._asked = tests["tested_row"].copy()
        if not (batches := -(-len(tests) // BATCH)):
            return
        self._matrix[:] = view.matrix.T
        self._boxes[len(tests) : batches * BATCH] = 0
        self._boxes[: len(tests), :, :3] = np.stack([tests["low"], tests["high"]], axis=1)
        commands.vk.CmdResetQueryPool(commands.handle, self._pool, 0, batches * BATCH)
        with commands.rendering(None, self._depth, self._area, load="LOAD", recorded=True):
            commands.vk.CmdExecuteCommands(commands.handle, batches, self._batches)

    def answers(self) -> tuple[Ints32, NDArray[np.uint32]]:
        """The tested rows and the samples that passed, once. The submission must have finished."""
        rows, self._asked = self._asked, self._asked[:0]
        samples = np.zeros(len(rows), np.uint32)
        if len(rows):
            self._device.vk.GetQueryPoolResults(
                *(self._device.handle, self._pool, 0, len(rows)),
                *(samples.nbytes, ffi.from_buffer(samples), 4, VK.QUERY_RESULT_WAIT_BIT),
            )
        return rows, samples

    @contextmanager
    def if_uncovered(self, commands: Commands, count: int) -> Iterator[None]:
        """The device skips the draws inside unless one of the first `count` boxes shows.

        A device that cannot decide that by itself always draws them.
        """
        if self._predicate is None:
            yield
            return
        vk, handle = commands.vk, commands.handle
        vk.CmdResetQueryPool(handle, self._pool, ANY_UNCOVERED, 1)
        with commands.rendering(None, self._depth, self._area, load="LOAD"):
            self._bind(handle)
            self._query(handle, ANY_UNCOVERED, 0, count)
        target = self._predicate.handle, 0, 4, VK.QUERY_RESULT_WAIT_BIT
        vk.CmdCopyQueryPoolResults(handle, self._pool, ANY_UNCOVERED, 1, *target)
        commands.barrier(
            (VK.PIPELINE_STAGE_TRANSFER_BIT, VK.ACCESS_TRANSFER_WRITE_BIT),
            (
                VK.PIPELINE_STAGE_CONDITIONAL_RENDERING_BIT_EXT,
                VK.ACCESS_CONDITIONAL_RENDERING_READ_BIT_EXT,
            ),
        )
        condition = new("VkConditionalRenderingBeginInfoEXT", buffer=self._predicate.handle)
        vk.CmdBeginConditionalRenderingEXT(handle, condition)
        yield
        vk.CmdEndConditionalRenderingEXT(handle)

    def destroy(self) -> None:
        device = self._device
        device.vk.FreeCommandBuffers(
            device.handle, device.command_pool, len(self._batches), self._batches
        )
        device.destroy("QueryPool", self._pool)
        for each in (self._bindings, self._buffer, self._predicate):
            if each:
                each.destroy()

    def _record(self) -> None:
        vk = self._device.vk
        target = new(
            "VkCommandBufferInheritanceRenderingInfo",
            depthAttachmentFormat=format_of(self._depth.format),
            rasterizationSamples=VK.SAMPLE_COUNT_1_BIT,
        )
        begin = new(
            "VkCommandBufferBeginInfo",
            flags=VK.COMMAND_BUFFER_USAGE_RENDER_PASS_CONTINUE_BIT,
            pInheritanceInfo={"pNext": target},
        )
        for batch, handle in enumerate(self._batches):
            vk.BeginCommandBuffer(handle, begin)
            set_area(self._device, handle, self._area)
            self._bind(handle)
            for slot in range(batch * BATCH, (batch + 1) * BATCH):
                self._query(handle, slot, slot, 1)
            vk.EndCommandBuffer(handle)

    def _bind(self, handle: Handle) -> None:
        vk, graphics = self._device.vk, VK.PIPELINE_BIND_POINT_GRAPHICS
        vk.CmdBindPipeline(handle, graphics, self._pipeline)
        vk.CmdBindDescriptorSets(
            handle, graphics, self._layout, 0, 1, [self._bindings.handle], 0, NULL
        )

    def _query(self, handle: Handle, slot: int, first_box: int, boxes: int) -> None:
        vk = self._device.vk
        vk.CmdBeginQuery(handle, self._pool, slot, 0)
        vk.CmdDraw(handle, BOX_VERTICES, boxes, 0, first_box)
        vk.CmdEndQuery(handle, self._pool, slot)
