"""Wraps Dear ImGui's context: feeds it events, and returns its draw lists and textures."""

import ctypes
import re
import struct
from collections.abc import Callable
from itertools import count
from time import perf_counter

from slimgui import imgui

from farfield.aliases import Bytes
from farfield.viewer.events import BUTTONS, Event
from farfield.viewer.fonts import Fonts
from farfield.viewer.imgui_pass import ImguiDrawCommand, ImguiDrawList
from farfield.viewer.window import GlfwWindow
from farfield.vk.commands import Rectangle

FONT_PIXELS = 15.0
ACCENT = (0.98, 0.66, 0.22, 1.0)
LONGEST_TEXT = 400

_MODIFIERS = {"control": "MOD_CTRL", "shift": "MOD_SHIFT", "alt": "MOD_ALT", "super": "MOD_SUPER"}
_KEYS = {side: f"{side}_arrow" for side in ("left", "right", "up", "down")}
_KEYS["kp_enter"] = "keypad_enter"
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f\ud800-\udfff]")
_NOWHERE = -1e30
_VERTEX = struct.Struct("2f11xB")  # its place and its alpha

_COLOURS = {
    (0.105, 0.115, 0.135, 1.0): ("WINDOW_BG", "POPUP_BG", "SCROLLBAR_BG"),
    (0.90, 0.91, 0.93, 1.0): ("TEXT",),
    (0.58, 0.61, 0.66, 1.0): ("TEXT_DISABLED",),
    (0.165, 0.18, 0.21, 1.0): ("HEADER",),
    (0.215, 0.235, 0.275, 1.0): ("FRAME_BG", "BUTTON", "SEPARATOR", "BORDER"),
    (0.29, 0.32, 0.375, 1.0): ("FRAME_BG_HOVERED", "BUTTON_HOVERED", "HEADER_HOVERED"),
    (0.36, 0.39, 0.45, 1.0): ("FRAME_BG_ACTIVE", "BUTTON_ACTIVE", "HEADER_ACTIVE"),
    (0.72, 0.50, 0.20, 1.0): ("SLIDER_GRAB", "SLIDER_GRAB_ACTIVE"),
    ACCENT: ("CHECK_MARK", "PLOT_LINES", "PLOT_HISTOGRAM"),
}


class Gui:
    def __init__(self, window: GlfwWindow) -> None:
        self._window = window
        self._context = imgui.create_context()
        self._io = imgui.get_io()
        self._io.ini_filename = None
        self._io.backend_flags |= imgui.BackendFlags.RENDERER_HAS_TEXTURES
        self._io.config_input_text_cursor_blink = False  # blinking would keep the viewer awake
        self._io.config_input_trickle_event_queue = False
        for colour, names in _COLOURS.items():
            for name in names:
                imgui.get_style().colors[getattr(imgui.Col, name)] = colour
        self._fonts = Fonts()
        self._numbers = count(1)
        self._then = perf_counter()
        self.scale = 0.0
        self.size = (1, 1)
        self.textures: dict[int, Bytes] = {}

    @property
    def has_mouse(self) -> bool:
        return self._io.want_capture_mouse

    @property
    def has_keys(self) -> bool:
        return self._io.want_text_input

    @property
    def dragging(self) -> bool:
        """Whether a control is held, as a slider is while it moves."""
        return self.has_mouse and self._io.mouse_down[0]

    @property
    def unfinished(self) -> bool:
        """Whether another frame would look different with no further event."""
        return self._fonts.stale

    def plain(self, value: object) -> str:
        """Any value as one drawable line: cut short, and without control characters."""
        text = _UNPRINTABLE.sub(" ", str(value)[: LONGEST_TEXT + 1])
        if not text.isascii():
            self._fonts.cover(text)
        return text if len(text) <= LONGEST_TEXT else f"{text[:LONGEST_TEXT]}..."

    def feed(self, event: Event) -> None:
        io = self._io
        if event.kind in ("button", "key"):
            for name, key in _MODIFIERS.items():
                held = event.down if event.name.endswith(f"_{name}") else name in event.modifiers
                io.add_key_event(getattr(imgui.Key, key), held)
        if event.kind == "move":
            io.add_mouse_pos_event(*event.position)
        elif event.kind == "leave" and not any(io.mouse_down):
            io.add_mouse_pos_event(_NOWHERE, _NOWHERE)
        elif event.kind == "button":
            io.add_mouse_button_event(BUTTONS.index(event.name), event.down)
        elif event.kind == "wheel":
            io.add_mouse_wheel_event(0, event.amount)
        elif event.kind == "text":
            io.add_input_characters_utf8(self.plain(event.name))
        elif event.kind == "key" and (self.has_keys or not event.down):
            self._feed_key(event)

    def frame(self, lay_out: Callable[[], None], size: tuple[int, int]) -> list[ImguiDrawList]:
        now, self.size = perf_counter(), size
        self._io.display_size = size
        self._io.delta_time, self._then = min(max(now - self._then, 1e-4), 0.1), now
        if (scale := self._window.scale) != self.scale:
            self._restyle(scale)
        font = self._fonts.current()
        imgui.new_frame()  # type: ignore[no-untyped-call]
        imgui.push_font(font, round(FONT_PIXELS * self.scale))
        lay_out()
        imgui.pop_font()
        imgui.render()
        drawn = imgui.get_draw_data()
        for texture in drawn.textures or ():
            self._follow(texture)
        draw_lists = map(_draw_list, drawn.commands_lists)
        return [draw_list for draw_list in draw_lists if draw_list.batches]

    def close(self) -> None:
        imgui.destroy_context(self._context)

    def _feed_key(self, event: Event) -> None:
        if event.down and event.letter == "v" and event.modifiers & {"control", "super"}:
            for key in _MODIFIERS.values():  # or ImGui would take the letters for shortcuts
                self._io.add_key_event(getattr(imgui.Key, key), False)
            self._io.add_input_characters_utf8(self.plain(self._window.clipboard))
        elif code := getattr(imgui.Key, f"KEY_{_KEYS.get(event.name, event.letter).upper()}", None):
            self._io.add_key_event(imgui.Key(code), event.down)

    def _restyle(self, scale: float) -> None:
        style, self.scale = imgui.get_style(), scale
        style.window_border_size = style.popup_border_size = 0
        for name, (across, down) in {
            "window_padding": (10, 8),
            "frame_padding": (6, 3),
            "item_spacing": (6, 4),
            "item_inner_spacing": (6, 4),
            "cell_padding": (4, 1),
            "window_min_size": (8, 8),
        }.items():
            setattr(style, name, (round(across * scale), round(down * scale)))
        style.scrollbar_size = style.grab_min_size = round(10 * scale)

    def _follow(self, texture: imgui.TextureData) -> None:
        status = imgui.TextureStatus
        if texture.status in (status.WANT_CREATE, status.WANT_UPDATES):
            texture.set_tex_id(texture.get_tex_id() or next(self._numbers))
            texels = texture.get_pixels().reshape(texture.height, texture.width, 4)
            self.textures[texture.get_tex_id()] = texels.copy()
            texture.set_status(status.OK)
        elif texture.status == status.WANT_DESTROY:
            self.textures.pop(texture.get_tex_id(), None)
            texture.set_tex_id(0)
            texture.set_status(status.DESTROYED)


def _draw_list(drawn: imgui.DrawList) -> ImguiDrawList:
    batches = tuple(
        ImguiDrawCommand(
            each.tex_ref.get_tex_id(), each.clip_rect, each.idx_offset, each.elem_count
        )
        for each in drawn.commands
        if each.elem_count
    )
    vertices = ctypes.string_at(drawn.vtx_buffer_data, drawn.vtx_buffer_size * imgui.VERTEX_SIZE)
    return ImguiDrawList(
        vertices,
        ctypes.string_at(drawn.idx_buffer_data, drawn.idx_buffer_size * imgui.INDEX_SIZE),
        imgui.INDEX_SIZE,
        batches,
        _background(vertices),
    )


def _background(vertices: bytes) -> Rectangle | None:
    """A window with a background starts with that rectangle, clockwise from its top left."""
    if len(vertices) < 4 * _VERTEX.size:
        return None
    a, b, c, d = _VERTEX.iter_unpack(vertices[: 4 * _VERTEX.size])
    (left, top, alpha), (right, bottom, _) = a, c
    if alpha < 255 or b[:2] != (right, top) or d[:2] != (left, bottom):
        return None
    return int(left), int(top), int(right - left), int(bottom - top)
