"""Hardware occlusion queries of nodes' boxes, from command buffers that are recorded once."""

import numpy as np
from numpy.typing import NDArray

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.render.visibility.rasteriser import QUERY_SLOTS as SLOTS
from farfield.render.visibility.rasteriser import Context
from farfield.vk.api import NULL, VK, ffi, new
from farfield.vk.commands import allocate_command_buffers, set_area
from farfield.vk.memory import Buffer, Image, format_of
from farfield.vk.pipelines import Bindings, Pipelines, Program, Variant

BATCH = 8
BOX_VERTICES = 18
PROGRAM = Program("occlusion.vert", None, depth_test="GREATER_OR_EQUAL", depth_write=False)


class OcclusionQueries:
    def __init__(self, pipelines: Pipelines, depth: Image) -> None:
        device = self._device = pipelines.device
        self._depth, self._area = depth, (0, 0, *depth.size)
        self._pool = device.create("QueryPool", queryType=VK.QUERY_TYPE_OCCLUSION, queryCount=SLOTS)
        self._buffer = Buffer(device, 64 + 32 * SLOTS, "write")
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

    def ask(self, context: Context, view: View, views_address: int, tests: Rows) -> None:
        commands, batches = context.commands, -(-len(tests) // BATCH)
        if not batches:
            return
        self._matrix[:] = view.matrix.T
        self._boxes[len(tests) : batches * BATCH] = 0
        self._boxes[: len(tests), 0, :3] = tests["low"]
        self._boxes[: len(tests), 1, :3] = tests["high"]
        commands.vk.CmdResetQueryPool(commands.handle, self._pool, 0, batches * BATCH)
        with commands.rendering(None, self._depth, self._area, load="LOAD", recorded=True):
            commands.execute(self._batches, batches)

    def answers(self, count: int) -> NDArray[np.uint32]:
        samples = np.zeros(count, np.uint32)
        self._device.vk.GetQueryPoolResults(
            *(self._device.handle, self._pool, 0, count),
            *(samples.nbytes, ffi.from_buffer(samples), 4, VK.QUERY_RESULT_WAIT_BIT),
        )
        return samples

    def destroy(self) -> None:
        device = self._device
        device.vk.FreeCommandBuffers(
            device.handle, device.command_pool, len(self._batches), self._batches
        )
        device.destroy("QueryPool", self._pool)
        self._bindings.destroy()
        self._buffer.destroy()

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
            graphics, sets = VK.PIPELINE_BIND_POINT_GRAPHICS, [self._bindings.handle]
            vk.CmdBindPipeline(handle, graphics, self._pipeline)
            vk.CmdBindDescriptorSets(handle, graphics, self._layout, 0, 1, sets, 0, NULL)
            for slot in range(batch * BATCH, (batch + 1) * BATCH):
                vk.CmdBeginQuery(handle, self._pool, slot, 0)
                vk.CmdDraw(handle, BOX_VERTICES, 1, 0, slot)
                vk.CmdEndQuery(handle, self._pool, slot)
            vk.EndCommandBuffer(handle)
