"""The viewer's renderer: quick frames while the camera moves, and full ones while it rests."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32, Json
from farfield.catalog.scene import Scene
from farfield.errors import CatalogError, UsageError
from farfield.lod.camera import Camera, View
from farfield.lod.records import ViewParameters
from farfield.render.budget import fit_targets
from farfield.render.compositor import Compositor
from farfield.render.engine import Engine, RecordedFrame
from farfield.render.semantics.features import Pick, terms_of
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import TECHNIQUES, Settings, byte_count
from farfield.render.visibility.planes import Planes
from farfield.viewer.debug_views import DebugView
from farfield.viewer.options import ViewerOptions
from farfield.vk.commands import Commands, Rectangle, Slice
from farfield.vk.device import Device
from farfield.vk.memory import Buffer, Image

REST_SECONDS = 0.2
MOVING_SHRINK = 2
MOVING_ERROR = 3.0
"""In the window's pixels."""

# Left over for selections and a larger window, so that the pools need not be made again.
_HEADROOM = 1 / 16
_APPROXIMATIONS = frozenset({"impostors", "sprites"})


class _Preset(NamedTuple):
    settings: Settings
    compositor: Compositor


class _Presets(list[_Preset]):
    def destroy(self) -> None:
        while self:
            self.pop().compositor.destroy()


class _LastFrame(NamedTuple):
    preset: _Preset
    camera: Camera
    view: View
    recorded: RecordedFrame


def presets(settings: Settings, software: bool) -> list[Settings]:
    """For rest, and then for motion if that needs its own."""
    if not software:
        return [replace(settings, moving=True)]
    width, height = (-(-side // MOVING_SHRINK) for side in settings.size)
    error = max(settings.error, MOVING_ERROR) / MOVING_SHRINK
    exact = settings.forced - _APPROXIMATIONS, settings.without | _APPROXIMATIONS
    # Shadows stay, or they would blink at every move and hide while the sun is dragged.
    forced = (settings.forced - {"smoothing"}) | ({"shadows"} - settings.without)
    quick = replace(settings, forced=forced)
    return [
        replace(settings, moving=False, forced=exact[0], without=exact[1]),
        replace(quick, moving=True, size=(width, height), supersample=1, error=error),
    ]


def _needs(settings: Settings) -> tuple[object, ...]:
    """The settings that decide which images a compositor makes."""
    return settings.size, settings.supersample, settings.forced, [*map(settings.uses, TECHNIQUES)]


class Viewport:
    def __init__(self, scene: Scene, device: Device, choices: ViewerOptions) -> None:
        self.engine = Engine(scene, device, byte_count(choices.memory), choices.settings)
        self.interaction = Interaction(self.engine)
        self._presets = _Presets()
        self._shown: _LastFrame | None = None
        self._settings: Settings | None = None
        self._look: Mapping[str, object] = {}
        self._revision = -1
        self._bounds = scene.bounds
        self.legends: list[Json] = []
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
            self.engine.restyle(choices.look)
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
        settings = self._use(self._presets[-1 if moving else 0]).settings
        self.engine.fit_budget()  # the panel's letters may have outgrown the headroom
        self.interaction.prepare(settings.view(camera, self._bounds))

    def paint(
        self,
        camera: Camera,
        *,
        moving: bool,
        complete: bool = False,
        debug_view: DebugView | None = None,
    ) -> RecordedFrame:
        """Submit a frame. A complete one waits for its data, unless a shard is damaged."""
        preset = self._use(self._presets[-1 if moving else 0])
        view = preset.settings.view(camera, self._bounds)
        # Occlusion is learnt from a frozen camera too.
        selecting_view = debug_view.selecting_view(self.engine, view) if debug_view else view
        recorded = None
        if complete and not (debug_view or self.engine.streamer.residency.failures):
            with suppress(CatalogError):  # which is among the failures from now on
                recorded = self._complete(preset, view)
        recorded = recorded or preset.compositor.paint(selecting_view, streaming=True)
        self.legends = list(filter(None, self.engine.legends()))
        if debug_view:
            legend = debug_view.draw(preset.compositor, recorded, view)
            self.legends = [legend] if legend else self.legends
        recorded.commands.submit()
        self._shown = _LastFrame(preset, camera, view, recorded)
        self._revision = self.engine.revision
        return recorded

    def preload(self, camera: Camera) -> bool:
        """Load for the frame at rest, and draw nothing. True once nothing is missing."""
        current = self.shows(camera)
        settings = self._use(self._presets[0]).settings
        if current:
            self._revision = self.engine.revision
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
        if not self._shown.recorded.exact_depth:  # a camera that rests gets no sprite
            self.paint(self._shown.camera, moving=self.rough)
        compositor = self._shown.preset.compositor
        view = replace(self._shown.view, size=(size := compositor.buffer.planes.size))
        x, y = np.clip(np.floor(np.multiply(place, size) + 1e-6), 0, np.subtract(size, 1))
        left, top = int(max(x - reach, 0)), int(max(y - reach, 0))
        right, bottom = int(min(x + reach + 1, size[0])), int(min(y + reach + 1, size[1]))
        area = left, top, right - left, bottom - top
        depth = self._read_depth(compositor.buffer.planes, area)
        rows, columns = np.nonzero(depth)
        if not len(rows):
            return Pick(None, None)
        best = np.hypot(left + columns - x, top + rows - y).argmin()
        found = left + int(columns[best]), top + int(rows[best]), depth[rows[best], columns[best]]
        picker = self.interaction.picker(self._shown.recorded.statistics.nodes)
        settings = self._shown.preset.settings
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
        self._complete(preset, preset.settings.view(camera, self._bounds)).commands.submit()
        picture = preset.compositor.picture
        assert picture is not None
        return self._read(picture, (0, 0, *picture.size))[..., :3]

    def close(self) -> None:
        self.engine.close()

    def _complete(self, preset: _Preset, view: View) -> RecordedFrame:
        try:
            return preset.compositor.paint(view)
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

    def _read_depth(self, planes: Planes, area: Rectangle) -> Floats32:
        (left, top, width, height), (source, offset) = area, planes["depth"]
        buffer = Buffer(self.engine.device, 4 * planes.stride * height, "read")
        reader = self._reader.begin()
        reader.order()
        reader.copy_to_buffer(source, buffer, [(offset + 4 * planes.stride * top, 0, buffer.size)])
        reader.order()
        reader.finish()
        rows = buffer.read().view(np.float32).reshape(height, -1)[:, left : left + width].copy()
        buffer.destroy()
        return rows

    def _use(self, preset: _Preset) -> _Preset:
        if self.engine.settings is not preset.settings:
            self.engine.configure(preset.settings)
        return preset

    def _configure(self, settings: Settings) -> None:
        engine, old = self.engine, self._settings
        engine.configure(settings)
        wanted = presets(settings, engine.device.software)
        if old and _needs(old) == _needs(settings):
            pairs = zip(wanted, self._presets, strict=True)
            self._presets = _Presets(_Preset(new, preset.compositor) for new, preset in pairs)
        else:
            self._settings = self._shown = None
            self._make_compositors(wanted)
        self._settings = settings

    def _make_compositors(self, wanted: list[Settings]) -> None:
        engine = self.engine
        if max(size := wanted[0].sampled_size) > (most := engine.device.limits.maxImageDimension2D):
            raise UsageError(f"{size[0]}x{size[1]} samples are more than {most} a side")

        def make() -> _Presets:
            self._presets.destroy()
            for settings in wanted:
                engine.configure(settings)
                self._presets.append(_Preset(settings, Compositor(engine, shown=True)))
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
