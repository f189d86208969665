"""The order of a frame, from top to bottom. Each step is marked `reads -> writes`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import CHOICE, DRAW, ViewParameters
from farfield.lod.visibility import Horizon, next_horizon
from farfield.render.canvas import NO_LAYER, Material
from farfield.render.engine import DrawStatistics, Engine, RecordedFrame
from farfield.render.framebuffer import Framebuffer, PictureImages, Smoothing
from farfield.render.impostors.draw import IMPOSTOR, Impostors
from farfield.render.layouts import Job
from farfield.render.lighting import Lighting
from farfield.render.occlusion_culling import OcclusionCulling
from farfield.render.sea import SEA, draw_sea
from farfield.render.shading import shade
from farfield.render.sprites.key_frames import LodSprites
from farfield.render.streaming import Streamer
from farfield.vk.commands import Commands
from farfield.vk.memory import Image

PREFETCH_FRAMES = 20


class DrawnNodes(NamedTuple):
    """What fills a visibility buffer. It can be drawn again until one of its parts is evicted."""

    choices: Rows
    error: float
    tick: int


class _Kept(NamedTuple):
    """What the visibility buffer holds, for a later frame that would draw the same."""

    state: tuple[object, ...]
    generation: int
    tick: int
    statistics: DrawStatistics


class Compositor:
    """Records frames of one size and one choice of techniques, and owns their images."""

    def __init__(
        self, engine: Engine, tile: tuple[int, int] | None = None, *, shown: bool = False
    ) -> None:
        """With `tile`, it draws parts of the picture of that size. `shown` asks for `picture`."""
        self.engine, settings = engine, engine.settings
        (width, height), samples = tile or settings.size, settings.supersample
        self.lighting = lighting = Lighting(engine, (width * samples, height * samples))
        self.main = Framebuffer(engine, (width, height), samples, ambient=lighting.ambient)
        self.buffer = self.main.buffer
        smooth, sprites = settings.uses("smoothing"), settings.uses("sprites") and not tile
        self._images = None
        if shown or smooth or sprites:
            self._images = PictureImages(engine, self.main, with_depth=smooth)
        self._smoothing = Smoothing(engine, self._images) if self._images and smooth else None
        self._sprites = LodSprites(engine, lighting) if sprites else None
        self._impostors = Impostors(engine, lighting) if settings.uses("impostors") else None
        self._culling = OcclusionCulling(self.buffer)
        self._motion = Motion()
        self._roots_loaded_by: Streamer | None = None
        self._kept: _Kept | None = None
        self._prepared_for: object = None
        self._prepared_at = -1
        self.drawn: DrawnNodes | None = None
        """Of the last picture, or of `draw_at_centres`. None where images stood in for nodes."""

    @property
    def picture(self) -> Image | None:
        """The last frame. Where this is None, it is only in `main.pixels`."""
        last = self._smoothing or self._images
        return last.image if last else None

    def paint(self, view: View, *, streaming: bool = False) -> RecordedFrame:
        """Record a frame. Streaming, it never waits for data."""
        engine, shadows = self.engine, self.lighting.shadows
        frame, self.drawn = RecordedFrame(engine.begin()), None
        engine.start_frame()
        self._motion.observe(view)
        if streaming and self._roots_loaded_by is not engine.streamer:
            self._roots_loaded_by = engine.streamer
            self._roots_loaded_by.wait_for_roots()
        self._make_pipelines(frame.commands, view)
        pages = shadows.cache.drawn if shadows else 0
        if not self._draw_sprite(frame, view, streaming):  # in place of steps 1 to 9
            while True:
                tick = self._draw_nodes(frame, view, streaming)  # 1 to 5
                # 6. Survey: depth, ids -> materials, marks. Shadows: marks, pools -> pages, table.
                self.lighting.find_shadows(frame.commands, self.buffer, streaming=streaming)
                if engine.streamer.residency.newest_evicted < tick:
                    break  # or casters have displaced what the ids point to; their pages stay
                frame.commands.restart()
            self.develop(frame.commands)  # 7 to 9
        self.smooth(frame.commands, view)  # 10
        if shadows:
            frame.settled &= shadows.settled
            frame.shadow_pages = shadows.cache.drawn - pages
        return frame

    def _draw_nodes(self, frame: RecordedFrame, view: View, streaming: bool) -> int:
        """Repeats its steps until no culled node turns out to show. Returns the last one's tick."""
        streamer, commands = self.engine.streamer, frame.commands
        buffer, impostors, culling = self.buffer, self._impostors, self._culling
        if impostors:
            # 1. Impostors: distant nodes, pools, shadow pages -> impostor atlas.
            impostors.plan(view, self._motion)
            refreshed = impostors.refresh(commands, view, streaming=streaming)
        horizon = culling.begin(view, streaming=streaming)
        epoch, drawn = -1, np.zeros(0, CHOICE)
        while True:
            # 2. Select: view, node table, query answers -> chosen nodes, requests for parts.
            select = partial(self._select, view, horizon, streaming)
            # 3. Load: requests, shards -> pools, node table. It selects again as parts arrive.
            if not streaming:
                choices = streamer.complete(select)
            elif epoch < 0:
                choices, frame.settled = streamer.available(select)
            else:
                choices, frame.settled = select(), False
            before, drawn = drawn, choices.compress(choices["role"] == DRAW)
            # 4. Visibility: chosen nodes, pools, atlas -> depth, ids.
            if epoch < 0 or (epoch != streamer.epoch and not streaming):
                epoch = streamer.epoch  # a new one means that the budget has changed the levels
                self._fill(frame, view, drawn, streaming)
            elif len(added := _without(drawn, before)):
                buffer.draw(commands, added, frame.statistics, own=False)
                self._kept = None
            # 5. Occlusion queries: nodes' boxes, depth -> query answers.
            if not (culling.applies(view) and culling.test(frame, choices)):
                break
            horizon = next_horizon(horizon, choices, culling.hidden_share)
        culling.end(frame, view, choices, drawn)
        if impostors:
            impostors.remember(choices, drawn)
            frame.statistics.counts.triangles += refreshed.triangles
            frame.statistics.counts.points += refreshed.points
        if self._sprites:
            self._sprites.set_probes(drawn)
            frame.keyframe = True
        self.drawn = None if impostors else DrawnNodes(drawn, buffer.error, streamer.residency.tick)
        return streamer.residency.tick

    def develop(self, commands: Commands) -> None:
        # 7. Ambient occlusion: depth -> openness. Highlights: depth, their maps -> marks.
        # 8. Shading: depth, ids, pools, shadow pages, openness, marks -> tone-mapped samples.
        # 9. Supersampling: samples -> pixels.
        self.lighting.develop(commands, self.main)
        if self._images:
            self._images.copy(commands, self.main)

    def smooth(self, commands: Commands, view: View) -> None:
        # 10. Smoothing: pixels, depth -> picture.
        if self._smoothing:
            self._smoothing.draw(commands, view)

    def begin(self, commands: Commands, view: View, error: float, samples: int) -> None:
        shadowed = self.lighting.shadows is not None
        self.buffer.begin(commands, view, error, samples, shadowed=shadowed)

    def _fill(self, frame: RecordedFrame, view: View, drawn: Rows, streaming: bool) -> None:
        """Draw the buffer anew, unless it holds just these nodes from just this view."""
        engine, buffer, kept, commands = self.engine, self.buffer, self._kept, frame.commands
        residency, settings, error = engine.streamer.residency, engine.settings, engine.threshold
        if streaming:
            error = float(drawn["error_pixels"].max(initial=error))
        state = (
            *(view.eye.tobytes(), view.matrix.tobytes(), view.tile_of and view.tile_of[1:]),
            *(engine.content, error, settings.sea_level, view.curvature),
            *(drawn["row"].tobytes(), drawn["slots"].tobytes(), drawn["fade"].tobytes()),
        )
        same = kept and (kept.state, kept.generation) == (state, buffer.arena.generation)
        if kept and same and residency.newest_evicted < kept.tick and not self._impostors:
            buffer.resume(commands)
            frame.statistics = kept.statistics
        else:
            frame.statistics = DrawStatistics()
            self._culling.restart()
            self.begin(commands, view, error, settings.supersample)
            with buffer.canvas(commands, frame.statistics) as canvas:
                engine.draw(canvas, drawn, frame.statistics)
                draw_sea(canvas, settings.sea_level)
                if self._impostors:
                    self._impostors.show(canvas, frame.statistics)
        self._kept = _Kept(state, buffer.arena.generation, residency.tick, frame.statistics)

    def _draw_sprite(self, frame: RecordedFrame, view: View, streaming: bool) -> bool:
        """LOD-sprite: reproject a key frame onto a coarse mesh. False if no key frame serves."""
        sprites, streamer = self._sprites, self.engine.streamer
        if not (sprites and self._images and sprites.plan(view, self._motion)):
            return False
        select = partial(sprites.select, view, streaming=streaming)
        coarse = streamer.available(select)[0] if streaming else streamer.complete(select)
        if coarse is None:
            return False
        if self._impostors:
            self._impostors.clear()
        # The coarse mesh: pools -> coarse depth and image.
        sprites.draw_coarse(frame.commands, view, coarse, frame.statistics)
        # A slice of the next key frame: pools -> its own depth and ids, and at last its image.
        frame.keyframe = sprites.advance(frame.commands, frame.statistics, streaming=streaming)
        # The warp: key frame, coarse depth and image -> image.
        if not sprites.project(frame.commands, view, self._images.image, frame.statistics):
            return False
        frame.settled = frame.exact_depth = False
        return True

    def _select(self, view: View, horizon: Horizon, streaming: bool) -> Rows:
        streamer, error = self.engine.streamer, self.engine.settings.error
        occlusion, impostors = self._culling.applies(view), self._impostors is not None
        common = partial(ViewParameters, threshold=error, streaming=streaming, occlusion=occlusion)
        choices = streamer.select(common(view, horizon=horizon, impostors=impostors)).choices
        if streaming and self.lighting.shadows:
            self.lighting.shadows.renew()
        if streaming and self._impostors:
            self._impostors.renew()
        if streaming and not self._motion.resting:
            streamer.select(common(self._motion.ahead(PREFETCH_FRAMES), prefetch=True))
        return choices

    def draw_at_centres(
        self, commands: Commands, view: View, *, drawn: DrawnNodes | None = None
    ) -> None:
        """Fill the buffer with one sample a pixel and no stand-in image.

        Without `drawn`, it selects the nodes.
        """
        engine, statistics = self.engine, DrawStatistics()
        if drawn is None:
            parameters = ViewParameters(view, engine.settings.error)
            choices = engine.streamer.complete(lambda: engine.streamer.select(parameters).choices)
            drawn = DrawnNodes(choices, engine.threshold, engine.streamer.residency.tick)
        self.drawn = drawn
        self.begin(commands, view, drawn.error, 1)
        with self.buffer.canvas(commands, statistics) as canvas:
            engine.draw(canvas, drawn.choices, statistics)
            draw_sea(canvas, engine.settings.sea_level)
        self.buffer.target.finish(commands)

    def _make_pipelines(self, commands: Commands, view: View) -> None:
        """All that any view may need as things are set now, so that no later frame waits."""
        engine = self.engine
        if self._prepared_at == engine.revision:
            return
        self._prepared_at = engine.revision
        drawings = [(each, own, rules.casts_shadows) for each, own, rules in engine.drawings()]
        drawings += [(SEA, engine.no_textures, False)] * (engine.settings.sea_level is not None)
        drawings += [(IMPOSTOR, engine.no_textures, False)] * (self._impostors is not None)
        if (state := ([each[0] for each in drawings], engine.switches)) == self._prepared_for:
            return
        self._prepared_for = state
        self.begin(commands, view, 1.0, self.main.supersample)
        context, pages = engine.context(commands, engine.arena), self.lighting.pages
        for drawing, own, casts in drawings:
            engine.rasteriser.prepare(context, drawing, own, shadows=casts and pages is not None)
        materials = [Material(each.shading, Job(), own, NO_LAYER) for each, own, _ in drawings]
        shade(commands, self.buffer, pages, materials=materials)
        self._culling.prepare(commands)
        if self._impostors:
            self._impostors.prepare(commands, materials)
        if self._sprites and self._images:
            self._sprites.prepare(self._images.image)
        commands.restart()  # uploads count on the barriers that this has recorded

    def destroy(self) -> None:
        self.engine.device.wait()
        techniques = self._sprites, self._culling, self._impostors, self._smoothing, self._images
        for each in (*techniques, self.main, self.lighting):
            if each:
                each.destroy()


def _without(choices: Rows, others: Rows) -> Rows:
    rows = set(others["row"].tolist())
    return choices.compress([row not in rows for row in choices["row"].tolist()])
