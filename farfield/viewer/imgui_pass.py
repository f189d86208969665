"""Draws Dear ImGui's triangles over a picture."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes
from farfield.render.layouts import SHADER_FOLDER
from farfield.vk.api import VK, Handle, ffi
from farfield.vk.commands import Commands, Rectangle, aligned
from farfield.vk.device import Device
from farfield.vk.memory import COLOUR_TARGET, Image, Use
from farfield.vk.pipelines import Bindings, Blend, Pipelines, Program, Texture, Variant, VertexInput
from farfield.vk.uploads import upload

PROGRAM = Program(
    "panel.vert",
    "panel.frag",
    (VertexInput(("R32G32_SFLOAT", "R32G32_SFLOAT", "R8G8B8A8_UNORM")),),
    blend=Blend("SRC_ALPHA"),
)


class ImguiDrawCommand(NamedTuple):
    """Triangles with one texture and one clipping box: left, top, right and bottom."""

    texture: int
    clip: tuple[float, float, float, float]
    first_index: int
    index_count: int


class ImguiDrawList(NamedTuple):
    """The triangles of one of the panel's windows."""

    vertices: bytes
    indices: bytes
    index_bytes: int
    batches: tuple[ImguiDrawCommand, ...]
    solid: Rectangle | None = None
    """Its extent, if nothing shows through it."""


DrawLists = Sequence[ImguiDrawList]


class PanelPass:
    def __init__(self, device: Device) -> None:
        self._device, self._pipelines = device, Pipelines(device, SHADER_FOLDER)
        self._textures: dict[int, tuple[Bytes, Image, Bindings]] = {}
        self._last: ImguiDrawList | None = None
        self._image: Image | None = None
        self._fresh = False

    def keep(self, textures: Mapping[int, Bytes]) -> None:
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
            self._fresh = False
            self._textures[number] = texels, image, Bindings(self._pipelines, [Texture(image)])

    def draw(
        self, commands: Commands, target: Image, draw_lists: DrawLists, spare_bytes: int
    ) -> None:
        """With memory to spare, a software driver copies the largest opaque window from before."""
        whole = (0, 0, *target.size)
        solid = [
            s for s in draw_lists if s.solid and _within(_box(s.solid), target.size) == s.solid
        ]
        largest = max(solid, key=_bytes, default=None) if self._device.software else None
        area = largest.solid if largest else None
        if largest and area and (kept := self._kept(commands, largest, target, spare_bytes)):
            place = draw_lists.index(largest)
            self._draw(commands, target, draw_lists[:place], whole)
            _copy(commands, kept, target, area)
            draw_lists = draw_lists[place + 1 :]
        self._draw(commands, target, draw_lists, whole)

    def _kept(
        self, commands: Commands, draw_list: ImguiDrawList, like: Image, spare: int
    ) -> Image | None:
        """The draw list as an image, from the second frame on in which it is the same."""
        steady, self._last = draw_list == self._last, draw_list
        if not (steady and draw_list.solid):
            self._fresh = False
            return None
        if self._image and self._image.size != draw_list.solid[2:]:
            self._device.wait()
            self._image.destroy()
            self._image = None
        if self._image is None:
            if 2 * _bytes(draw_list) > spare:  # drivers pad images
                return None
            self._image = Image(self._device, like.format, draw_list.solid[2:], COLOUR_TARGET)
        if not self._fresh:
            self._draw(commands, self._image, [draw_list], draw_list.solid)
            self._fresh = True
        return self._image

    def _draw(
        self, commands: Commands, target: Image, draw_lists: DrawLists, part: Rectangle
    ) -> None:
        """The target shows this part of the window."""
        if not draw_lists:
            return
        with commands.rendering(target, None, (0, 0, *target.size), load="LOAD"):
            types = (self._textures[draw_lists[0].batches[0].texture][2].types,)
            layout = self._pipelines.layout(types)
            pipeline = self._pipelines.pipeline(PROGRAM, Variant(target.format, None), types)
            commands.push(layout, np.array(part, np.float32).tobytes())
            for draw_list in draw_lists:
                if aligned(len(draw_list.vertices)) + len(draw_list.indices) <= commands.room:
                    self._draw_list(commands, pipeline, layout, draw_list, part)

    def _draw_list(
        self,
        commands: Commands,
        pipeline: Handle,
        layout: Handle,
        draw_list: ImguiDrawList,
        part: Rectangle,
    ) -> None:
        vk, handle = commands.vk, commands.handle
        buffer, offset = commands.stream(np.frombuffer(draw_list.vertices, np.uint8))
        vk.CmdBindVertexBuffers(handle, 0, 1, [buffer.handle], [offset])
        indices = commands.stream(np.frombuffer(draw_list.indices, np.uint8))
        first = indices.offset // draw_list.index_bytes
        kind = VK.INDEX_TYPE_UINT16 if draw_list.index_bytes == 2 else VK.INDEX_TYPE_UINT32
        vk.CmdBindIndexBuffer(handle, buffer.handle, 0, kind)
        for batch in draw_list.batches:
            clip = [edge - start for edge, start in zip(batch.clip, part[:2] * 2, strict=True)]
            area = _within(clip, part[2:])
            if min(area[2:]) > 0:
                sets = [self._textures[batch.texture][2].handle]
                commands.bind(VK.PIPELINE_BIND_POINT_GRAPHICS, pipeline, layout, sets)
                vk.CmdSetScissor(handle, 0, 1, ffi.new("VkRect2D *", (area[:2], area[2:])))
                vk.CmdDrawIndexed(handle, batch.index_count, 1, first + batch.first_index, 0, 0)


def _copy(commands: Commands, source: Image, target: Image, area: Rectangle) -> None:
    commands.use((source, Use.COPY_FROM), (target, Use.COPY_TO))
    layer = VK.IMAGE_ASPECT_COLOR_BIT, 0, 0, 1
    region = ffi.new("VkImageCopy *", (layer, (0, 0, 0), layer, (*area[:2], 0), (*area[2:], 1)))
    images = source.handle, Use.COPY_FROM.layout, target.handle, Use.COPY_TO.layout
    commands.vk.CmdCopyImage(commands.handle, *images, 1, region)


def _bytes(draw_list: ImguiDrawList) -> int:
    return 4 * draw_list.solid[2] * draw_list.solid[3] if draw_list.solid else 0


def _box(area: Rectangle) -> tuple[int, ...]:
    return *area[:2], area[0] + area[2], area[1] + area[3]


def _within(box: Sequence[float], size: tuple[int, int]) -> Rectangle:
    left, top = max(int(box[0]), 0), max(int(box[1]), 0)
    return left, top, min(int(box[2]), size[0]) - left, min(int(box[3]), size[1]) - top
