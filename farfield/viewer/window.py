"""A GLFW window for Vulkan, and its input as plain events in the framebuffer's pixels."""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter
from typing import Any

import glfw

from farfield.errors import DeviceError, UsageError
from farfield.viewer.events import BUTTONS, Event, EventKind
from farfield.vk.api import LOADER_ENTRY, NULL, Handle, ffi

_KEYS = {
    getattr(glfw, name): name.removeprefix("KEY_").lower()
    for name in dir(glfw)
    if name.startswith("KEY_") and name != "KEY_LAST"
}
LARGEST_SIDE = 16384
_MODIFIERS = {
    "shift": glfw.MOD_SHIFT,
    "control": glfw.MOD_CONTROL,
    "alt": glfw.MOD_ALT,
    "super": glfw.MOD_SUPER,
}


class GlfwWindow:
    def __init__(self, title: str, size: tuple[int, int]) -> None:
        if max(size) > LARGEST_SIDE:
            raise UsageError(f"a window has at most {LARGEST_SIDE} pixels a side, not {max(size)}")
        with _reported("cannot open a window"):
            glfw.init_vulkan_loader(LOADER_ENTRY)  # or it looks for one by its bare name
            glfw.init()
            try:
                glfw.window_hint(glfw.CLIENT_API, glfw.NO_API)
                glfw.window_hint_string(glfw.X11_CLASS_NAME, "farfield")
                self._handle = glfw.create_window(*size, title, None, None)
                self.extensions: list[str] = glfw.get_required_instance_extensions()
                if not self.extensions:
                    raise DeviceError("the Vulkan driver cannot draw to windows on this display")
            except BaseException:
                glfw.terminate()
                raise
        self._events: list[Event] = []
        self._position = (-1.0, -1.0)
        self._since: float | None = None
        self._polled = perf_counter()
        self._listen()

    @property
    def size(self) -> tuple[int, int]:
        width, height = glfw.get_framebuffer_size(self._handle)
        return width, height

    @property
    def scale(self) -> float:
        """The screen's content scale: above 1 on a HiDPI screen."""
        return float(glfw.get_window_content_scale(self._handle)[0]) or 1.0

    @property
    def minimised(self) -> bool:
        return bool(glfw.get_window_attrib(self._handle, glfw.ICONIFIED)) or not all(self.size)

    @property
    def closing(self) -> bool:
        return bool(glfw.window_should_close(self._handle))

    @property
    def clipboard(self) -> str:
        try:
            with _reported("no text"):
                text: Any = glfw.get_clipboard_string(self._handle)
        except DeviceError:
            return ""
        return text.decode(errors="replace") if isinstance(text, bytes) else text or ""

    def make_surface(self, instance: Handle) -> Handle:
        surface = ffi.new("VkSurfaceKHR *")
        with _reported("cannot draw to the window"):
            glfw.create_window_surface(instance, self._handle, NULL, surface)
        return Handle(surface[0])

    def events(self, timeout: float = 0.0) -> list[Event]:
        """The events since the last call. If there are none, wait up to `timeout` seconds."""
        self._since = self._polled
        glfw.poll_events()
        if timeout > 0 and not self._events:
            self._since = None
            glfw.wait_events_timeout(timeout)
        self._polled = perf_counter()
        events, self._events = self._events, []
        return events

    def close(self) -> None:
        glfw.terminate()

    def _add(self, kind: EventKind, **fields: Any) -> None:
        now = perf_counter()
        if kind == "move" and self._events and self._events[-1].kind == "move":
            self._events.pop()
        self._events.append(Event(kind, self._position, (self._since or now, now), **fields))

    def _listen(self) -> None:
        handle = self._handle
        glfw.set_cursor_pos_callback(handle, self._moved)
        glfw.set_mouse_button_callback(handle, self._clicked)
        glfw.set_key_callback(handle, self._pressed)
        glfw.set_scroll_callback(handle, lambda _, _across, up: self._add("wheel", amount=up))
        glfw.set_char_callback(handle, lambda _, code: self._add("text", name=chr(code)))
        glfw.set_cursor_enter_callback(handle, self._entered)
        glfw.set_window_focus_callback(handle, lambda _, has: None if has else self._add("blur"))
        glfw.set_window_refresh_callback(handle, lambda _: self._add("expose"))
        glfw.set_window_iconify_callback(handle, lambda *_: self._add("expose"))
        glfw.set_framebuffer_size_callback(handle, self._resized)
        glfw.set_window_content_scale_callback(handle, self._resized)
        self._resized()
        self._entered(handle, glfw.get_window_attrib(handle, glfw.HOVERED))

    def _resized(self, *_: object) -> None:
        self._density = self.size[0] / max(glfw.get_window_size(self._handle)[0], 1)
        self._add("expose")

    def _moved(self, _: object, x: float, y: float) -> None:
        self._position = x * self._density, y * self._density
        self._add("move")

    def _entered(self, _: object, inside: int) -> None:
        if inside:
            self._moved(self._handle, *glfw.get_cursor_pos(self._handle))
        else:
            self._add("leave")

    def _clicked(self, _: object, button: int, action: int, bits: int) -> None:
        if button < len(BUTTONS):
            down = action == glfw.PRESS
            self._add("button", name=BUTTONS[button], down=down, modifiers=_modifiers(bits))

    def _pressed(self, _: object, key: int, code: int, action: int, bits: int) -> None:
        if action == glfw.REPEAT or key == glfw.KEY_UNKNOWN:
            return
        name, local = _KEYS.get(key, ""), glfw.get_key_name(key, code) or ""
        letter = local if local.isascii() and local.isalpha() else name
        down = action == glfw.PRESS
        self._add("key", name=name, down=down, modifiers=_modifiers(bits), letter=letter)


def _modifiers(bits: int) -> frozenset[str]:
    return frozenset(name for name, bit in _MODIFIERS.items() if bits & bit)


@contextmanager
def _reported(failure: str) -> Iterator[None]:
    """Raise GLFW's errors as `DeviceError`; by itself it only warns."""
    before = glfw.ERROR_REPORTING
    # Wayland has no window icons or positions, which is no reason to stop.
    policy: Any = {glfw.FEATURE_UNAVAILABLE: "ignore", None: "raise"}
    glfw.ERROR_REPORTING = policy
    try:
        yield
    except glfw.GLFWError as error:
        cause = str(error).partition(") ")[2].removeprefix("b").strip("'\"") or str(error)
        raise DeviceError(f"{failure}: {cause}") from error
    finally:
        glfw.ERROR_REPORTING = before
