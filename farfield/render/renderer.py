"""`farfield.Renderer`: frames off screen, read back as arrays."""

import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any, Self

from farfield.aliases import Floats32
from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.errors import UsageError
from farfield.lod.camera import Camera, View
from farfield.lod.map_camera import map_camera
from farfield.render.engine import Engine
from farfield.render.frame import Frame
from farfield.render.readback import Readback
from farfield.render.semantics.features import Feature, Selection
from farfield.render.semantics.interaction import Interaction
from farfield.render.settings import Names, Settings, byte_count, names, require_scene
from farfield.render.statistics import FrameTimer
from farfield.vk.device import Device


class Renderer:
    """Draws a scene with no window. The arguments are the flags of `farfield render`."""

    def __init__(
        self,
        scene: Scene,
        size: tuple[int, int] = (1280, 720),
        *,
        error: float = 1.0,
        supersample: int = 1,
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
    ) -> None:
        require_scene(scene)
        width, height = map(operator.index, size)
        settings = Settings(
            size=(width, height),
            error=error,
            supersample=supersample,
            layers=None if layers is None else names(layers),
            forced=names(with_),
            without=names(without),
            sun=sun or scene.manifest.declaration.scene.sun,
            sea_level=sea_level,
            exaggeration=exaggeration,
            curvature=curvature,
            moving=moving,
        )
        self.scene, self._bounds = scene, scene.bounds
        self._closed = self._cut_short = False
        with self._opening(settings, byte_count(memory), device):
            self.restyle(look or {})
            self.use_semantics(semantics)
            self.highlight(highlight)
            self.hide(hide)

    def overview(self, fov: float = 60.0) -> Camera:
        """A camera that shows the whole scene."""
        return self._engine.settings.overview(self._bounds, fov)

    def map(self) -> Camera:
        """An orthographic camera that shows the whole scene from straight above, north up."""
        width, height = self._engine.settings.size
        return map_camera(self._bounds, width / height)

    def restyle(self, look: Mapping[str, Any]) -> None:
        """Change keys that need no rebuild, as in `{"cloud.color": "height"}`."""
        self._engine.restyle(look)

    def highlight(self, selection: Selection) -> None:
        """Tint these features from now on, and no others: ids, filters or `Feature`s."""
        self._interaction.highlight(selection)

    def hide(self, selection: Selection) -> None:
        """Look through these features from now on, and no others."""
        self._interaction.hide(selection)

    def find(self, selection: Selection) -> list[Feature]:
        """The features with these ids, or that pass a filter such as `"height > 50"`."""
        return self._interaction.find(selection)

    def frame_on(self, selection: Selection, fov: float = 60.0) -> Camera:
        """A camera that shows these features, from a side where others are not in the way."""
        return self._interaction.frame_on(selection, fov)

    def use_semantics(self, semantics: Names | Scene | None) -> None:
        """Pick and select by these representations, by another catalog's, or by all the scene's."""
        self._interaction.use(semantics)

    def render(self, camera: Camera | None = None, *, realtime: bool = False) -> Frame:
        """A complete frame; with `realtime`, one of whatever has arrived so far."""
        if self._closed:
            raise UsageError("the renderer is closed")
        camera = camera or self.overview()
        view = self._engine.settings.view(camera, self._bounds)
        with self._drawing(view):
            timer = FrameTimer(self._engine)
            recorded, pixels, depth = self._readback.read_frame(view, streaming=realtime)
        stats = timer.stats(recorded, self._readback.copy_seconds)
        # A sprite has only the coarse mesh's depth: the true one is drawn if it is asked for.
        find_depth = partial(self._exact_depth, view) if depth is None else lambda: depth
        legend = next(filter(None, self._engine.legends()), None)
        picker = self._interaction.picker(stats["nodes"])
        crs = self.scene.crs
        return Frame(camera, view, pixels, find_depth, stats, crs=crs, picker=picker, legend=legend)

    def close(self) -> None:
        self._closed = True
        self._release()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextmanager
    def _opening(self, settings: Settings, budget: int, device: int | str | None) -> Iterator[None]:
        """Open a device. Looks and selections are set inside, before the budget is shared out."""
        self._device = Device(device)
        try:
            self._engine = Engine(self.scene, self._device, budget, settings)
            self._interaction = Interaction(self._engine)
            yield
            self._readback = Readback(self._engine)
            self._engine.fit_budget()
        except BaseException:
            self._device.close()
            raise

    def _reopen(self) -> None:
        engine, interaction = self._engine, self._interaction
        self._release()
        try:
            with self._opening(engine.settings, engine.budget, self._device.index):
                for old, new in zip(engine.passes, self._engine.passes, strict=True):
                    new.declaration = old.declaration
                self._interaction.adopt(interaction)
        except BaseException:
            self._engine, self._interaction = engine, interaction  # for the next attempt
            raise

    def _release(self) -> None:
        self._engine.close()
        self._device.close()

    @contextmanager
    def _drawing(self, view: View) -> Iterator[None]:
        """Images and queries count on all that was recorded, so after a frame that was cut short,
        by Ctrl-C or a lost device, the next one starts on a new device.
        """
        if self._cut_short or self._closed:
            self._reopen()
        self._cut_short = True
        try:
            self._interaction.prepare(view)
            yield
        finally:
            if self._closed:
                self._release()
        self._cut_short = False

    def _exact_depth(self, view: View) -> Floats32:
        with self._drawing(view):
            return self._readback.exact_depth(view)
