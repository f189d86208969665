"""`farfield.Renderer`: frames off screen, read back as arrays."""

from collections.abc import Mapping
from types import TracebackType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from farfield.catalog.scene import Scene
from farfield.catalog.sun import Sun
from farfield.errors import UsageError
from farfield.lod.camera import Camera, overview, perspective
from farfield.vk.api import VK
from farfield.vk.commands import Slice
from farfield.vk.device import Device
from farfield.vk.engine import Engine
from farfield.vk.frame import Frame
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
        moving: bool = False,
    ) -> None:
        settings = Settings(
            size=tuple(size),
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
            self._painter = Painter(self._engine)
            self._plane_bytes = 4 * size[0] * size[1]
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

    def render(self, camera: Camera | None = None, *, realtime: bool = False) -> Frame:
        """A complete frame; with `realtime`, one of whatever has arrived so far."""
        if self._closed:
            raise UsageError("the renderer is closed")
        camera = camera or self.overview()
        settings, painter = self._engine.settings, self._painter
        view = perspective(camera, settings.size)
        stopwatch = Stopwatch(self._engine)
        painted = painter.paint(view, streaming=realtime)
        commands = painted.commands
        commands.read_back(painter.picture, Slice(self._readback))
        if settings.supersample > 1:
            commands.finish()
            commands = self._engine.begin()
            painter.depth_at_centres(commands, view)
        area = (0, 0, *settings.size)
        commands.read_back(painter.target.depth, Slice(self._readback, self._plane_bytes), area)
        commands.finish()
        stats = stopwatch.stats(painted)
        pixels, depth = self._planes()
        return Frame(camera, view, pixels, lambda: depth, stats)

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

    def _planes(self) -> tuple[NDArray[np.uint8], NDArray[np.float32]]:
        width, height = self._engine.settings.size
        pixels, depth = self._readback.read().copy().reshape(2, height, width, 4)
        return pixels, depth.view(np.float32)[..., 0]
