"""`farfield.Renderer`: frames off screen, read back as arrays."""

import operator
from collections.abc import Mapping
from functools import partial
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.errors import CatalogError, UsageError
from farfield.lod.camera import Camera, View, overview, perspective
from farfield.lod.semantics.features import Feature, Selection
from farfield.vk.api import VK
from farfield.vk.commands import Commands, Slice
from farfield.vk.device import Device
from farfield.vk.engine import Engine
from farfield.vk.frame import Frame
from farfield.vk.interaction import Interaction
from farfield.vk.memory import Buffer
from farfield.vk.painter import Painter
from farfield.vk.settings import Names, Settings, byte_count, names
from farfield.vk.statistics import Stopwatch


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
        moving: bool = False,
    ) -> None:
        width, height = map(operator.index, size)
        settings = Settings(
            size=(width, height),
            error=error,
            supersample=supersample,
            layers=None if layers is None else names(layers),
            forced=names(with_),
            without=names(without),
            sun=sun or scene.manifest.declaration.scene.sun,
            moving=moving,
        )
        budget = byte_count(memory)
        self.scene = scene
        self._device = Device(device)
        self._closed = False
        try:
            self._engine = Engine(scene, self._device, budget, settings)
            self._engine.restyle(look or {})
            self._interaction = Interaction(self._engine)
            self.use_semantics(semantics)
            self.highlight(highlight)
            self.hide(hide)
            self._painter = Painter(self._engine)
            self._plane_bytes = 4 * width * height
            usage = VK.BUFFER_USAGE_TRANSFER_DST_BIT
            self._readback = Buffer(self._device, 2 * self._plane_bytes, usage, "read")
            self._engine.fit_budget()
        except BaseException:
            self._device.close()
            raise

    def overview(self, fov: float = 60.0) -> Camera:
        """A camera that shows the whole scene."""
        width, height = self._engine.settings.size
        return overview(self.scene.bounds, width / height, fov)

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
        settings, painter = self._engine.settings, self._painter
        view = perspective(camera, settings.size)
        self._interaction.prepare(view)
        stopwatch = Stopwatch(self._engine)
        painted = painter.paint(view, streaming=realtime)
        commands = painted.commands
        commands.read_back(painter.picture, Slice(self._readback))
        if settings.supersample > 1 and painted.exact_depth:
            commands.finish()
            commands = self._engine.begin()
            painter.depth_at_centres(commands, view)
        if painted.exact_depth:
            self._read_depth(commands)
        commands.finish()
        stats = stopwatch.stats(painted)
        for failure in self._engine.supply.residency.failures:
            raise CatalogError(failure)
        # A sprite has only the coarse mesh's depth: the true one is drawn if it is asked for.
        depth = self._depth().copy if painted.exact_depth else partial(self._exact_depth, view)
        legend = next(filter(None, self._engine.legends()), None)
        picker = self._interaction.picker(stats["nodes"])
        return Frame(camera, view, self._plane(0), depth, stats, picker=picker, legend=legend)

    def close(self) -> None:
        if not self._closed:
            self._closed = True
            self._engine.close()
            self._device.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self.close()

    def _plane(self, index: int) -> NDArray[np.uint8]:
        width, height = self._engine.settings.size
        plane: NDArray[np.uint8] = self._readback.read().reshape(2, height, width, 4)[index].copy()
        return plane

    def _depth(self) -> NDArray[np.float32]:
        return self._plane(1).view(np.float32)[..., 0]

    def _read_depth(self, commands: Commands) -> None:
        area = (0, 0, *self._engine.settings.size)
        commands.read_back(
            self._painter.target.depth, Slice(self._readback, self._plane_bytes), area
        )

    def _exact_depth(self, view: View) -> NDArray[np.float32]:
        if self._closed:
            with self._reopen() as again:
                return again._exact_depth(view)
        self._interaction.prepare(view)
        commands = self._engine.begin()
        self._engine.start_frame(commands)
        self._painter.depth_at_centres(commands, view)
        self._read_depth(commands)
        commands.finish()
        return self._depth()

    def _reopen(self) -> "Renderer":
        settings = self._engine.settings
        again = Renderer(
            self.scene,
            settings.size,
            error=settings.error,
            layers=settings.layers,
            memory=self._engine.budget,
            with_=settings.forced - {"sprites", "impostors", "shadows"},
            without=settings.without | {"shadows"},
            sun=settings.sun,
        )
        for own, other in zip(self._engine.passes, again._engine.passes, strict=True):
            other.declaration = own.declaration
        again._interaction.adopt(self._interaction)
        return again
