"""Impostors that keep within the threshold: distant regions, shown while their error allows."""

from dataclasses import dataclass
from functools import partial
from itertools import count

import numpy as np

from farfield.aliases import Rows
from farfield.lod import records
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import ViewParameters
from farfield.lod.selector import Selected
from farfield.render.canvas import Canvas, Material, PrimitiveCounts
from farfield.render.drapes import are_draped
from farfield.render.engine import DrawStatistics, Engine, RecordedFrame
from farfield.render.impostors.atlas import TEXEL_BYTES, ImpostorAtlas, ImpostorImage, quad_drawing
from farfield.render.impostors.regions import GEOMETRY_TEXELS, ImpostorRegion, regions
from farfield.render.lighting import Lighting
from farfield.render.shadows.draw import STREAMED_PAGES
from farfield.render.visibility.planes import SAMPLE_BYTES
from farfield.vk.commands import Commands

REFRESHES_A_FRAME = 1
# An impostor costs several frames of its geometry, so it must be expected to last longer.
SHORTEST_LIFE = 12
MOST_TEXELS = 1 << 24


@dataclass(eq=False)
class Impostor:
    number: int
    region: ImpostorRegion
    image: ImpostorImage
    drawn: bool = False
    error: float = 0.0


class Impostors:
    drawing = quad_drawing(downwards_only=False)

    def __init__(self, engine: Engine, lighting: Lighting) -> None:
        texels = min(engine.budget // 12 // TEXEL_BYTES, MOST_TEXELS)
        side = min(2 * max(engine.settings.size), (engine.budget / 32 / SAMPLE_BYTES) ** 0.5, 2048)
        self.engine, self._atlas = engine, ImpostorAtlas(engine, lighting, texels, (int(side),) * 2)
        self._live: list[Impostor] = []
        self._lacking: list[Impostor] = []
        self._numbers = count(1)
        self._made_for: tuple[object, int] | None = None
        self._marks = np.zeros(0, np.int64)
        self._last_drawn: Rows | None = None

    @property
    def active(self) -> bool:
        return bool(self._live)

    def prepare(self, commands: Commands, materials: list[Material]) -> None:
        self._atlas.prepare(commands, materials)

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
                intact = self._atlas.draw(
                    *(commands, impostor.image, selected.choices, statistics),
                    error=GEOMETRY_TEXELS,
                    focal=focal,
                    pages=STREAMED_PAGES[self.engine.device.software] if streaming else None,
                )
                impostor.drawn = intact and self._atlas.shadows_settled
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
        self._atlas.show(canvas, self.drawing, [each.image for each in self._live])
        statistics.nodes["impostor"] = len(self._live)
        statistics.error_pixels = max(statistics.error_pixels, *(each.error for each in self._live))

    def remember(self, frame: RecordedFrame, choices: Rows, drawn: Rows) -> None:
        """After a frame: its geometry holds the next candidates, and unseen impostors go."""
        seen = set(self._marks[choices["row"][choices["role"] == records.IMPOSTOR]].tolist())
        for impostor in [each for each in self._live if each.number not in seen]:
            self._drop(impostor)
        self._last_drawn = drawn.compress(~are_draped(self.engine, drawn))

    def clear(self) -> None:
        self._last_drawn = None
        while self._live:
            self._drop(self._live[-1])

    def destroy(self) -> None:
        self.clear()
        self._atlas.destroy()

    def _select(self, impostor: Impostor) -> Selected:
        region = impostor.region
        self._marks[region.rows] = impostor.number
        wanted = ViewParameters(region.view, GEOMETRY_TEXELS, only=impostor.number)
        return self.engine.streamer.select(wanted)

    def _add(self, region: ImpostorRegion, view: View) -> bool:
        if image := self._atlas.take(region.view, region.quad_distance):
            error = region.error(view)
            self._live.append(Impostor(next(self._numbers), region, image, error=error))
        return image is not None

    def _drop(self, impostor: Impostor) -> None:
        marks, rows = self._marks, impostor.region.rows
        marks[rows[marks[rows] == impostor.number]] = 0
        self._atlas.give(impostor.image)
        self._live.remove(impostor)
