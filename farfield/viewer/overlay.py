"""The overlay on the picture: compass, coordinates, measurements, messages and help."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from slimgui import imgui

from farfield.aliases import Floats, Vector
from farfield.lod.camera import NEAR, View
from farfield.viewer.controls import HELP
from farfield.viewer.gui import ACCENT
from farfield.viewer.measuring import captions, legs
from farfield.viewer.navigation import Pixel
from farfield.viewer.panel import WIDTH
from farfield.viewer.state import ViewerState
from farfield.viewer.tool_panel import profile_chart
from farfield.viewer.widgets import Widgets

_FIXED = imgui.WindowFlags.NO_DECORATION | imgui.WindowFlags.NO_MOVE | imgui.WindowFlags.NO_NAV
_FIXED |= imgui.WindowFlags.ALWAYS_AUTO_RESIZE | imgui.WindowFlags.NO_FOCUS_ON_APPEARING
_WHITE, _DARK, _RED, _AMBER = 0xFFF0EDEB, 0xE0221D1B, 0xFF4650EB, 0xFF38A8FA  # ABGR
_HOVERED_ATTRIBUTES = 6


class ScreenOverlay:
    def __init__(self, state: ViewerState, widgets: Widgets) -> None:
        self._state, self._widgets, self._gui = state, widgets, widgets.gui

    def lay_out(self, cursor: Pixel | None) -> None:
        state = self._state
        if state.panel_shown:
            self._compass()
            self._status()
            if cursor:
                self._hovered(cursor)
        if state.pivot is not None:
            self._dots(state.view, [state.pivot], _WHITE)
        if state.measured:
            self._measurement()
        if state.tools.profile:
            self._profile()
        if state.messages:
            self._messages()
        if state.helping:
            self._help()

    @contextmanager
    def _window(
        self, name: str, corner: Pixel, flags: imgui.WindowFlags = imgui.WindowFlags.NO_INPUTS
    ) -> Iterator[None]:
        """`corner` is in shares of the picture."""
        margin = round(8 * self._gui.scale)
        width, height = (side - 2 * margin for side in self._gui.size)
        x, y = margin + corner[0] * width, margin + corner[1] * height
        imgui.set_next_window_pos((x, y), pivot=corner)
        imgui.begin(name, flags=_FIXED | flags)
        yield
        imgui.end()

    def _label(self, position: Pixel, text: str, corner: Pixel = (0.5, 0.5)) -> None:
        pen, pad = imgui.get_background_draw_list(), round(3 * self._gui.scale)
        width, height = imgui.calc_text_size(text)
        x, y = round(position[0] - corner[0] * width), round(position[1] - corner[1] * height)
        pen.add_rect_filled((x - 2 * pad, y - pad), (x + width + 2 * pad, y + height + pad), _DARK)
        pen.add_text((x, y), _WHITE, text)

    def _compass(self) -> None:
        state, radius = self._state, 24 * self._gui.scale
        imgui.push_style_var(imgui.StyleVar.WINDOW_PADDING, (0, 0))
        with self._window("compass", (1, 0), imgui.WindowFlags.NO_BACKGROUND):
            left, top = imgui.get_cursor_screen_pos()
            if imgui.invisible_button("compass", (2 * radius + 2, 2 * radius + 2)):
                self._widgets.actions.append(state.face_north)
            self._widgets.note("compass")
            angle = state.north - state.navigator.pose.heading
            sine, cosine = radius * math.sin(angle), radius * math.cos(angle)

            def at(right: float, up: float) -> Pixel:
                x, y = left + radius + 1, top + radius + 1
                return x + right * cosine + up * sine, y + right * sine - up * cosine

            pen = imgui.get_window_draw_list()
            pen.add_circle_filled(at(0, 0), radius, _DARK, 24)
            pen.add_triangle_filled(at(0, 0.36), at(0.2, -0.2), at(-0.2, -0.2), _RED)
            pen.add_triangle_filled(at(0, -0.76), at(-0.2, -0.2), at(0.2, -0.2), _WHITE)
            (x, y), (width, height) = at(0, 0.66), imgui.calc_text_size("N")
            pen.add_text((x - width / 2, y - height / 2), _WHITE, "N")
        imgui.pop_style_var()

    def _status(self) -> None:
        state, parts = self._state, []
        if state.recording:
            parts.append(f"Recording {state.recording.seconds:.0f} s")
        if state.flying:
            parts.append(f"Fly mode, speed {state.navigator.pace:.2g}")
        if state.measuring:
            parts.append(state.tools.summary())
        if point := state.hovered.xyz:
            parts.append(coordinates_text(point, state.on_globe(point)))
            parts += [f"{name} {value:g}" for name, value in state.hovered.values.items()]
        if (coarsening := state.viewport.engine.streamer.selector.coarsening) > 1:
            parts.append(f"{coarsening:.1f} times coarser for lack of memory")
        if parts:
            scale = self._gui.scale
            self._label((14 * scale, self._gui.size[1] - 9 * scale), "   |   ".join(parts), (0, 1))

    def _hovered(self, cursor: Pixel) -> None:
        feature, scale = self._state.hovered.feature, self._gui.scale
        if feature is None:
            return
        far = [at > 0.7 * side for at, side in zip(cursor, self._gui.size, strict=True)]
        x, y = (at + scale * (-8 if flip else 16) for at, flip in zip(cursor, far, strict=True))
        imgui.set_next_window_pos((x, y), pivot=(float(far[0]), float(far[1])))
        imgui.set_next_window_size((250 * scale, 0))
        imgui.begin("hovered", flags=_FIXED | imgui.WindowFlags.NO_INPUTS)
        imgui.text_colored(ACCENT, self._gui.plain(feature.type))
        imgui.same_line()
        imgui.text(self._gui.plain(feature.id))
        self._widgets.table("hovered", feature.attributes, _HOVERED_ATTRIBUTES)
        imgui.end()

    def _measurement(self) -> None:
        view, points = self._state.view, self._state.measured
        pen, scale = imgui.get_background_draw_list(), self._gui.scale
        closed = self._state.tools.closed
        for ends in legs(view, [*points, *points[:closed]]):
            pen.add_line(*ends, _DARK, 4 * scale)
            pen.add_line(*ends, _AMBER, 2 * scale)
        self._dots(view, list(np.array(points)), _AMBER)
        for (x, y), text in () if closed else captions(view, points):
            self._label((x, y - 10 * scale), text, (0.5, 1))

    def _profile(self) -> None:
        """Along the foot of the window, beside the panel."""
        state, scale, (width, height) = self._state, self._gui.scale, self._gui.size
        left = (WIDTH + 16 if state.panel_shown else 8) * scale
        size = max(width - left - 28 * scale, 160), min(170 * scale, max(0.3 * height, 80))
        imgui.set_next_window_pos((left, height - 34 * scale), pivot=(0, 1))
        imgui.begin("profile", flags=_FIXED)
        place = profile_chart(state, self._widgets, size)
        imgui.end()
        if place:
            self._dots(state.view, [np.array(place)], _WHITE)

    def _dots(self, view: View, points: list[Floats], colour: int) -> None:
        pen, scale = imgui.get_background_draw_list(), self._gui.scale
        for x, y, ahead in view.project(np.array(points)).tolist():
            if ahead > NEAR:
                pen.add_circle_filled((x, y), 5.5 * scale, _DARK)
                pen.add_circle_filled((x, y), 3.5 * scale, colour)

    def _messages(self) -> None:
        with self._window("messages", (0.6, 0)):
            imgui.push_text_wrap_pos(0.45 * self._gui.size[0])
            for _, text, warning in self._state.messages:
                imgui.text_colored(ACCENT if warning else (1, 1, 1, 1), self._gui.plain(text))
            imgui.pop_text_wrap_pos()

    def _help(self) -> None:
        imgui.set_next_window_focus()
        with self._window("help", (0.5, 0.5)):
            column = max(imgui.calc_text_size(keys)[0] for keys, _ in HELP) + 30 * self._gui.scale
            for keys, effect in HELP:
                imgui.text_colored(ACCENT, keys)
                imgui.same_line(column)
                imgui.text(effect)


def coordinates_text(point: Vector, degrees: tuple[float, float] | None) -> str:
    text = "x {:.2f}   y {:.2f}   z {:.2f}".format(*point)
    if degrees is None:
        return text
    longitude, latitude = degrees
    east, north = "EW"[longitude < 0], "NS"[latitude < 0]
    sign = "\N{DEGREE SIGN}"
    return f"{text}   |   {abs(longitude):.6f}{sign} {east}   {abs(latitude):.6f}{sign} {north}"
