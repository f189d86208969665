"""Holds impostors: draws nodes into its texels, and shows those on quads."""

from dataclasses import dataclass

import numpy as np

from farfield.aliases import Floats32, Rows
from farfield.lod.allocator import RangeAllocator
from farfield.lod.camera import View
from farfield.render.canvas import Canvas, Drawing, Material, Sources, draw_table
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.layouts import RADIANCE, padded
from farfield.render.lighting import Lighting
from farfield.render.shading import shade
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer

DEPTH_BYTES, RADIANCE_BYTES = 4, 8
TEXEL_BYTES = DEPTH_BYTES + RADIANCE_BYTES


def quad_drawing(*, downwards_only: bool) -> Drawing:
    """An empty texel takes a neighbour's place, which closes cracks: any, or only that above."""
    shaders, constants = "impostors/impostor", (int(downwards_only),)
    return Drawing(shaders, shaders, shaders, constants, two_sided=True, by_vertex=False)


@dataclass(frozen=True, eq=False)
class ImpostorImage:
    view: View
    quad_distance: float
    first: int
    """Its first texel in the atlas, where its rows follow each other."""


class ImpostorAtlas:
    def __init__(
        self, engine: Engine, lighting: Lighting, texels: int, largest: tuple[int, int]
    ) -> None:
        self.engine, self._lighting, self.largest = engine, lighting, largest
        self._depths = Buffer(engine.device, DEPTH_BYTES * texels)
        self._radiance = Buffer(engine.device, RADIANCE_BYTES * texels)
        self._space = RangeAllocator(texels)
        self._buffer = VisibilityBuffer(engine, largest)

    def prepare(self, commands: Commands, materials: list[Material]) -> None:
        """Make the pipelines that draw these into the atlas."""
        shade(commands, self._buffer, self._lighting.pages, output=RADIANCE, materials=materials)

    def holds(self, view: View) -> bool:
        return view.size[0] <= self.largest[0] and view.size[1] <= self.largest[1]

    def take(self, view: View, quad_distance: float) -> ImpostorImage | None:
        """None if there is no room."""
        first = self._space.take(_texels(view)) if self.holds(view) else None
        return None if first is None else ImpostorImage(view, quad_distance, first)

    def give(self, image: ImpostorImage) -> None:
        self._space.give(image.first, _texels(image.view))

    def draw(
        self,
        commands: Commands,
        image: ImpostorImage,
        choices: Rows,
        statistics: DrawStatistics,
        *,
        error: float,
        focal: float,
        pages: int | None,
    ) -> bool:
        """False if shadows' casters have displaced the nodes.

        Shadows' texels follow `focal`. With `pages`, it draws only so many and waits for no data.
        """
        buffer, lighting, residency = self._buffer, self._lighting, self.engine.streamer.residency
        tick = residency.tick
        buffer.begin(commands, image.view, error, shadowed=bool(lighting.shadows))
        buffer.draw(commands, choices, statistics, own=False)
        lighting.find_shadows(
            commands, buffer, streaming=bool(pages), most_pages=pages, focal=focal
        )
        if intact := residency.newest_evicted < tick:
            place = self._radiance.address + RADIANCE_BYTES * image.first
            scale = image.view.focal * self.engine.settings.supersample / focal
            shade(commands, buffer, lighting.pages, output=RADIANCE, target=place, scale=scale)
            source, offset = buffer.planes["depth"]
            copied = offset, DEPTH_BYTES * image.first, buffer.planes.bytes["depth"]
            commands.copy_to_buffer(source, self._depths, [copied])
            commands.order()
        commands.restart()  # before the view's parts are loaded over these
        return intact

    @property
    def shadows_settled(self) -> bool:
        """Whether the image that was drawn last has its own shadow pages, and no stand-ins."""
        return not self._lighting.shadows or self._lighting.shadows.settled

    def show(self, canvas: Canvas, drawing: Drawing, images: list[ImpostorImage]) -> None:
        quads = canvas.keep(np.array([_quad(each, canvas.view) for each in images]))
        sources = Sources(self._depths, DEPTH_BYTES, table=self._radiance)
        canvas.add(drawing, sources, draw_table(quads, 2), cut=False)

    def destroy(self) -> None:
        for each in self._buffer, self._depths, self._radiance:
            each.destroy()


def _texels(view: View) -> int:
    stride, rows = padded(view.size)
    return stride * rows


def _quad(image: ImpostorImage, view: View) -> Floats32:
    """The record of impostors/impostor.shape.glsl."""
    own, distance = image.view, image.quad_distance
    width, height = own.size
    _, rays = own.rays(np.array([1, width - 1, 1]), np.array([1, 1, height - 1]))
    quad = np.zeros((5, 4), np.float32)
    quad[0] = *(own.eye - view.eye), distance
    quad[1:4, :3] = np.array([rays[0], rays[1] - rays[0], rays[2] - rays[0]]) * distance
    quad[4, :2] = width, height
    quad.view(np.uint32)[4, 2:] = padded(own.size)[0], image.first
    return quad
