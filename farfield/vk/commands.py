"""Records and submits a command buffer, with its fence and the host data that it reads."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.errors import DeviceError
from farfield.vk.api import NULL, QUEUE_FAMILY_IGNORED, VK, CData, Handle, ffi, new
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image, Use, block_of, level_sizes

ALIGNMENT = 256  # the most that Vulkan lets any offset limit be
FRAMES_IN_FLIGHT = 2
HANDOVERS = 64
STAGES = VK.SHADER_STAGE_VERTEX_BIT | VK.SHADER_STAGE_FRAGMENT_BIT | VK.SHADER_STAGE_COMPUTE_BIT
FOREVER = 2**64 - 1

Rectangle = tuple[int, int, int, int]
"""Left, top, width, height."""
CopyRegion = tuple[object, ...]
"""The fields of a `VkBufferCopy` or a `VkBufferImageCopy`."""
LoadOp = Literal["CLEAR", "LOAD", "DONT_CARE"]


class Slice(NamedTuple):
    buffer: Buffer
    offset: int = 0


class Commands:
    def __init__(self, device: Device, stream_bytes: int) -> None:
        self.device, self.vk = device, device.vk
        self.stream_buffer = Buffer(device, stream_bytes, "write")
        self.handle = allocate_command_buffers(device, 1, VK.COMMAND_BUFFER_LEVEL_PRIMARY)[0]
        self.waited_seconds = 0.0
        """Spent on the device's work, which a software driver may do inside the submit call."""
        self._fence = ffi.new("VkFence[]", [device.create("Fence")])
        self._begin = new(
            "VkCommandBufferBeginInfo", flags=VK.COMMAND_BUFFER_USAGE_ONE_TIME_SUBMIT_BIT
        )
        self._everything = new(
            "VkMemoryBarrier",
            srcAccessMask=VK.ACCESS_MEMORY_WRITE_BIT,
            dstAccessMask=VK.ACCESS_MEMORY_READ_BIT | VK.ACCESS_MEMORY_WRITE_BIT,
        )
        self._plain_submission = new("VkSubmitInfo", pCommandBuffers=[self.handle])
        self._pending = False
        self._used = 0
        self._ordered_at = -1
        self._bound: dict[int, tuple[Handle, object]] = {}
        self.submissions = 0
        self._stamps: Handle | None = None
        self._stamped = HANDOVERS
        if device.software and device.limits.timestampComputeAndGraphics:
            kind = VK.QUERY_TYPE_TIMESTAMP
            self._stamps = device.create("QueryPool", queryType=kind, queryCount=HANDOVERS)

    def begin(self) -> "Commands":
        """Wait for the last submission, then start the next."""
        self.wait()
        self._used = 0
        self._bound.clear()
        self.vk.BeginCommandBuffer(self.handle, self._begin)
        if self._stamps:
            self.vk.CmdResetQueryPool(self.handle, self._stamps, 0, HANDOVERS)
            self._stamped = 0
        return self

    def hand_over(self) -> None:
        """Start Mesa's rasteriser threads on what is drawn so far, while it transforms the rest.

        They would wait for the rendering's end. A timestamp wakes them and waits for nothing.
        """
        if self._stamped < HANDOVERS:
            stage = VK.PIPELINE_STAGE_BOTTOM_OF_PIPE_BIT
            self.vk.CmdWriteTimestamp(self.handle, stage, self._stamps, self._stamped)
            self._stamped += 1

    def submit(self, *, after: Handle | None = None, signal: Handle | None = None) -> None:
        """`after` and `signal` are a swapchain's semaphores."""
        fields: dict[str, object] = {}
        if after is not None:
            fields["pWaitSemaphores"] = [after]
            fields["pWaitDstStageMask"] = [VK.PIPELINE_STAGE_ALL_COMMANDS_BIT]
        if signal is not None:
            fields["pSignalSemaphores"] = [signal]
        info = self._plain_submission
        if fields:
            info = new("VkSubmitInfo", pCommandBuffers=[self.handle], **fields)
        self.vk.EndCommandBuffer(self.handle)
        start = perf_counter()
        self.vk.QueueSubmit(self.device.queue, 1, info, self._fence[0])
        self._pending = True
        self.submissions += 1
        self.waited_seconds += perf_counter() - start

    def wait(self) -> None:
        if self._pending:
            start = perf_counter()
            self.vk.WaitForFences(self.device.handle, 1, self._fence, 1, FOREVER)
            self.waited_seconds += perf_counter() - start
            self.vk.ResetFences(self.device.handle, 1, self._fence)
            self._pending = False

    def waiter(self) -> Callable[[], None]:
        """Once what is being recorded is submitted, this waits for it, and for nothing later."""
        number = self.submissions + 1
        return lambda: self.wait() if self.submissions == number else None

    def finish(self) -> None:
        self.submit()
        self.wait()

    def restart(self) -> None:
        """Have the device do what is recorded so far, and go on recording."""
        self.submit()
        self.begin()

    def destroy(self) -> None:
        """Its last submission must have finished."""
        device = self.device
        self.vk.FreeCommandBuffers(device.handle, device.command_pool, 1, [self.handle])
        device.destroy("Fence", self._fence[0])
        if self._stamps:
            device.destroy("QueryPool", self._stamps)
        self.stream_buffer.destroy()

    @property
    def room(self) -> int:
        """How many more bytes `stream` takes."""
        return self.stream_buffer.size - self._used

    def stream(self, array: NDArray[np.generic]) -> Slice:
        """Copy an array to where this submission can read it."""
        start, size = self._used, array.nbytes
        if size > self.room:
            raise DeviceError("the frame's draw lists do not fit in the budget; raise --memory")
        self.stream_buffer.write(start, array)
        self._used = min(start + aligned(size), self.stream_buffer.size)
        return Slice(self.stream_buffer, start)

    def use(self, *uses: tuple[Image, Use]) -> None:
        """One barrier that readies these images, after whatever they were last used for."""
        barriers, before, after = [], 0, 0
        for image, use in uses:
            if image.use is use and not use.writes:
                continue
            before, after = before | image.use.stages, after | use.stages
            barriers.append(_image_barrier(image, use))
            image.use = use
        if barriers:
            table = ffi.new("VkImageMemoryBarrier[]", barriers)
            self.vk.CmdPipelineBarrier(
                self.handle, before, after, 0, 0, NULL, 0, NULL, len(barriers), table
            )

    def order(self) -> None:
        """What comes after this sees all that was written before it, by address too."""
        if self._ordered_at == self.vk.calls:  # nothing has been recorded since the last
            return
        stages = VK.PIPELINE_STAGE_ALL_COMMANDS_BIT
        later = stages | VK.PIPELINE_STAGE_HOST_BIT
        self.vk.CmdPipelineBarrier(
            self.handle, stages, later, 0, 1, self._everything, 0, NULL, 0, NULL
        )
        self._ordered_at = self.vk.calls

    def clear(self, target: Slice, size: int) -> None:
        self.vk.CmdFillBuffer(self.handle, target.buffer.handle, target.offset, size, 0)

    def bind(self, point: int, pipeline: Handle, layout: Handle, sets: list[Handle]) -> None:
        """A pipeline with its descriptor sets. What is bound already is left as it is."""
        bound_pipeline, bound_sets = self._bound.get(point, (None, None))
        self._bound[point] = pipeline, (layout, sets)
        if pipeline is not bound_pipeline:
            self.vk.CmdBindPipeline(self.handle, point, pipeline)
        if sets and (layout, sets) != bound_sets:
            self.vk.CmdBindDescriptorSets(self.handle, point, layout, 0, len(sets), sets, 0, NULL)

    def execute(self, recorded: CData, count: int) -> None:
        """The first so many of these secondary command buffers."""
        self.vk.CmdExecuteCommands(self.handle, count, recorded)
        self._bound.clear()

    def push(self, layout: Handle, data: bytes) -> None:
        self.vk.CmdPushConstants(self.handle, layout, STAGES, 0, len(data), data)

    @contextmanager
    def rendering(
        self,
        colour: Image | None,
        depth: Image | None,
        area: Rectangle,
        *,
        load: LoadOp,
        recorded: bool = False,
    ) -> Iterator[None]:
        """Draw into `area`. With `recorded`, the draws come from secondary command buffers."""
        uses = [(i, use) for i, use in ((colour, Use.COLOUR), (depth, Use.DEPTH)) if i is not None]
        self.use(*uses)
        colours = _attachment(colour.view, Use.COLOUR, load) if colour else NULL
        depths = _attachment(depth.view, Use.DEPTH, load) if depth else NULL
        flags = VK.RENDERING_CONTENTS_SECONDARY_COMMAND_BUFFERS_BIT * recorded
        self.vk.CmdBeginRendering(self.handle, _rendering_info(area, colours, depths, flags))
        if not recorded:
            set_area(self.device, self.handle, area)
        yield
        self.vk.CmdEndRendering(self.handle)

    def rendering_layers(self, depth: Image, layers: Sequence[int]) -> Iterator[int]:
        """Clear these layers one by one. It yields while each is being drawn into: 0, 1, ..."""
        self.use((depth, Use.DEPTH))
        set_area(self.device, self.handle, (0, 0, *depth.size))
        attachment = _attachment(depth.view, Use.DEPTH, "CLEAR")
        info = _rendering_info((0, 0, *depth.size), NULL, attachment, 0)
        for number, layer in enumerate(layers):
            attachment.imageView = depth.layer_view(layer)
            self.vk.CmdBeginRendering(self.handle, info)
            yield number
            self.vk.CmdEndRendering(self.handle)

    def copy_to_buffer(self, source: Buffer, target: Buffer, regions: Sequence[CopyRegion]) -> None:
        """Each region is its offset in the source, its offset in the target, and its size."""
        table = ffi.new("VkBufferCopy[]", regions)
        self.vk.CmdCopyBuffer(self.handle, source.handle, target.handle, len(regions), table)

    def copy_to_image(self, source: Buffer, target: Image, regions: Sequence[CopyRegion]) -> None:
        """Regions come from `layer_regions`."""
        self.use((target, Use.COPY_TO))
        table = ffi.new("VkBufferImageCopy[]", regions)
        self.vk.CmdCopyBufferToImage(
            self.handle, source.handle, target.handle, Use.COPY_TO.layout, len(regions), table
        )

    def read_back(
        self, image: Image, target: Slice, area: Rectangle | None = None, stride: int = 0
    ) -> None:
        """Copy pixels into a buffer, with rows that are `stride` pixels apart if that is given."""
        left, top, width, height = area or (0, 0, *image.size)
        layer = image.aspect, 0, 0, 1
        region = target.offset, stride, 0, layer, (left, top, 0), (width, height, 1)
        self.use((image, Use.COPY_FROM))
        self.vk.CmdCopyImageToBuffer(
            self.handle,
            image.handle,
            Use.COPY_FROM.layout,
            target.buffer.handle,
            1,
            ffi.new("VkBufferImageCopy[]", [region]),
        )
        self.order()


def aligned(size: int) -> int:
    return -(-size // ALIGNMENT) * ALIGNMENT


def as_bytes(array: NDArray[np.generic]) -> NDArray[np.uint8]:
    return np.ascontiguousarray(array).reshape(-1).view(np.uint8)


def allocate_command_buffers(device: Device, count: int, level: int) -> CData:
    info = new(
        "VkCommandBufferAllocateInfo",
        commandPool=device.command_pool,
        level=level,
        commandBufferCount=count,
    )
    handles = ffi.new("VkCommandBuffer[]", count)
    device.vk.AllocateCommandBuffers(device.handle, info, handles)
    return handles


def whole_layer(image: Image, layer: int, offset: int, stride: int = 0) -> CopyRegion:
    """A region for `copy_to_image`, from rows that are `stride` texels apart."""
    return offset, stride, 0, (image.aspect, 0, layer, 1), (0, 0, 0), (*image.size, 1)


def set_area(device: Device, command_buffer: Handle, area: Rectangle) -> None:
    device.vk.CmdSetViewport(command_buffer, 0, 1, ffi.new("VkViewport *", (*area, 0.0, 1.0)))
    device.vk.CmdSetScissor(command_buffer, 0, 1, ffi.new("VkRect2D *", (area[:2], area[2:])))


def layer_regions(
    image: Image, layer: int, texels: NDArray[np.generic], offset: int
) -> list[CopyRegion]:
    """Copy regions for texels at `offset`: rows of texels or blocks, or all mip levels, flat."""
    side, block_bytes = block_of(image.format)
    levels = level_sizes(image.format, image.size, image.levels)
    if image.levels == 1 and texels.ndim > 1:
        rows, columns = texels.shape[:2]
        levels = [(columns * side, rows * side, rows * columns * block_bytes)]
    fits = 0 < levels[0][0] <= image.size[0] and 0 < levels[0][1] <= image.size[1]
    if not fits or sum(size for _, _, size in levels) != texels.nbytes:
        raise ValueError(f"texels of shape {texels.shape} do not fit a layer of {image.format}")
    regions: list[CopyRegion] = []
    for level, (width, height, size) in enumerate(levels):
        regions.append(
            (offset, 0, 0, (image.aspect, level, layer, 1), (0, 0, 0), (width, height, 1))
        )
        offset += size
    return regions


def _attachment(view: Handle, use: Use, load: LoadOp) -> CData:
    attachment = ffi.new("VkRenderingAttachmentInfo *")
    attachment.sType = VK.STRUCTURE_TYPE_RENDERING_ATTACHMENT_INFO
    attachment.imageView, attachment.imageLayout = view, use.layout
    attachment.loadOp = getattr(VK, f"ATTACHMENT_LOAD_OP_{load}")
    return attachment


def _rendering_info(area: Rectangle, colour: CData, depth: CData, flags: int) -> CData:
    """It does not own the attachments."""
    kind, layers, views = VK.STRUCTURE_TYPE_RENDERING_INFO, 1, 0
    fields = kind, NULL, flags, (area[:2], area[2:]), layers, views, colour != NULL, colour, depth
    return ffi.new("VkRenderingInfo *", fields)


def _image_barrier(image: Image, use: Use) -> tuple[object, ...]:
    return (
        VK.STRUCTURE_TYPE_IMAGE_MEMORY_BARRIER,
        NULL,
        image.use.writes,
        use.reads | use.writes,
        image.use.layout,
        use.layout,
        QUEUE_FAMILY_IGNORED,
        QUEUE_FAMILY_IGNORED,
        image.handle,
        (image.aspect, 0, image.levels, 0, image.layers),
    )
