"""Draws distant regions into an atlas, and shows them on quads while their error allows."""

from dataclasses import dataclass
from itertools import count

import numpy as np

from farfield.aliases import Floats32, Rows
from farfield.lod.allocator import RangeAllocator
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import IMPOSTOR, ViewParameters
from farfield.render.engine import DrawJob, DrawStatistics, Engine, RenderTarget
from farfield.render.impostors.regions import GEOMETRY_TEXELS, ImpostorRegion, regions
from farfield.vk.commands import Commands, Rectangle
from farfield.vk.pipelines import Program, VertexInput

REFRESHES_A_FRAME = 1
# An impostor costs several frames of its geometry, so it must be expected to last longer.
SHORTEST_LIFE = 12
TEXEL_BYTES = 12
PROGRAM = Program(
    "impostors/impostors.vert",
    "impostors/impostors.frag",
    (VertexInput(("R32G32B32A32_SFLOAT",) * 5, per_instance=True),),
    topology="TRIANGLE_STRIP",
    cull="NONE",
)


@dataclass(eq=False)
class Impostor:
    number: int
    region: ImpostorRegion
    area: Rectangle
    choices: Rows | None = None
    """What to draw into the atlas, until that is done."""
    drawn: bool = False
    error: float = 0.0


class Impostors:
    def __init__(self, engine: Engine) -> None:
        self.engine = engine
        width = min(4096, engine.device.limits.maxImageDimension2D)
        height = min(max(engine.budget // 8 // (TEXEL_BYTES * width), 64), 4096)
        self._atlas = RenderTarget(engine.pipelines, (width, height))
        self._shelves = RangeAllocator(height)
        self._live: list[Impostor] = []
        self._numbers = count(1)
        self._made_for: tuple[object, int] | None = None
        self._marks = np.zeros(0, np.int64)
        self._last_drawn: Rows | None = None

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

    def select(self) -> None:
        """Before the main view's selection, which skips the regions that are ready."""
        streamer, marks = self.engine.streamer, self._marks
        for impostor in (each for each in self._live if not each.drawn):
            region = impostor.region
            marks[region.rows] = impostor.number
            parameters = ViewParameters(region.view, GEOMETRY_TEXELS, only=impostor.number)
            selected = streamer.select(parameters)
            impostor.choices = selected.choices if selected.complete else None
            if not selected.complete:
                marks[region.rows] = 0

    def refresh(self, commands: Commands, statistics: DrawStatistics) -> None:
        made = DrawStatistics(counts=statistics.counts)
        for impostor in [each for each in self._live if not each.drawn]:
            if impostor.choices is None:
                self._drop(impostor)
                continue
            region, atlas = impostor.region, self._atlas
            job = DrawJob(region.view, atlas.radiance, atlas.depth, GEOMETRY_TEXELS, impostor.area)
            self.engine.draw(commands, job, impostor.choices, made)
            impostor.choices, impostor.drawn = None, True

    def show(self, commands: Commands, job: DrawJob, statistics: DrawStatistics) -> None:
        if not self._live:
            return
        commands.use(*self._atlas.bindings.sampled())
        with self.engine.canvas(commands, job, load="LOAD") as canvas:
            canvas.sets.append(self._atlas.bindings)
            canvas.counts = statistics.counts
            canvas.bind(PROGRAM)
            canvas.vertices(canvas.stream(np.array([_quad(each, job.view) for each in self._live])))
            canvas.draw(count=4, instances=len(self._live), instance=0)
        statistics.nodes["impostor"] = len(self._live)
        statistics.error_pixels = max(statistics.error_pixels, *(each.error for each in self._live))

    def remember(self, choices: Rows, drawn: Rows) -> None:
        """After a frame: its geometry holds the next candidates, and unseen impostors go."""
        seen = set(self._marks[choices["row"][choices["role"] == IMPOSTOR]].tolist())
        for impostor in [each for each in self._live if each.number not in seen]:
            self._drop(impostor)
        self._last_drawn = drawn

    def clear(self) -> None:
        self._last_drawn = None
        while self._live:
            self._drop(self._live[-1])

    def destroy(self) -> None:
        self.clear()
        self._atlas.destroy()

    def _add(self, region: ImpostorRegion, view: View) -> bool:
        width, height = region.view.size
        top = self._shelves.take(height) if width <= self._atlas.size[0] else None
        if top is not None:
            area = 0, top, width, height
            self._live.append(Impostor(next(self._numbers), region, area, error=region.error(view)))
        return top is not None

    def _drop(self, impostor: Impostor) -> None:
        marks, rows = self._marks, impostor.region.rows
        marks[rows[marks[rows] == impostor.number]] = 0
        self._shelves.give(impostor.area[1], impostor.area[3])
        self._live.remove(impostor)


def _quad(impostor: Impostor, view: View) -> Floats32:
    """The inputs of impostors/impostors.vert. A texel is left at the rim for the shader's reach."""
    own, distance = impostor.region.view, impostor.region.quad_distance
    left, top, width, height = impostor.area
    _, rays = own.rays(np.array([1, width - 1, 1]), np.array([1, 1, height - 1]))
    quad = np.zeros((5, 4), np.float32)
    quad[0] = *(own.eye - view.eye), distance
    quad[1:4, :3] = np.array([rays[0], rays[1] - rays[0], rays[2] - rays[0]]) * distance
    quad[4] = left + 1, top + 1, width - 2, height - 2
    return quad
