"""The order of a frame, from top to bottom. Each step is marked `reads -> writes`."""

from functools import partial
from typing import NamedTuple

import numpy as np

from farfield.aliases import Rows
from farfield.lod.camera import View
from farfield.lod.motion import Motion
from farfield.lod.records import CHOICE, DRAW, ViewParameters
from farfield.lod.visibility import Horizon, next_horizon
from farfield.render.base import erase_sides
from farfield.render.engine import DrawStatistics, Engine, RecordedFrame
from farfield.render.framebuffer import Framebuffer, PictureImages, Smoothing
from farfield.render.impostors.backdrop import Backdrop, backdrop_bytes
from farfield.render.impostors.draw import Impostors
from farfield.render.lighting import Lighting
from farfield.render.occlusion_culling import OcclusionCulling
from farfield.render.pipeline_preparation import PipelinePreparation
from farfield.render.print_quality.printer import Printer
from farfield.render.sea import draw_sea
from farfield.render.sprites.kept_picture import KeptPicture, has_room, kept_size
from farfield.render.sprites.patches import reused_frame
from farfield.render.streaming import Streamer
from farfield.render.visibility.kept_buffer import KeptBuffer, keep, resume
from farfield.vk.commands import Commands, Slice, whole_layer
from farfield.vk.memory import Image

PREFETCH_FRAMES = 20
PATCH_PAGES = 3
"""How many shadow pages a streamed patch may draw."""
MOST_LOADING_FRAMES = 16
"""In a row. Where data never catches up, reuse is worth more than an even picture."""


class DrawnNodes(NamedTuple):
    """What fills a visibility buffer. It can be drawn again until one of its parts is evicted."""

    choices: Rows
    error: float
    tick: int


class _KeptSelection(NamedTuple):
    """A complete frame's nodes, for a later one from the same view."""

    buffer: KeptBuffer
    nodes: DrawnNodes
    hidden_nodes: int


class Compositor:
    """Records frames of one size and one choice of techniques, and owns their images."""

    def __init__(
        self, engine: Engine, tile: tuple[int, int] | None = None, *, shown: bool = False
    ) -> None:
        """With `tile`, it draws parts of the picture of that size. `shown` asks for `picture`."""
        self.engine, settings = engine, engine.settings
        (width, height), samples = tile or settings.size, settings.supersample
        self.lighting = lighting = Lighting(engine, (width * samples, height * samples))
        sprites = not tile and _keeps_picture(engine)
        largest = kept_size(settings.size) if sprites else None
        self.main = Framebuffer(
            engine, (width, height), samples, ambient=lighting.ambient, largest=largest
        )
        self.buffer = self.main.buffer
        self.pixels = self.main.pixels
        """The last frame before smoothing, in rows of `main.stride`."""
        smooth = settings.uses("smoothing")
        self._images = None
        if shown or smooth:
            self._images = PictureImages(engine, self.main, with_depth=smooth)
        self._smoothing = Smoothing(engine, self._images) if self._images and smooth else None
        self.sprite = KeptPicture(engine, with_depth=smooth) if sprites else None
        self._impostors = _impostors_for(engine, lighting, unasked=not (tile or sprites))
        self._culling = OcclusionCulling(self.buffer)
        self._printer = Printer(self) if settings.quality == "print" else None
        self._motion, self._shown = Motion(), shown
        self._roots_loaded_by: Streamer | None = None
        self._kept: KeptBuffer | None = None
        self._selection: _KeptSelection | None = None
        self._pipelines = PipelinePreparation(self._culling, self._impostors)
        self.loading_frames = 0
        """How many in a row, up to the last, were too coarse to keep for LOD-sprite."""
        self.drawn: DrawnNodes | None = None
        """Of the last picture, or of `draw_at_centres`. None where images stood in for nodes."""

    @property
    def picture(self) -> Image | None:
        """The last frame. Where this is None, it is only in `pixels`."""
        last = self._smoothing or self._images
        return last.image if last else None

    def paint(self, view: View, *, streaming: bool = False, reuse: bool = True) -> RecordedFrame:
        """Record a frame. Streaming, it never waits for data, and takes sprites unasked."""
        engine, shadows = self.engine, self.lighting.shadows
        frame, self.drawn = RecordedFrame(engine.begin()), None
        engine.start_frame()
        self._motion.observe(view)
        if streaming and self._roots_loaded_by is not engine.streamer:
            self._roots_loaded_by = engine.streamer
            self._roots_loaded_by.wait_for_roots()
        self._pipelines.prepare(frame.commands, self, view)
        pages = shadows.cache.drawn if shadows else 0
        sprite = (
            self.sprite if reuse and (streaming or "sprites" in engine.settings.forced) else None
        )
        if not self._shown and self.engine.transparent:
            sprite = None  # it keeps no alpha
        usable = sprite if sprite and sprite.usable and not self._motion.resting else None
        if usable and (reused := reused_frame(self, usable, frame.commands, view, streaming)):
            frame, self.drawn = reused, None
            self._show(frame.commands, usable.pixels, usable.depth)
        else:
            self.draw(frame, view, streaming)  # 1 to 6
            self.develop(frame.commands)  # 7 to 9
            frame.keyframe = sprite is not None
            # Strips of finer data would cross a picture that is still loading.
            waits = streaming and self.loading_frames < MOST_LOADING_FRAMES and self._is_coarse()
            self.loading_frames = self.loading_frames + 1 if sprite and waits else 0
            if sprite and self.loading_frames:
                sprite.drop()
            elif sprite:
                sprite.replace(frame.commands, self.main)
                sprite.finish(view)
            erase_sides(frame.commands, self.buffer, surveyed=True)
        self.smooth(frame.commands, view)  # 10
        if shadows:
            frame.settled &= shadows.settled
            frame.shadow_pages = shadows.cache.drawn - pages
        return frame

    def paint_finished(self, view: View) -> RecordedFrame:
        """Record a complete frame. At print quality, it is the mean of several."""
        if not self._printer:
            return self.paint(view)
        engine, shadows = self.engine, self.lighting.shadows
        frame, pages = RecordedFrame(engine.begin()), shadows.cache.drawn if shadows else 0
        engine.start_frame()
        self._pipelines.prepare(frame.commands, self, view)
        self._printer.draw(frame, view)
        erase_sides(frame.commands, self.buffer, surveyed=True)
        self.pixels = self.main.pixels
        if picture := self.picture:
            region = whole_layer(picture, 0, self.pixels.offset, self.main.stride)
            frame.commands.copy_to_image(self.pixels.buffer, picture, [region])
        frame.shadow_pages = shadows.cache.drawn - pages if shadows else 0
        return frame

    def _is_coarse(self) -> bool:
        """Whether over a tenth of the last frame's nodes have twice the error that they may."""
        errors = self.drawn.choices["error_pixels"] if self.drawn else np.zeros(0)
        return 10 * int(np.count_nonzero(errors > 2 * self.engine.threshold)) > len(errors)

    def draw_depth(self, view: View) -> RecordedFrame:
        """Fill the buffer's depth for a part of the picture, from what is loaded, and submit."""
        frame = RecordedFrame(self.engine.begin())
        self.engine.start_frame()
        self.draw_nodes(frame, view, True, patch=True)
        self.buffer.target.finish(frame.commands)
        erase_sides(frame.commands, self.buffer)
        frame.commands.submit()
        return frame

    def draw(
        self, frame: RecordedFrame, view: View, streaming: bool, *, patch: bool = False
    ) -> None:
        """Fill the buffer, and draw the shadow pages that it needs."""
        commands, most = frame.commands, PATCH_PAGES if patch else None
        while True:
            tick = self.draw_nodes(frame, view, streaming, patch=patch)  # 1 to 5
            # 6. Survey: depth, ids -> materials, marks. Shadows: marks, pools -> pages, table.
            self.lighting.find_shadows(commands, self.buffer, streaming=streaming, most_pages=most)
            if self.engine.streamer.residency.newest_evicted < tick:
                return  # or casters have displaced what the ids point to; their pages stay
            commands.restart()

    def draw_nodes(self, frame: RecordedFrame, view: View, streaming: bool, *, patch: bool) -> int:
        """Repeats its steps until no culled node turns out to show. Returns the last one's tick."""
        streamer, commands = self.engine.streamer, frame.commands
        buffer, impostors, culling = self.buffer, None if patch else self._impostors, self._culling
        if isinstance(impostors, Backdrop) and not streaming:
            impostors.clear()
            impostors = None
        last, self._selection = self._selection, None
        if (
            last
            and not (streaming or impostors)
            and resume(self.buffer, frame, last.buffer, view, ())
        ):
            self._selection, self.drawn, frame.hidden_nodes = last, last.nodes, last.hidden_nodes
            return last.nodes.tick
        if impostors:
            # 1. Impostors: distant nodes, pools, shadow pages -> impostor atlas.
            impostors.plan(view, self._motion)
            refreshed = impostors.refresh(commands, view, streaming=streaming)
        horizon = culling.begin(view, streaming=streaming)
        epoch, drawn = -1, np.zeros(0, CHOICE)
        while True:
            # 2. Select: view, node table, query answers -> chosen nodes, requests for parts.
            select = partial(
                self.select, view, horizon, streaming, impostors=bool(impostors), ahead=not patch
            )
            # 3. Load: requests, shards -> pools, node table. It selects again as parts arrive.
            if not streaming:
                choices = streamer.complete(select)
            elif epoch < 0 and not patch:
                choices, frame.settled = streamer.available(select)
            else:
                choices, frame.settled = select(), False
            before, drawn = drawn, choices.compress(choices["role"] == DRAW)
            # 4. Visibility: chosen nodes, pools, atlas -> depth, ids.
            if epoch < 0 or (epoch != streamer.epoch and not streaming):
                epoch = streamer.epoch  # a new one means that the budget has changed the levels
                self._fill(frame, view, drawn, streaming, impostors)
            elif len(added := _without(drawn, before)):
                buffer.draw(commands, added, frame.statistics, own=False)
                self._kept = None
            # 5. Occlusion queries: nodes' boxes, depth -> query answers.
            if not (culling.applies(view) and culling.test(frame, choices)):
                break
            horizon = next_horizon(horizon, choices, culling.hidden_share)
        culling.end(frame, view, choices, drawn)
        if impostors:
            impostors.remember(frame, choices, drawn)
            frame.statistics.counts.add(refreshed)
        self.drawn = None if impostors else DrawnNodes(drawn, buffer.error, streamer.residency.tick)
        if self.drawn and not streaming:
            self._selection = _KeptSelection(
                keep(self.buffer, frame, view, ()), self.drawn, frame.hidden_nodes
            )
        return streamer.residency.tick

    def develop(self, commands: Commands) -> None:
        # 7. Ambient occlusion: depth -> openness. Highlights: depth, their maps -> marks.
        #    Draping: depth, ids, draping layers' pools -> drape.
        # 8. Shading: depth, ids, pools, shadow pages, openness, marks, drape -> samples.
        # 9. Supersampling and background: samples, depth -> pixels.
        self.lighting.develop(commands, self.main)
        self._show(commands, self.main.pixels, self.buffer.planes["depth"])

    def _show(self, commands: Commands, pixels: Slice, depth: Slice) -> None:
        self.pixels = pixels
        if self._images:
            self._images.copy(commands, pixels, depth)

    def smooth(self, commands: Commands, view: View) -> None:
        # 10. Smoothing: pixels, depth -> picture.
        if self._smoothing:
            self._smoothing.draw(commands, view)

    def begin(self, commands: Commands, view: View, error: float, samples: int) -> None:
        shadowed = self.lighting.shadows is not None
        self.buffer.begin(commands, view, error, samples, shadowed=shadowed)

    def _fill(
        self,
        frame: RecordedFrame,
        view: View,
        drawn: Rows,
        streaming: bool,
        impostors: Impostors | Backdrop | None,
    ) -> None:
        """Draw the buffer anew, unless it holds just these nodes from just this view."""
        engine, buffer, kept, commands = self.engine, self.buffer, self._kept, frame.commands
        settings, error = engine.settings, engine.threshold
        if streaming:
            error = float(drawn["error_pixels"].max(initial=error))
        nodes = error, drawn["row"].tobytes(), drawn["slots"].tobytes(), drawn["fade"].tobytes()
        shown = impostors is not None and impostors.active
        if shown or not (kept and resume(self.buffer, frame, kept, view, nodes)):
            frame.statistics = DrawStatistics()
            self._culling.restart()
            self.begin(commands, view, error, settings.supersample)
            with buffer.canvas(commands, frame.statistics) as canvas:
                engine.draw(canvas, drawn, frame.statistics)
                draw_sea(canvas, settings)
                if impostors:
                    impostors.show(canvas, frame.statistics)
        self._kept = None if shown else keep(self.buffer, frame, view, nodes)

    def select(
        self, view: View, horizon: Horizon, streaming: bool, *, impostors: bool, ahead: bool = True
    ) -> Rows:
        """With `ahead`, a streamed frame also asks for what later ones will need."""
        streamer, error = self.engine.streamer, self.engine.settings.error
        occlusion = self._culling.applies(view)
        common = partial(ViewParameters, threshold=error, streaming=streaming, occlusion=occlusion)
        choices = streamer.select(common(view, horizon=horizon, impostors=impostors)).choices
        if not (streaming and ahead):
            return choices
        if self.lighting.shadows:
            self.lighting.shadows.renew()
        if impostors and self._impostors:
            self._impostors.renew()
        if not self._motion.resting:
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
            draw_sea(canvas, engine.settings)
        self.buffer.target.finish(commands)
        erase_sides(commands, self.buffer)

    def destroy(self) -> None:
        self.engine.device.wait()
        techniques = self.sprite, self._culling, self._impostors, self._smoothing, self._images
        for each in (*techniques, self._printer, self.main, self.lighting):
            if each:
                each.destroy()


def _keeps_picture(engine: Engine) -> bool:
    settings, device = engine.settings, engine.device
    if max(kept_size(settings.size)) * settings.supersample > device.limits.maxImageDimension2D:
        return False
    wanted = "sprites" in settings.forced or has_room(settings.size, engine.budget)
    return wanted and settings.affords("sprites", software=device.software)


def _impostors_for(
    engine: Engine, lighting: Lighting, *, unasked: bool
) -> Impostors | Backdrop | None:
    """`unasked` allows a backdrop. Sprites leave it nothing to save."""
    settings = engine.settings
    if not settings.affords("impostors", software=engine.device.software):
        return None
    if "impostors" in settings.forced:
        return Impostors(engine, lighting)
    fits = settings.supersample == 1 and backdrop_bytes(settings.size) <= engine.budget / 8
    return Backdrop(engine, lighting) if unasked and fits else None


def _without(choices: Rows, others: Rows) -> Rows:
    rows = set(others["row"].tolist())
    return choices.compress([row not in rows for row in choices["row"].tolist()])
