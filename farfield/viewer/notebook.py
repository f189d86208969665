"""`farfield.Widget`: the viewer's navigation in a Jupyter notebook, with no display."""

import asyncio
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import RLock
from time import perf_counter
from typing import Any

from PIL import Image

from farfield.aliases import Bytes, Json
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError, UsageError
from farfield.lod.camera import Camera
from farfield.render.legend import draw_legend
from farfield.render.semantics.features import Feature, Selection, terms_of
from farfield.viewer.choices import Choices
from farfield.viewer.controls import Controls
from farfield.viewer.events import BUTTONS, Event
from farfield.viewer.scenery import REST_SECONDS, Scenery
from farfield.viewer.workspace import Workspace
from farfield.vk.device import Device

try:
    from jupyter_rfb import RemoteFrameBuffer
except ImportError as error:
    raise FarfieldError("the widget needs an extra: pip install 'farfield[notebook]'") from error

HINT = "Drag to move, right-drag to orbit; click in the picture, then scroll to zoom"
WHEEL_PIXELS_PER_NOTCH = 100.0

# The window's other keys write files or work its panel.
_KEYS = {key: key for key in (*"wasdqefngxum", "home", "backspace", "escape")}
_KEYS |= {f"arrow{side}": side for side in ("left", "right", "up", "down")}
_KEYS |= {"shift": "left_shift", "pageup": "page_up", "pagedown": "page_down"}


class Widget(RemoteFrameBuffer):  # type: ignore[misc]
    """A scene to move through with the mouse. The keywords are those of `Renderer`."""

    def __init__(
        self,
        scene: Scene,
        camera: Camera | None = None,
        size: tuple[int, int] = (800, 450),
        **keywords: Any,
    ) -> None:
        # Jupyter may deliver events on one thread while a cell runs on another.
        self._lock, self._graphics = RLock(), ExitStack()
        self._workspace: Workspace | None = None
        self._timer: asyncio.TimerHandle | None = None
        choices = Choices.of(scene, size, **keywords)
        with ExitStack() as stack:
            device = Device(choices.device)
            stack.callback(device.close)
            scenery = Scenery(scene, device, choices)
            stack.callback(scenery.close)
            workspace = Workspace(scenery, choices, camera or scenery.overview(60), lambda _: None)
            self._pixels = _paint(workspace, moving=False)
            self._graphics, self._workspace = stack.pop_all(), workspace
        self._controls, self._moved = Controls(workspace), 0.0
        width, height = (f"{side}px" for side in size)
        super().__init__(css_width=width, css_height=height, has_titlebar=True, title=HINT)

    @property
    def camera(self) -> Camera:
        """Where the user has gone; set it to go elsewhere."""
        with self._locked() as workspace:
            return workspace.navigator.camera

    @camera.setter
    def camera(self, camera: Camera) -> None:
        with self._locked() as workspace:
            workspace.navigator.stop()
            workspace.navigator.place(camera)

    @property
    def selected(self) -> Feature | None:
        """The feature that was clicked."""
        with self._locked() as workspace:
            return workspace.selected

    def highlight(self, selection: Selection) -> None:
        """Tint these features from now on, and no others."""
        with self._locked() as workspace:
            workspace.choose(highlight=terms_of(selection))

    def hide(self, selection: Selection) -> None:
        """Look through these features from now on, and no others."""
        with self._locked() as workspace:
            workspace.choose(hide=terms_of(selection))

    def close(self) -> None:
        """Free the device's memory."""
        self._release()
        if self.comm is not None:  # `__del__` calls this, also for one that could not open
            super().close()

    def handle_event(self, event: Json) -> None:
        if event["type"] == "close":
            self._release()
        if self._workspace is None:
            return
        with self._locked() as workspace:
            workspace.messages.clear()
            with workspace.reporting():
                if event["type"] == "resize":
                    _resize(workspace, event)
                elif translated := _translated(event):
                    self._controls.handle(translated)
            if event["type"] in ("pointer_up", "key_down") or workspace.messages:
                self.title = _caption(workspace)

    def get_frame(self) -> Bytes | None:
        if self._workspace is None:
            return None
        with self._locked() as workspace:
            self._controls.catch_up()
            scenery, camera = workspace.scenery, workspace.navigator.camera
            if scenery.needs_data(camera):
                self._moved = perf_counter()
            moving = perf_counter() - self._moved < REST_SECONDS
            if scenery.shows(camera) and scenery.settled and (moving or not scenery.rough):
                # A browser that shows the widget for the first time has no picture yet.
                return None if moving else self._pixels
            self._pixels = _paint(workspace, moving=moving)
            return self._pixels

    def _repr_mimebundle_(self, **options: Any) -> Any:
        """Add a still picture, for those who read the notebook without running it."""
        data, metadata = super()._repr_mimebundle_(**options)
        Image.fromarray(self._pixels).save(stored := io.BytesIO(), "PNG", compress_level=3)
        return data | {"image/png": stored.getvalue()}, metadata

    @contextmanager
    def _locked(self) -> Iterator[Workspace]:
        """Lock the state, and afterwards request a frame if anything changed."""
        with self._lock:
            if (workspace := self._workspace) is None:
                raise UsageError("the widget is closed")
            yield workspace
            scenery = workspace.scenery
            final = scenery.shows(workspace.navigator.camera) and scenery.settled
            if self._controls.moving or not final:
                self.request_draw()
            elif scenery.rough:
                if self._timer:
                    self._timer.cancel()
                with suppress(RuntimeError):  # outside a kernel there is no event loop
                    loop = asyncio.get_running_loop()
                    self._timer = loop.call_later(REST_SECONDS, self.request_draw)

    def _release(self) -> None:
        with self._lock:
            self._workspace = None
            self._graphics.close()


def _paint(workspace: Workspace, *, moving: bool) -> Bytes:
    scenery, camera = workspace.scenery, workspace.navigator.camera
    scenery.prepare(camera, moving=moving)
    scenery.paint(camera, moving=moving, complete=not moving)
    pixels = scenery.pixels()
    return draw_legend(pixels, scenery.legends[0]) if scenery.legends and not moving else pixels


def _resize(workspace: Workspace, event: Json) -> None:
    """Follow the page. A software driver draws CSS pixels: HiDPI would cost four times as much."""
    page = round(event["width"]), round(event["height"])
    if min(page) > 0:
        software = workspace.scenery.engine.device.software
        workspace.resize(page, page if software else (event["pwidth"], event["pheight"]))


def _translated(event: Json) -> Event | None:
    kind, position = event["type"], (event.get("x", 0.0), event.get("y", 0.0))
    held = frozenset(name.lower().replace("meta", "super") for name in event.get("modifiers", ()))
    if kind == "pointer_move":
        return Event("move", position)
    if kind == "pointer_leave":  # a key that is let go elsewhere is never reported
        return Event("blur", position)
    if kind == "wheel":
        return Event("wheel", position, amount=-event["dy"] / WHEEL_PIXELS_PER_NOTCH)
    if kind in ("pointer_down", "pointer_up") and 1 <= event["button"] <= len(BUTTONS):
        button, time = BUTTONS[event["button"] - 1], event["timestamp"]
        return Event("button", position, (time, time), button, kind == "pointer_down", held)
    if kind == "key_down" and event["key"] in ("+", "=", "-"):
        return Event("text", position, name=event["key"])
    if kind in ("key_down", "key_up") and (key := _KEYS.get(event["key"].lower())):
        return Event("key", position, name=key, down=kind == "key_down", modifiers=held, letter=key)
    return None


def _caption(workspace: Workspace) -> str:
    if workspace.messages:
        return workspace.messages[-1][1]
    if workspace.measuring:
        return workspace.measurement() if workspace.measured[1:] else "Click to measure"
    if feature := workspace.selected:
        values = ", ".join(f"{key} {value}" for key, value in feature.attributes.items())
        return f"{feature.type} {feature.id}: {values}"[:200]
    return HINT
