"""`farfield.Renderer`: frames off screen, read back as arrays."""

import operator
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, NoReturn, Self

from numpy.typing import ArrayLike

from farfield.aliases import Floats32, Json, PathLike
from farfield.catalog.ephemeris import sun_direction
from farfield.catalog.problems import quoted
from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.errors import UsageError
from farfield.layout.sheet import Sheet
from farfield.lod.camera import Camera, View
from farfield.lod.map_camera import map_camera
from farfield.render.annotator import Annotator, MovingLayout, ReadDepth
from farfield.render.base import shown_bounds
from farfield.render.context import DrawingContext
from farfield.render.engine import Engine
from farfield.render.exposure import Overlap, expose
from farfield.render.frame import Frame
from farfield.render.in_flight import FlownFrame, FrameInFlight
from farfield.render.picture_files import PictureFiles
from farfield.render.projection import Projection
from farfield.render.readback import OnTile, Readback
from farfield.render.semantics.feature_list import FeatureList
from farfield.render.semantics.features import Selection
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import Names, Settings, byte_count, names, region_of, require_scene
from farfield.render.statistics import FrameTimer
from farfield.vk.device import Device


class Renderer:
    """Draws a scene with no window. The arguments are the flags of `farfield render`.

    Threads that share one take turns. A forked process must open its own.
    """

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int] = (1280, 720),
        *,
        error: float = 1.0,
        supersample: int = 1,
        quality: str = "normal",
        layers: Names | None = None,
        memory: int | str = "1G",
        device: int | str | None = None,
        with_: Names = (),
        without: Names = (),
        sun: Sun | None = None,
        look: Mapping[str, Any] | None = None,
        highlight: Selection = None,
        hide: Selection = None,
        semantics: Names | Scene | None = None,
        sea_level: float | None = None,
        exaggeration: float = 1.0,
        curvature: bool = False,
        moving: bool = False,
        clip: Any = None,
        clip_heights: tuple[float | None, float | None] | str | None = None,
    ) -> None:
        require_scene(scene)
        width, height = map(operator.index, size)
        settings = Settings(
            size=(width, height),
            error=error,
            supersample=supersample,
            quality=quality,
            layers=None if layers is None else names(layers),
            forced=names(with_),
            without=names(without),
            sun=sun or scene.manifest.declaration.scene.sun,
            sea_level=sea_level,
            exaggeration=exaggeration,
            curvature=curvature,
            clip=region_of(scene, clip, clip_heights),
            moving=moving,
        )

        def style(engine: Engine, interaction: Interaction) -> None:
            self._annotator.restyle(engine, look or {})
            interaction.use(semantics)
            interaction.highlight(highlight)
            interaction.hide(hide)

        self.scene, self._bounds, self._settings = scene, shown_bounds(scene), settings
        self._annotator = Annotator()
        self._changes = 0
        """Counts the calls that change what a camera would show."""
        self._last_camera: Camera | None = None
        self._last_frame: tuple[Callable[[], Frame | None], int] = lambda: None, 0
        self._context = DrawingContext(scene, settings, byte_count(memory), device)
        weakref.finalize(self, self._context.abandon).atexit = False
        self._context.open(style)

    @property
    def sun(self) -> Sun:
        """Set it to light later frames by another."""
        return self._settings.sun

    @sun.setter
    def sun(self, sun: Sun | None) -> None:
        with self._changing():
            own = self.scene.manifest.declaration.scene.sun
            settings = replace(self._settings, sun=own if sun is None else sun)
            sun_direction(settings.sun, self.scene.manifest.place)  # a time needs a place
            self._settings = settings

    @property
    def layers(self) -> list[str]:
        """The names of those that are shown. Set it to show others, or to None for all."""
        shown = self._settings.layers
        return [n for n in self.scene.manifest.representations if shown is None or n in shown]

    @layers.setter
    def layers(self, layers: Names | None) -> None:
        with self._changing():
            shown = None if layers is None else names(layers)
            for name in sorted(shown or ()):
                self._engine.named(name)
            self._settings = replace(self._settings, layers=shown)

    def overview(self, fov: float = 60.0) -> Camera:
        """A camera that shows the whole scene."""
        return self._settings.overview(self._bounds, fov)

    def map(self) -> Camera:
        """An orthographic camera that shows the whole scene from straight above, north up."""
        width, height = self._settings.size
        return map_camera(self._settings.framed(self._bounds), width / height)

    def restyle(self, look: Mapping[str, Any]) -> None:
        """Change keys that need no rebuild, as in `{"cloud.color": "height"}`."""
        with self._changing():
            self._annotator.restyle(self._engine, look)

    def highlight(self, selection: Selection) -> None:
        """Tint these features from now on, and no others: ids, filters or `Feature`s."""
        with self._changing():
            self._interaction.highlight(selection)

    def hide(self, selection: Selection) -> None:
        """Look through these features from now on, and no others."""
        with self._changing():
            self._interaction.hide(selection)

    def find(self, selection: Selection) -> FeatureList:
        """The features with these ids, that pass a filter (`"height > 50"`) or touch a shape."""
        with self._context.turn():
            return self._interaction.find(selection)

    def frame_on(self, selection: Selection, fov: float = 60.0) -> Camera:
        """A camera that shows these features, from a side where others are not in the way."""
        with self._context.turn():
            return self._interaction.frame_on(selection, fov, self._settings.size)

    def use_semantics(self, semantics: Names | Scene | None) -> None:
        """Pick and select by these representations, by another catalog's, or by all the scene's."""
        with self._changing():
            self._interaction.use(semantics)

    def render(self, camera: Camera | None = None, *, realtime: bool = False) -> Frame:
        """A complete frame; with `realtime`, one of whatever has arrived so far."""
        return self._frame(camera or self.overview(), self._check_open, realtime)

    def render_many(self, cameras: Iterable[Camera]) -> Iterator[Frame]:
        """A complete frame for each camera. The device draws the next while the caller has one.

        A change that is made between two frames, such as of the sun, shows from the next on.
        """
        surfaces = self._readback.wants_normals
        waiting: list[tuple[Camera, Callable[[], Frame | None]]] = []

        def start(camera: Camera) -> tuple[Camera, Callable[[], Frame | None]]:
            return camera, self._start(camera, self._check_open, False, Overlap(surfaces))

        try:
            for camera in cameras:
                waiting.append(start(camera))
                if len(waiting) == 2:
                    earlier, finish = waiting.pop(0)
                    frame, changes = finish() or self.render(earlier), self._changes
                    self._last_camera = earlier
                    yield frame
                    surfaces |= frame._retake.surfaces_asked
                    if changes != self._changes:
                        waiting[0] = start(camera)
            for camera, finish in waiting:
                self._last_camera = camera
                yield finish() or self.render(camera)
        finally:
            for _, finish in waiting if self._readback.in_flight else ():
                finish()  # a process cannot be forked while the device works

    def project(self, xyz: ArrayLike, camera: Camera | None = None) -> Projection:
        """As `Frame.project`, with the scene as it is now. By default, for the last camera."""
        camera = camera or self._last_camera or self.overview()
        frame, changes = self._last_frame[0](), self._last_frame[1]
        if frame is None or frame.camera != camera or changes != self._changes:
            frame = self.render(camera)
        return frame.project(xyz)

    def _frame(self, camera: Camera, on_tile: OnTile, realtime: bool = False) -> Frame:
        self._require_time(realtime)
        with self._context.turn():
            frame = self._start(camera, on_tile, realtime, None)()
            assert frame is not None
            self._last_camera, self._last_frame = camera, (weakref.ref(frame), self._changes)
            return frame

    def _start(
        self, camera: Camera, on_tile: OnTile, realtime: bool, overlap: Overlap | None
    ) -> Callable[[], Frame | None]:
        """What it returns waits for the frame, and gives None if that was lost in flight."""
        if not isinstance(camera, Camera):
            raise UsageError(f"{quoted(camera)} is no `farfield.Camera`")
        context, view = self._context, self._settings.view(camera, self._bounds)
        views, bent = [view], None
        if camera.lens and camera.lens.bends:
            from farfield.render.lenses.frame import BentPicture  # its kernels are seldom needed

            bent = BentPicture(view, camera.lens, self._settings)
            view, views = bent.view, bent.faces
        with context.turn():
            self._require_open()
            settings = self._sized(views[0])
            shots = [
                expose(context, settings, each, on_tile, realtime=realtime, overlap=overlap)
                for each in views
            ]
            depths = [(each.view, each.retake.depth) for each in shots]
            lay_out = self._annotator.still(self._engine, view, camera, depths)

        def finish() -> Frame | None:
            frames = []
            for each in shots:
                if (pixels := each.pixels()) is None:
                    return None
                frames.append(
                    Frame(
                        *(camera, each.view, pixels, each.retake, each.stats),
                        crs=self.scene.crs,
                        picker=each.picker,
                        turns=context.turns,
                        lay_out=lay_out,
                    )
                )
            return bent.frame(frames) if bent else frames[0]

        return finish

    def _submit(
        self, camera: Camera, realtime: bool, layout: MovingLayout, seconds: float
    ) -> Callable[[], FlownFrame]:
        """As `render`, but the device is left at work. What it returns waits for the frame.

        `seconds` have passed since the last. Now and then the labels wait for a frame's depth.
        """
        self._require_time(realtime)
        context, view = self._context, self._settings.view(camera, self._bounds)

        def sheet() -> Sheet:
            return layout.sheet(self._engine, view, camera.target, seconds)

        def draw() -> tuple[FrameInFlight, Json]:
            timer, readback = FrameTimer(self._engine), self._readback
            earlier = readback.in_flight
            recorded, flying = readback.submit_frame(view, streaming=realtime)
            stats = timer.stats(recorded, readback.copy_seconds)
            stats["frame_ms"] -= earlier.tail_ms if earlier else 0
            return flying, stats

        def finish() -> FlownFrame:
            with context.turn():
                if flying.planes is None:
                    self._require_open()
                    context.draw(view, lambda: None, complete=False)  # which collects it
            if flying.planes is None:  # a frame of another flight was cut short, and took it along
                again = self.render(camera, realtime=realtime)
                return FlownFrame(view, again._pixels, marks, again.stats)
            whole = {"frame_ms": stats["frame_ms"] + flying.tail_ms}
            return FlownFrame(view, flying.planes.color, marks, stats | whole)

        with context.turn():
            self._require_open()
            sighting = layout.wants_depth(self._engine, view.size, seconds)
            if sighting or self._readback.tile or self._engine.settings != self._settings:
                frame = self.render(camera, realtime=realtime)
                if sighting:
                    layout.sight(self._engine, view, self._depth_at_hand(frame))
                whole = FlownFrame(view, frame._pixels, sheet(), frame.stats)
                return lambda: whole
            flying, stats = context.draw(
                view, draw, self._settings, complete=not realtime, overlapping=True
            )
            marks = sheet()
        return finish

    def _depth_at_hand(self, frame: Frame) -> Floats32:
        """Of the last frame. A reused one is not drawn again for it."""
        if frame._retake.has_depth:
            return frame._depth
        return self._context.draw(
            frame._view, lambda: self._readback.reused_depth(), complete=False
        )

    def render_to(
        self,
        path: PathLike,
        camera: Camera | None = None,
        *,
        xyz: PathLike | None = None,
        arrays: PathLike | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Json:
        """Draw a complete frame into the file that `Frame.save` would write; return its `stats`.

        A poster in PNG, JPEG or TIFF is never whole in memory. `xyz` names a .npy file for
        `Frame.xyz`, and `arrays` a .npz file for the frame's other arrays, which are whole in
        memory. `progress` takes the number of a poster's tiles that are done, and of all.
        """
        camera = camera or self.overview()
        view = self._settings.view(camera, self._bounds)
        files = PictureFiles(view, self.scene.crs, path, xyz)

        def on_tile(done: int, total: int) -> None:
            self._require_open()
            if progress:
                progress(done, total)

        if arrays is not None or (camera.lens and camera.lens.bends):
            frame = self._frame(camera, on_tile)
            frame._write(PictureFiles(frame._view, self.scene.crs, path, xyz), arrays)
            return frame.stats

        def lay_out(depth: ReadDepth) -> Sheet:
            return self._annotator.still(self._engine, view, camera, [(view, depth)])(files.is_map)

        def draw() -> Json:
            timer = FrameTimer(self._engine)
            recorded = self._readback.write_frame(view, files, on_tile, lay_out)
            return timer.stats(recorded, self._readback.copy_seconds)

        with self._context.turn():
            self._require_open()
            self._last_camera = camera
            return self._context.draw(view, draw, self._sized(view))

    def close(self) -> None:
        """Free the device, as dropping the renderer does. A frame in progress ends first."""
        self._context.close()

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Renderer cannot be pickled: send the scene, and open one in each worker")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _device(self) -> Device:
        return self._engine.device

    @property
    def _engine(self) -> Engine:
        return self._context.engine

    @property
    def _interaction(self) -> Interaction:
        return self._context.interaction

    @property
    def _readback(self) -> Readback:
        return self._context.readback

    def _sized(self, view: View) -> Settings:
        settings = self._settings
        return settings if view.size == settings.size else replace(settings, size=view.size)

    def _changing(self) -> AbstractContextManager[object]:
        self._changes += 1
        return self._context.turn()

    def _check_open(self, _done: int, _total: int) -> None:
        self._require_open()

    def _require_time(self, realtime: bool) -> None:
        if realtime and self._settings.quality == "print":
            raise UsageError("print quality waits for all its data, so it cannot be realtime")

    def _require_open(self) -> None:
        if self._context.closed:
            raise UsageError("the renderer is closed")
