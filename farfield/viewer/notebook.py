"""`farfield.Widget`: the viewer's navigation in a Jupyter notebook, with no display."""

import asyncio
import io
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from threading import RLock
from time import perf_counter
from typing import Any

import numpy as np
from PIL import Image

from farfield.aliases import Bytes, Json
from farfield.catalog.scene import Scene
from farfield.errors import FarfieldError, UsageError
from farfield.lod.camera import Camera
from farfield.render.semantics.features import Feature, Selection, terms_of
from farfield.viewer.controls import Controls
from farfield.viewer.events import BUTTONS, Event
from farfield.viewer.options import ViewerOptions
from farfield.viewer.state import ViewerState
from farfield.viewer.viewport import REST_SECONDS, Viewport
from farfield.vk.device import Device

try:
    from jupyter_rfb import RemoteFrameBuffer
except ImportError as error:
    raise FarfieldError('the widget needs an extra: pip install "farfield[notebook]"') from error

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
        self._state: ViewerState | None = None
        self._timer: asyncio.TimerHandle | None = None
        choices = ViewerOptions.of(scene, size, **keywords)
        with ExitStack() as stack:
            device = Device(choices.device)
            stack.callback(device.close)
            viewport = Viewport(scene, device, choices)
            stack.callback(viewport.close)
            state = ViewerState(viewport, choices, camera or viewport.overview(60), lambda _: None)
            self._pixels = _paint(state, moving=False)
            self._graphics, self._state = stack.pop_all(), state
        self._controls, self._moved = Controls(state), 0.0
        self._painted_moving = False
        width, height = (f"{side}px" for side in size)
        super().__init__(css_width=width, css_height=height, has_titlebar=True, title=HINT)

    @property
    def camera(self) -> Camera:
        """Where the user has gone; set it to go elsewhere."""
        with self._locked() as state:
            return state.navigator.camera

    @camera.setter
    def camera(self, camera: Camera) -> None:
        with self._locked() as state:
            state.navigator.stop()
            state.navigator.place(camera)

    @property
    def selected(self) -> Feature | None:
        """The feature that was clicked."""
        with self._locked() as state:
            return state.selected

    def highlight(self, selection: Selection) -> None:
        """Tint these features from now on, and no others."""
        with self._locked() as state:
            state.choose(highlight=terms_of(selection))

    def hide(self, selection: Selection) -> None:
        """Look through these features from now on, and no others."""
        with self._locked() as state:
            state.choose(hide=terms_of(selection))

    def close(self) -> None:
        """Free the device's memory."""
        self._release()
        if self.comm is not None:  # `__del__` calls this, also for one that could not open
            super().close()

    def handle_event(self, event: Json) -> None:
        if event["type"] == "close":
            self._release()
        if self._state is None:
            return
        with self._locked() as state:
            state.messages.clear()
            with state.reporting():
                if event["type"] == "resize":
                    _resize(state, event)
                elif translated := _translated(event):
                    self._controls.handle(translated)
            if event["type"] in ("pointer_up", "key_down") or state.messages:
                self.title = _caption(state)

    def get_frame(self) -> Bytes | None:
        if self._state is None:
            return None
        with self._locked() as state:
            self._controls.catch_up()
            viewport, camera = state.viewport, state.navigator.camera
            if viewport.needs_data(camera):
                self._moved = perf_counter()
            moving = perf_counter() - self._moved < REST_SECONDS
            if (
                viewport.shows(camera)
                and viewport.settled
                and (moving or not self._in_motion(state))
            ):
                # A browser that shows the widget for the first time has no picture yet.
                return None if moving else self._pixels
            self._pixels, self._painted_moving = _paint(state, moving=moving), moving
            return self._pixels

    def _repr_mimebundle_(self, **options: Any) -> Any:
        """Add a still picture, for those who read the notebook without running it."""
        data, metadata = super()._repr_mimebundle_(**options)
        Image.fromarray(self._pixels).save(stored := io.BytesIO(), "PNG", compress_level=3)
        return data | {"image/png": stored.getvalue()}, metadata

    @contextmanager
    def _locked(self) -> Iterator[ViewerState]:
        """Lock the state, and afterwards request a frame if anything changed."""
        with self._lock:
            if (state := self._state) is None:
                raise UsageError("the widget is closed")
            yield state
            viewport = state.viewport
            final = viewport.shows(state.navigator.camera) and viewport.settled
            if self._controls.moving or not final:
                self.request_draw()
            elif self._in_motion(state):
                if self._timer:
                    self._timer.cancel()
                with suppress(RuntimeError):  # outside a kernel there is no event loop
                    loop = asyncio.get_running_loop()
                    self._timer = loop.call_later(REST_SECONDS, self.request_draw)

    def _in_motion(self, state: ViewerState) -> bool:
        """Whether the picture, or its labels, are yet to come to rest."""
        return state.viewport.rough or (self._painted_moving and state.viewport.engine.has_labels)

    def _release(self) -> None:
        with self._lock:
            self._state = None
            self._graphics.close()


def _paint(state: ViewerState, *, moving: bool) -> Bytes:
    viewport, camera, start = state.viewport, state.navigator.camera, perf_counter()
    viewport.prepare(camera, moving=moving)
    viewport.paint(camera, moving=moving, complete=not moving, finished=True)
    pixels = viewport.pixels()
    viewport.took(perf_counter() - start)
    size = state.choices.settings.size
    sheet = viewport.sheet(size, resting=not moving)
    if sheet.marks and pixels.shape[1::-1] != size:  # a slow machine moves with fewer pixels
        pixels = np.array(Image.fromarray(pixels).resize(size, Image.Resampling.BILINEAR))
    return sheet.over(pixels)


def _resize(state: ViewerState, event: Json) -> None:
    """Follow the page. A software driver draws CSS pixels: HiDPI would cost four times as much."""
    page = round(event["width"]), round(event["height"])
    if min(page) > 0:
        software = state.viewport.engine.device.software
        state.resize(page, page if software else (event["pwidth"], event["pheight"]))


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


def _caption(state: ViewerState) -> str:
    if state.messages:
        return state.messages[-1][1]
    if state.measuring:
        return state.tools.summary()
    if feature := state.selected:
        values = ", ".join(f"{key} {value}" for key, value in feature.attributes.items())
        return f"{feature.type} {feature.id}: {values}"[:200]
    return HINT
