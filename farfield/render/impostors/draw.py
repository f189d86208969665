"""Draws distant regions into an atlas, and shows them on quads while their error allows."""

from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from farfield.aliases import Floats32, Rows
from farfield.lod import records
from farfield.lod.allocator import RangeAllocator
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import ViewParameters
from farfield.lod.selector import Selected
from farfield.render.canvas import Canvas, Drawing, Material, PrimitiveCounts, Sources, draw_table
from farfield.render.engine import DrawStatistics, Engine
from farfield.render.impostors.regions import GEOMETRY_TEXELS, ImpostorRegion, regions
from farfield.render.layouts import RADIANCE, padded
from farfield.render.lighting import Lighting
from farfield.render.shading import shade
from farfield.render.visibility.buffer import VisibilityBuffer
from farfield.render.visibility.planes import SAMPLE_BYTES
from farfield.vk.commands import Commands
from farfield.vk.memory import Buffer

REFRESHES_A_FRAME = 1
# An impostor costs several frames of its geometry, so it must be expected to last longer.
SHORTEST_LIFE = 12
DEPTH_BYTES, RADIANCE_BYTES = 4, 8
MOST_TEXELS = 1 << 24
_SHADERS = "impostors/impostor"
IMPOSTOR = Drawing(_SHADERS, _SHADERS, _SHADERS, two_sided=True, by_vertex=False)


@dataclass(eq=False)
class Impostor:
    number: int
    region: ImpostorRegion
    first: int
    """Its first texel in the atlas, where its rows follow each other."""
    drawn: bool = False
    error: float = 0.0


class Impostors:
    def __init__(self, engine: Engine, lighting: Lighting) -> None:
        self.engine, self._lighting, device = engine, lighting, engine.device
        texels = min(engine.budget // 12 // (DEPTH_BYTES + RADIANCE_BYTES), MOST_TEXELS)
        self._depths = Buffer(device, DEPTH_BYTES * texels)
        self._radiance = Buffer(device, RADIANCE_BYTES * texels)
        self._space = RangeAllocator(texels)
        side = min(2 * max(engine.settings.size), (engine.budget / 32 / SAMPLE_BYTES) ** 0.5, 2048)
        self._buffer = VisibilityBuffer(engine, (int(side), int(side)))
        self._live: list[Impostor] = []
        self._lacking: list[Impostor] = []
        self._numbers = count(1)
        self._made_for: tuple[object, int] | None = None
        self._marks = np.zeros(0, np.int64)
        self._last_drawn: Rows | None = None

    def prepare(self, commands: Commands, materials: list[Material]) -> None:
        """Make the pipelines that draw these into the atlas."""
        shade(commands, self._buffer, self._lighting.pages, output=RADIANCE, materials=materials)

    def plan(self, view: View, motion: Motion) -> None:
        """Drop those that have passed the threshold, and choose the regions to draw anew."""
        engine, threshold = self.engine, self.engine.settings.error
        table = engine.streamer.residency.table
        if self._made_for != (table, engine.revision):
            self.clear()
            self._made_for, self._marks = (table, engine.revision), table.node_state["impostor"]
        for impostor in list(self._live):
            impostor.error = impostor.region.error(view)
            if impostor.error > threshold:
                self._drop(impostor)
        if self._last_drawn is None or view.orthographic:
            return
        later, wanted = motion.ahead(SHORTEST_LIFE), REFRESHES_A_FRAME
        for region in regions(table.nodes, self._last_drawn, view, threshold):
            if region.error(later) > threshold:
                break  # nearer ones would last even less
            wanted -= self._add(region, view)
            if not wanted:
                break

    def refresh(self, commands: Commands, view: View, *, streaming: bool) -> PrimitiveCounts:
        """Draw the new ones. This comes before the view's selection, which skips their regions."""
        streamer, statistics = self.engine.streamer, DrawStatistics()
        self._lacking.clear()
        for impostor in [each for each in self._live if not each.drawn]:
            select = partial(self._select, impostor)
            selected = select() if streaming else streamer.if_room(select)
            if selected and selected.complete:
                focal = view.focal * self.engine.settings.supersample
                self._draw(commands, impostor, selected.choices, statistics, focal, streaming)
            else:
                self._lacking.append(impostor)
            if not impostor.drawn:
                self._drop(impostor)
        return statistics.counts

    def renew(self) -> None:
        """In a streamed frame's selection: ask for what new ones have lacked."""
        for impostor in self._lacking:
            self._select(impostor)
            self._marks[impostor.region.rows] = 0
        self._lacking.clear()

    def show(self, canvas: Canvas, statistics: DrawStatistics) -> None:
        if not self._live:
            return
        quads = canvas.keep(np.array([_quad(each, canvas.view) for each in self._live]))
        sources = Sources(self._depths, DEPTH_BYTES, table=self._radiance)
        canvas.add(IMPOSTOR, sources, draw_table(quads, 2), cut=False)
        statistics.nodes["impostor"] = len(self._live)
        statistics.error_pixels = max(statistics.error_pixels, *(each.error for each in self._live))

    def remember(self, choices: Rows, drawn: Rows) -> None:
        """After a frame: its geometry holds the next candidates, and unseen impostors go."""
        seen = set(self._marks[choices["row"][choices["role"] == records.IMPOSTOR]].tolist())
        for impostor in [each for each in self._live if each.number not in seen]:
            self._drop(impostor)
        self._last_drawn = drawn

    def clear(self) -> None:
        self._last_drawn = None
        while self._live:
            self._drop(self._live[-1])

    def destroy(self) -> None:
        self.clear()
        for each in self._buffer, self._depths, self._radiance:
            each.destroy()

    def _select(self, impostor: Impostor) -> Selected:
        region = impostor.region
        self._marks[region.rows] = impostor.number
        wanted = ViewParameters(region.view, GEOMETRY_TEXELS, only=impostor.number)
        return self.engine.streamer.select(wanted)

    def _draw(
        self,
        commands: Commands,
        impostor: Impostor,
        choices: Rows,
        statistics: DrawStatistics,
        focal: float,
        streaming: bool,
    ) -> None:
        buffer, lighting, residency = self._buffer, self._lighting, self.engine.streamer.residency
        tick, shadows = residency.tick, lighting.shadows
        buffer.begin(commands, impostor.region.view, GEOMETRY_TEXELS, shadowed=bool(shadows))
        buffer.draw(commands, choices, statistics)
        lighting.find_shadows(commands, buffer, streaming=streaming, focal=focal)
        if residency.newest_evicted < tick:
            place = self._radiance.address + RADIANCE_BYTES * impostor.first
            shade(commands, buffer, lighting.pages, output=RADIANCE, target=place)
            source, offset = buffer.planes["depth"]
            copied = offset, DEPTH_BYTES * impostor.first, buffer.planes.bytes["depth"]
            commands.copy_to_buffer(source, self._depths, [copied])
            commands.order()
            impostor.drawn = not shadows or shadows.settled
        commands.restart()  # before the view's parts are loaded over these

    def _add(self, region: ImpostorRegion, view: View) -> bool:
        fits = max(region.view.size) <= self._buffer.planes.capacity[0]
        first = self._space.take(_texels(region)) if fits else None
        if first is not None:
            self._live.append(
                Impostor(next(self._numbers), region, first, error=region.error(view))
            )
        return first is not None

    def _drop(self, impostor: Impostor) -> None:
        marks, rows = self._marks, impostor.region.rows
        marks[rows[marks[rows] == impostor.number]] = 0
        self._space.give(impostor.first, _texels(impostor.region))
        self._live.remove(impostor)


def _texels(region: ImpostorRegion) -> int:
    stride, rows = padded(region.view.size)
    return stride * rows


def _quad(impostor: Impostor, view: View) -> Floats32:
    """The record of impostors/impostor.shape.glsl."""
    own, distance = impostor.region.view, impostor.region.quad_distance
    width, height = own.size
    _, rays = own.rays(np.array([1, width - 1, 1]), np.array([1, 1, height - 1]))
    quad = np.zeros((5, 4), np.float32)
    quad[0] = *(own.eye - view.eye), distance
    quad[1:4, :3] = np.array([rays[0], rays[1] - rays[0], rays[2] - rays[0]]) * distance
    quad[4, :2] = width, height
    quad.view(np.uint32)[4, 2:] = padded(own.size)[0], impostor.first
    return quad
