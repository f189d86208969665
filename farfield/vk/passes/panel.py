"""Draws Dear ImGui's triangles over a picture."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from farfield.vk.api import NULL, VK, ffi
from farfield.vk.commands import Commands, Rectangle, aligned
from farfield.vk.device import Device
from farfield.vk.memory import Image
from farfield.vk.pipelines import (
    BOTH_STAGES,
    Bindings,
    Blend,
    Input,
    Pipelines,
    Program,
    Texture,
    Variant,
)
from farfield.vk.uploads import upload

PROGRAM = Program(
    "panel.vert",
    "panel.frag",
    (Input(("R32G32_SFLOAT", "R32G32_SFLOAT", "R8G8B8A8_UNORM")),),
    cull="NONE",
    blend=Blend("SRC_ALPHA"),
)


class Batch(NamedTuple):
    """Triangles with one texture and one clipping box: left, top, right and bottom."""

    texture: int
    clip: tuple[float, float, float, float]
    first_index: int
    count: int


class Sheet(NamedTuple):
    """The triangles of one of the panel's windows."""

    vertices: bytes
    indices: bytes
    index_bytes: int
    batches: tuple[Batch, ...]


class PanelPass:
    def __init__(self, device: Device) -> None:
        self._device, self._pipelines = device, Pipelines(device)
        self._textures: dict[int, tuple[NDArray[np.uint8], Image, Bindings]] = {}

    def keep(self, textures: Mapping[int, NDArray[np.uint8]]) -> None:
        """Hold just these RGBA textures. One that has changed comes as a new array."""
        for number, (texels, image, bindings) in list(self._textures.items()):
            if textures.get(number) is not texels:
                self._device.wait()
                bindings.destroy()
                image.destroy()
                del self._textures[number]
        for number in textures.keys() - self._textures.keys():
            texels = textures[number]
            image = Image(self._device, "R8G8B8A8_UNORM", (texels.shape[1], texels.shape[0]))
            upload(image, [texels])
            self._textures[number] = texels, image, Bindings(self._pipelines, [Texture(image)])

    def draw(self, commands: Commands, target: Image, sheets: Sequence[Sheet]) -> None:
        if not sheets:
            return
        with commands.rendering(target, None, (0, 0, *target.size), load="LOAD"):
            types = (self._textures[sheets[0].batches[0].texture][2].types,)
            vk, handle, layout = commands.vk, commands.handle, self._pipelines.layout(types)
            pipeline = self._pipelines.pipeline(PROGRAM, Variant(target.format, None), types)
            vk.CmdBindPipeline(handle, VK.PIPELINE_BIND_POINT_GRAPHICS, pipeline)
            to_clip = ffi.new("float[]", [2 / side for side in target.size])
            vk.CmdPushConstants(handle, layout, BOTH_STAGES, 0, 8, to_clip)
            for sheet in sheets:
                if aligned(len(sheet.vertices)) + len(sheet.indices) <= commands.room:
                    self._draw_sheet(commands, layout, sheet, target.size)

    def _draw_sheet(
        self, commands: Commands, layout: object, sheet: Sheet, size: tuple[int, int]
    ) -> None:
        vk, handle = commands.vk, commands.handle
        buffer, offset = commands.stream(np.frombuffer(sheet.vertices, np.uint8))
        vk.CmdBindVertexBuffers(handle, 0, 1, [buffer.handle], [offset])
        first = commands.stream(np.frombuffer(sheet.indices, np.uint8)).offset // sheet.index_bytes
        kind = VK.INDEX_TYPE_UINT16 if sheet.index_bytes == 2 else VK.INDEX_TYPE_UINT32
        vk.CmdBindIndexBuffer(handle, buffer.handle, 0, kind)
        for batch in sheet.batches:
            area = _within(batch.clip, size)
            if min(area[2:]) > 0:
                sets = [self._textures[batch.texture][2].handle]
                graphics = VK.PIPELINE_BIND_POINT_GRAPHICS
                vk.CmdBindDescriptorSets(handle, graphics, layout, 0, 1, sets, 0, NULL)
                vk.CmdSetScissor(handle, 0, 1, ffi.new("VkRect2D *", (area[:2], area[2:])))
                vk.CmdDrawIndexed(handle, batch.count, 1, first + batch.first_index, 0, 0)


def _within(box: Sequence[float], size: tuple[int, int]) -> Rectangle:
    left, top = max(int(box[0]), 0), max(int(box[1]), 0)
    return left, top, min(int(box[2]), size[0]) - left, min(int(box[3]), size[1]) - top
