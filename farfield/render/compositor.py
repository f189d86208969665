"""The order of a frame, from top to bottom. Each step is marked `reads -> writes`."""

from functools import partial

import numpy as np

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import CHOICE, DRAW, ViewParameters
from farfield.lod.visibility import Horizon, next_horizon
from farfield.render.engine import DrawJob, DrawStatistics, Engine, RecordedFrame
from farfield.render.framebuffer import Framebuffer, Smoothing
from farfield.render.impostors.draw import Impostors
from farfield.render.occlusion_culling import OcclusionCulling
from farfield.render.sea import draw_sea
from farfield.render.shadows.draw import Casters, Shadows, shadow_side
from farfield.render.sprites.key_frames import LodSprites
from farfield.render.streaming import Streamer
from farfield.vk.commands import Commands

PREFETCH_FRAMES = 20


class Compositor:
    """Records frames of one size and one choice of techniques, and owns their images."""

    def __init__(self, engine: Engine, tile: tuple[int, int] | None = None) -> None:
        """With `tile`, it draws parts of the picture of that size."""
        self.engine, settings = engine, engine.settings
        self.main = Framebuffer(engine, tile or settings.size, settings.supersample)
        self._smoothing = Smoothing(self.main) if settings.uses("smoothing") else None
        self.target, self.picture = self.main.target, (self._smoothing or self.main).image
        self.shadows = self._sprites = None
        if settings.affords("shadows", software=engine.device.software):
            self.shadows = Shadows(engine, shadow_side(settings.sampled_size, engine.budget))
        self._impostors = Impostors(engine) if settings.uses("impostors") else None
        self._culling = OcclusionCulling(engine, self.target.depth)
        if settings.uses("sprites") and not tile:
            self._sprites = LodSprites(engine, self.shadows, self.add_effects)
        self._motion = Motion()
        self._roots_loaded_by: Streamer | None = None

    def paint(self, view: View, *, streaming: bool = False) -> RecordedFrame:
        """Record a frame that ends in `picture`. Streaming, it never waits for data."""
        frame = RecordedFrame(self.engine.begin())
        self.engine.start_frame(frame.commands)
        self._motion.observe(view)
        if streaming and self._roots_loaded_by is not self.engine.streamer:
            self._roots_loaded_by = self.engine.streamer
            self._roots_loaded_by.wait_for_roots()
        if not self._draw_sprite(frame, view, streaming):  # in place of steps 1 to 10
            job = self._draw_nodes(frame, view, streaming)  # 1 to 6
            self.add_effects(frame.commands, self.main, job)  # 7 to 9
            self.resolve(frame.commands, view)  # 10 and 11
        return frame

    def _draw_nodes(self, frame: RecordedFrame, view: View, streaming: bool) -> DrawJob:
        """A complete frame repeats these steps until no culled node turns out to show."""
        engine, streamer = self.engine, self.engine.streamer
        impostors, culling = self._impostors, self._culling
        if impostors:
            impostors.plan(view, self._motion)
        horizon = culling.begin(frame.commands, view, streaming=streaming)
        epoch, drawn = -1, np.zeros(0, CHOICE)
        while True:
            # 1. Select: view, node table, query answers -> chosen nodes, requests for parts.
            select = partial(self._select, view, horizon, streaming)
            # 2. Load: requests, shards -> pools, node table. It selects again as parts arrive.
            if streaming:
                (casters, choices), frame.settled = streamer.available(select)
            else:
                casters, choices = streamer.complete(select)
            before, drawn, error = drawn, choices[choices["role"] == DRAW], engine.threshold
            if streaming:
                error = float(drawn["error_pixels"].max(initial=error))
            job = self.main.job(view, error)
            if epoch != streamer.epoch:  # the first round, or the budget has changed the levels
                epoch, frame.statistics = streamer.epoch, DrawStatistics()
                culling.restart()
                # 3. Shadows: casters, pools -> shadow maps.
                if self.shadows:
                    self.shadows.draw(frame.commands, casters)
                # 4. Impostors: distant nodes, pools, shadow maps -> impostor atlas.
                if impostors:
                    impostors.refresh(frame.commands, frame.statistics)
                # 5. Geometry: chosen nodes, pools, shadow maps, atlas -> radiance, depth.
                engine.draw(frame.commands, job, drawn, frame.statistics)
                if impostors:
                    impostors.show(frame.commands, job, frame.statistics)
            elif len(added := drawn[~np.isin(drawn["row"], before["row"])]):
                engine.draw(frame.commands, job, added, frame.statistics, load="LOAD")
            # 6. Occlusion queries: nodes' boxes, depth -> query answers.
            if streaming and culling.applies(view):
                culling.test_for_later(frame, job, choices, resting=self._motion.resting)
            if streaming or not (culling.applies(view) and culling.test_now(frame, view, choices)):
                break
            horizon = next_horizon(horizon, choices)
        culling.end(frame, view, choices, drawn)
        if impostors:
            impostors.remember(choices, drawn)
        if self._sprites:
            self._sprites.set_probes(drawn)
            frame.keyframe = True
        return job

    def add_effects(self, commands: Commands, framebuffer: Framebuffer, job: DrawJob) -> None:
        # 7. Sea: depth, shadow maps -> radiance, depth.
        draw_sea(self.engine, commands, job)
        # 8. Ambient occlusion: depth -> radiance.
        if framebuffer.ambient:
            framebuffer.ambient.darken(commands, job)
        # 9. Each pass's `finish`: depth, its own resources -> radiance.
        self.engine.finish(commands, job, framebuffer.target)

    def resolve(self, commands: Commands, view: View) -> None:
        # 10. Sky, haze and tone mapping: radiance, depth -> image.
        self.main.tone_map(commands, view)
        # 11. Smoothing: image, depth -> picture.
        if self._smoothing:
            self._smoothing.draw(commands, view)

    def _draw_sprite(self, frame: RecordedFrame, view: View, streaming: bool) -> bool:
        """LOD-sprite: reproject a key frame onto a coarse mesh. False if no key frame serves."""
        sprites, streamer = self._sprites, self.engine.streamer
        if not (sprites and sprites.plan(view, self._motion)):
            return False
        select = partial(sprites.select, view, streaming=streaming)
        if (
            coarse := streamer.available(select)[0] if streaming else streamer.complete(select)
        ) is None:
            return False
        if self._impostors:
            self._impostors.clear()
        # A slice of the next key frame: pools -> its own radiance, depth and image.
        frame.keyframe = sprites.advance(frame.commands, frame.statistics)
        # The coarse mesh: pools -> coarse depth and image.
        sprites.draw_coarse(frame.commands, view, coarse, frame.statistics)
        # The warp: key frame, coarse depth and image -> image.
        sprites.project(frame.commands, view, self.main.image)
        if self._smoothing:
            self._smoothing.draw(frame.commands, view)
        frame.settled = frame.exact_depth = False
        return True

    def _select(self, view: View, horizon: Horizon, streaming: bool) -> tuple[Casters, Rows]:
        streamer, error = self.engine.streamer, self.engine.settings.error
        casters = self.shadows.select(view, error, streaming=streaming) if self.shadows else []
        if self._impostors:
            self._impostors.select()
        occlusion, impostors = self._culling.applies(view), self._impostors is not None
        common = partial(ViewParameters, threshold=error, streaming=streaming, occlusion=occlusion)
        choices = streamer.select(common(view, horizon=horizon, impostors=impostors)).choices
        if streaming and not self._motion.resting:
            streamer.select(common(self._motion.ahead(PREFETCH_FRAMES), prefetch=True))
        return casters, choices

    def depth_at_centres(self, commands: Commands, view: View) -> None:
        """Draw exact depth, one sample a pixel, into the top left of the target."""
        engine = self.engine
        parameters = ViewParameters(view, engine.settings.error)
        choices = engine.streamer.complete(lambda: engine.streamer.select(parameters).choices)
        job = DrawJob(view, None, self.target.depth, engine.threshold, (0, 0, *view.size))
        engine.draw(commands, job, choices, DrawStatistics())
        draw_sea(engine, commands, job)

    def destroy(self) -> None:
        self.engine.device.wait()
        techniques = self._sprites, self._culling, self._impostors, self._smoothing
        for each in (*techniques, self.main, self.shadows):
            if each:
                each.destroy()
