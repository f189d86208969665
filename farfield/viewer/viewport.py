"""The viewer's renderer: quick frames while the camera moves, and full ones while it rests."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from time import perf_counter
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32
from farfield.catalog.legend import Legend
from farfield.catalog.scene import Scene
from farfield.errors import CatalogError, UsageError
from farfield.layout.page import NO_INSETS, MapPage
from farfield.layout.sheet import Edges, Sheet
from farfield.lod.camera import Camera, View
from farfield.lod.records import ViewParameters
from farfield.render.annotator import Annotator, MovingLayout, legends_of
from farfield.render.base import shown_bounds
from farfield.render.budget import fit_targets
from farfield.render.compositor import Compositor
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.semantics.features import Pick, terms_of
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import TECHNIQUES, Settings, byte_count
from farfield.render.sprites.kept_picture import ReusedFrame, has_room
from farfield.render.transparency import straight
from farfield.viewer.debug_views import DebugView
from farfield.viewer.options import ViewerOptions
from farfield.viewer.refinement import Refinement
from farfield.vk.commands import Commands, Rectangle, Slice
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image

REST_SECONDS = 0.2
SLOW_SECONDS, SLOW_FRAMES = 0.075, 4
"""After so many frames of motion in a row that take so long, the fallback draws until a rest."""
FALLBACK_SHRINK = 2
FALLBACK_ERROR = 3.0
"""In the window's pixels."""

# Left over for selections and a larger window, so that the pools need not be made again.
_HEADROOM = 1 / 16
_APPROXIMATIONS = frozenset({"impostors", "sprites"})


class _Preset(NamedTuple):
    settings: Settings
    compositor: Compositor
    refinement: Refinement | None = None


class _Presets(list[_Preset]):
    def destroy(self) -> None:
        while self:
            _, compositor, refinement = self.pop()
            compositor.destroy()
            if refinement:
                refinement.destroy()


class _LastFrame(NamedTuple):
    preset: _Preset
    camera: Camera
    view: View
    recorded: RecordedFrame


def presets(settings: Settings, software: bool, budget: int) -> list[Settings]:
    """For rest, and then for motion if that needs its own: last, the fallback for slow machines."""
    if not software:
        return [replace(settings, moving=True)]
    exact = settings.forced - _APPROXIMATIONS, settings.without | _APPROXIMATIONS
    moving = replace(settings, moving=True, forced=settings.forced - {"smoothing"}, supersample=1)
    if settings.quality == "print":
        moving = replace(moving, quality="normal")
    width, height = (-(-side // FALLBACK_SHRINK) for side in settings.size)
    fallback = replace(
        moving,
        size=(width, height),
        enlargement=FALLBACK_SHRINK,
        error=max(settings.error, FALLBACK_ERROR) / FALLBACK_SHRINK,
        forced=moving.forced - {"sprites"},
        without=moving.without | {"sprites"},
    )
    return [
        replace(settings, moving=False, forced=exact[0], without=exact[1]),
        *[moving] * ("sprites" in settings.forced or has_room(settings.size, budget)),
        fallback,
    ]


def _needs(settings: Settings) -> tuple[object, ...]:
    """The settings that decide which images a compositor makes."""
    used = [*map(settings.uses, TECHNIQUES)]
    return settings.size, settings.supersample, settings.quality, settings.forced, used


class Viewport:
    def __init__(self, scene: Scene, device: Device, choices: ViewerOptions) -> None:
        self.engine = Engine(scene, device, byte_count(choices.memory), choices.settings)
        self.interaction = Interaction(self.engine)
        self._presets = _Presets()
        self._shown: _LastFrame | None = None
        self._settings: Settings | None = None
        self._look: Mapping[str, object] = {}
        self._revision = -1
        self._slow_frames = 0
        self._made_within = self.engine.budget
        """The budget that chose the presets. `fit_targets` may try a smaller one."""
        self._bounds = shown_bounds(scene)
        self._annotator = Annotator()
        self._layout, self._laid_out = MovingLayout(self._annotator), perf_counter()
        self._unsighted: _LastFrame | None = None
        self._still: _LastFrame | None = None
        self.legends: list[Legend] = []
        """What the last frame's colours mean."""
        self._reader = Commands(device, 256)
        try:
            self.choose(choices)
        except BaseException:
            self.close()
            raise

    @property
    def picture(self) -> Image | None:
        return self._shown.preset.compositor.picture if self._shown else None

    @property
    def rough(self) -> bool:
        """Whether the picture is one for motion."""
        return not self._shown or self._shown.preset is not self._presets[0]

    @property
    def has_two_presets(self) -> bool:
        return len(self._presets) > 1

    @property
    def reused(self) -> bool:
        """Whether the picture is made of earlier ones."""
        return bool(self._shown and isinstance(self._shown.recorded, ReusedFrame))

    @property
    def refinable(self) -> bool:
        """Whether `refine` has more to add to a settled picture."""
        refinement = self._shown and self._shown.preset.refinement
        failures = self.engine.streamer.residency.failures
        return bool(refinement and not refinement.finished and not failures)

    def took(self, seconds: float) -> None:
        """Say how long the last frame took. Slow ones bring on the fallback."""
        if not self.rough:
            self._slow_frames = min(self._slow_frames, SLOW_FRAMES // 2)  # a shorter trial
        elif self._shown and self._shown.preset.compositor.loading_frames:
            return  # reuse has yet to begin
        elif self._slow_frames < SLOW_FRAMES:
            self._slow_frames = self._slow_frames + 1 if seconds > SLOW_SECONDS else 0

    def needs_data(self, camera: Camera) -> bool:
        """Whether more has changed since the picture than the selection or a style."""
        shown = self._shown
        return not shown or shown.camera != camera or shown.preset not in self._presets

    def shows(self, camera: Camera) -> bool:
        """Whether the picture is of this camera, and of all that has been chosen."""
        shown = self._shown
        return bool(shown and shown.camera == camera and self._revision == self.engine.revision)

    @property
    def settled(self) -> bool:
        return bool(self._shown and self._shown.recorded.settled)

    def choose(self, choices: ViewerOptions) -> None:
        """Apply what has changed."""
        if choices.look != self._look:
            self._annotator.restyle(self.engine, choices.look)
            self._look = choices.look
        interaction = self.interaction
        interaction.use(choices.semantics)
        if terms_of(choices.highlight) != interaction.highlighted:
            interaction.highlight(choices.highlight)
        if terms_of(choices.hide) != interaction.hidden:
            interaction.hide(choices.hide)
        if choices.settings != self._settings:
            self._configure(choices.settings)

    def overview(self, fov: float) -> Camera:
        return self._presets[0].settings.overview(self._bounds, fov)

    def prepare(self, camera: Camera, *, moving: bool) -> None:
        """Before `paint`: bring highlights and hidden features up to date."""
        settings = self._use(self._preset(moving)).settings
        self.engine.fit_budget()  # the panel's letters may have outgrown the headroom
        self.interaction.prepare(settings.view(camera, self._bounds))

    def paint(
        self,
        camera: Camera,
        *,
        moving: bool,
        complete: bool = False,
        finished: bool = False,
        debug_view: DebugView | None = None,
    ) -> RecordedFrame:
        """Submit a frame. A complete one waits for its data, unless a shard is damaged.

        If it is also `finished`, it has the chosen quality, however long that takes.
        """
        preset = self._use(self._preset(moving))
        view = preset.settings.view(camera, self._bounds)
        # Occlusion is learnt from a frozen camera too.
        selecting_view = debug_view.selecting_view(self.engine, view) if debug_view else view
        recorded = None
        if complete and not (debug_view or self.engine.streamer.residency.failures):
            with suppress(CatalogError):  # which is among the failures from now on
                recorded = self._complete(preset, view, finished)
        if not recorded:
            recorded = preset.compositor.paint(selecting_view, streaming=True, reuse=not debug_view)
        self.legends = legends_of(self.engine)
        if debug_view:
            legend = debug_view.draw(preset.compositor, recorded, view)
            self.legends = [legend] if legend else self.legends
        recorded.commands.submit()
        self._shown = self._unsighted = _LastFrame(preset, camera, view, recorded)
        self._revision = self.engine.revision
        if preset.refinement:
            preset.refinement.frames = 0
        return recorded

    @property
    def page(self) -> MapPage:
        return self._annotator.page(self.engine)

    def sheet(
        self, size: tuple[int, int], *, resting: bool, insets: Edges = NO_INSETS, bare: bool = False
    ) -> Sheet:
        """The layout over the last frame, or the last `still`, when that is shown at this size.

        A `bare` one has legends only if the layout asks for them.
        """
        last, engine, now = self._shown or self._still, self.engine, perf_counter()
        assert last is not None
        view, seconds = replace(last.view, size=size), min(now - self._laid_out, REST_SECONDS)
        fresh, self._unsighted, self._laid_out = self._unsighted, None, now
        if fresh and self._layout.wants_depth(engine, size, math.inf if resting else seconds):
            self._layout.sight(engine, view, self._depth_of(fresh), size[1] / fresh.view.size[1])
        return self._layout.sheet(
            *(engine, view, last.camera.target, seconds),
            resting=resting,
            legends=[] if bare and not engine.layout.legend else self.legends,
            insets=insets,
        )

    def _depth_of(self, frame: _LastFrame) -> Floats32:
        settings, compositor, _ = frame.preset
        if compositor.sprite and isinstance(frame.recorded, ReusedFrame):
            area = 0, 0, *settings.size
            return self._read_depth(compositor.sprite.depth, compositor.main.stride, area)
        planes = compositor.buffer.planes
        return self._read_depth(planes["depth"], planes.stride, (0, 0, *planes.size))

    def refine(self) -> None:
        """Draw one more frame of the last view. The picture is anti-aliased after the last."""
        assert self._shown is not None
        refinement = self._use(self._shown.preset).refinement
        assert refinement is not None
        try:
            recorded = refinement.add(self._shown.view, streaming=not self.has_two_presets)
        except CatalogError:  # which is among the failures from now on
            self.engine.ring[0].submit()
            self._revision = -1
            return
        recorded.commands.finish()
        recorded.settled = True
        self._shown = self._shown._replace(recorded=recorded)

    def preload(self, camera: Camera) -> bool:
        """Load for the frame at rest, and draw nothing. True once nothing is missing."""
        settings = self._use(self._presets[0]).settings
        view, streamer = settings.view(camera, self._bounds), self.engine.streamer

        def select() -> None:
            occlusion = settings.uses("occlusion")
            wanted = ViewParameters(view, settings.error, streaming=True, occlusion=occlusion)
            streamer.select(wanted)

        return streamer.available(select)[1]

    def pick(self, place: tuple[float, float], level: str | None = None, reach: int = 0) -> Pick:
        """What the last frame shows at a place, or else nearest to it within `reach` pixels.

        The place is in shares of the width and the height. With no level, only the point.
        """
        if not self._shown:
            return Pick(None, None)
        preset, _, shown_view, recorded = self._shown
        compositor, samples = preset.compositor, preset.settings.supersample
        view = replace(shown_view, size=(size := preset.settings.sampled_size))
        x, y = np.clip(np.floor(np.multiply(place, size) + 1e-6), 0, np.subtract(size, 1))
        left, top = int(max(x - reach, 0)), int(max(y - reach, 0))
        right, bottom = int(min(x + reach + 1, size[0])), int(min(y + reach + 1, size[1]))
        area = left, top, right - left, bottom - top
        if not recorded.exact_depth:  # it was reused or shifted, so draw just these pixels
            self._use(preset)
            corner = left // samples, top // samples
            pixels = -(-right // samples) - corner[0], -(-bottom // samples) - corner[1]
            recorded = compositor.draw_depth(shown_view.tile(*corner, *pixels))
            area = left % samples, top % samples, *area[2:]
        planes = compositor.buffer.planes
        depth = self._read_depth(planes["depth"], planes.stride, area)
        rows, columns = np.nonzero(depth)
        if not len(rows):
            return Pick(None, None)
        best = np.hypot(left + columns - x, top + rows - y).argmin()
        found = left + int(columns[best]), top + int(rows[best]), depth[rows[best], columns[best]]
        picker = self.interaction.picker(recorded.statistics.nodes)
        settings = preset.settings
        coarsening = self.engine.streamer.selector.coarsening
        picker = replace(picker, error=settings.error * settings.supersample * coarsening)
        if level is None:
            picker = replace(picker, models=(), layers=())
        return picker.pick(view, *found, level or "building")

    def pixels(self) -> Bytes:
        """The last frame, as sRGB."""
        assert self.picture is not None
        return np.ascontiguousarray(self._read(self.picture, (0, 0, *self.picture.size))[..., :3])

    def still(self, camera: Camera) -> Bytes:
        """A complete frame, as `render` draws it."""
        self.prepare(camera, moving=False)
        preset, self._shown = self._presets[0], None  # the window is to get a frame of its own
        view = preset.settings.view(camera, self._bounds)
        (recorded := self._complete(preset, view, True)).commands.submit()
        self._still = self._unsighted = _LastFrame(preset, camera, view, recorded)
        self.legends = legends_of(self.engine)
        picture = preset.compositor.picture
        assert picture is not None
        pixels = self._read(picture, (0, 0, *picture.size))
        return straight(pixels) if self.engine.transparent else pixels[..., :3]

    def close(self) -> None:
        self.engine.close()

    def _complete(self, preset: _Preset, view: View, finished: bool) -> RecordedFrame:
        try:
            return (preset.compositor.paint_finished if finished else preset.compositor.paint)(view)
        except CatalogError:
            self.engine.ring[0].submit()  # images count on the barriers that it has so far
            raise

    def _read(self, image: Image, area: Rectangle) -> Bytes:
        size = 4 * area[2] * area[3]
        buffer = Buffer(self.engine.device, size, "read")
        self._reader.begin().read_back(image, Slice(buffer), area)
        self._reader.finish()
        texels: Bytes = buffer.read().reshape(area[3], area[2], 4).copy()
        buffer.destroy()
        return texels

    def _read_depth(self, plane: Slice, stride: int, area: Rectangle) -> Floats32:
        (left, top, width, height), (source, offset) = area, plane
        buffer = Buffer(self.engine.device, 4 * stride * height, "read")
        reader = self._reader.begin()
        reader.order()
        reader.copy_to_buffer(source, buffer, [(offset + 4 * stride * top, 0, buffer.size)])
        reader.order()
        reader.finish()
        rows = buffer.read().view(np.float32).reshape(height, -1)[:, left : left + width].copy()
        buffer.destroy()
        return rows

    def _preset(self, moving: bool) -> _Preset:
        if not (moving and self.has_two_presets):
            return self._presets[0]
        return self._presets[-1 if self._slow_frames >= SLOW_FRAMES else 1]

    def _use(self, preset: _Preset) -> _Preset:
        """A change of preset outdates no picture."""
        engine, before = self.engine, self.engine.revision
        if engine.settings is not preset.settings:
            engine.configure(preset.settings)
            if self._revision == before:
                self._revision = engine.revision
            for sprite in (each.compositor.sprite for each in self._presets):
                if sprite and sprite.revision == before:
                    sprite.revision = engine.revision
        return preset

    def _configure(self, settings: Settings) -> None:
        engine, old = self.engine, self._settings
        engine.configure(settings)
        if old and _needs(old) == _needs(settings):
            wanted = presets(settings, engine.device.software, self._made_within)
            pairs = zip(wanted, self._presets, strict=True)
            self._presets = _Presets(preset._replace(settings=new) for new, preset in pairs)
        else:
            self._settings = self._shown = None
            self._make_compositors(settings)
        self._settings = settings

    def _make_compositors(self, chosen: Settings) -> None:
        engine = self.engine
        if max(size := chosen.sampled_size) > (most := engine.device.limits.maxImageDimension2D):
            raise UsageError(f"{size[0]}x{size[1]} samples are more than {most} a side")

        def make() -> _Presets:
            self._presets.destroy()
            self._made_within = engine.budget
            for settings in presets(chosen, engine.device.software, engine.budget):
                engine.configure(settings)
                compositor = Compositor(engine, shown=True)
                refined = settings.uses("smoothing") and has_room(settings.size, engine.budget)
                refinement = Refinement(compositor) if refined else None
                self._presets.append(_Preset(settings, compositor, refinement))
            return self._presets

        opening = not self._presets
        make()
        try:
            engine.fit_budget(int(engine.budget * _HEADROOM))
        except UsageError:
            if opening:
                fit_targets(engine, make)
            else:  # The viewer answers a refusal with fewer pixels, which is quicker.
                engine.fit_budget()
