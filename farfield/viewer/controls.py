"""Maps mouse and key events outside the panel to camera moves and actions."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from time import perf_counter

import numpy as np

from farfield.aliases import Floats
from farfield.viewer.events import Event
from farfield.viewer.navigation import Pixel
from farfield.viewer.state import ViewerState

DOUBLE_CLICK_SECONDS = 0.35
CLICK_SLACK = 4.0
ORBIT_PER_WINDOW_HEIGHT = math.radians(150)
TURN_PER_SECOND = math.radians(70)
SHIFT_BOOST = 4.0
FIRST_STEP, LONGEST_STEP = 1 / 60, 0.25

HELP = (
    ("Drag", "Move the ground; in fly mode, look around"),
    ("Right or middle drag, Ctrl+drag", "Orbit the point under the cursor"),
    ("Wheel, + -", "Zoom to the cursor; in fly mode, set the speed"),
    ("Click", "Select a feature, or measure"),
    ("Double-click", "Fly there"),
    ("W A S D, Q E", "Move, descend and climb; Shift is faster"),
    ("Arrows", "Move; in fly mode, turn"),
    ("F", "Fly mode"),
    ("Home, N", "Show everything; face north"),
    ("G", "Go to the selected feature"),
    ("X, U", "Hide the selected feature; show all again"),
    ("Ctrl+F", "Search"),
    ("M, Backspace", "Measure; take back a point"),
    ("O, L, C, V", "An area; a profile; a volume; a viewshed"),
    ("Enter", "Save the profile, volume or viewshed"),
    ("K", "Clip to the area; with none, show all again"),
    ("B, 1 to 9", "Add a bookmark; go to one"),
    ("R, Space", "Record a path; replay it"),
    ("P", "Screenshot, and print its render command"),
    ("Tab", "Show or hide the panel"),
    ("H, F1", "This help"),
    ("Esc, Ctrl+Q", "Cancel, and at last quit; quit"),
)

# Right, ahead, up, turn and tilt, by physical key.
_MOVES = {
    "d": (1, 0, 0, 0, 0),
    "a": (-1, 0, 0, 0, 0),
    "w": (0, 1, 0, 0, 0),
    "s": (0, -1, 0, 0, 0),
    "e": (0, 0, 1, 0, 0),
    "q": (0, 0, -1, 0, 0),
    "page_up": (0, 0, 1, 0, 0),
    "page_down": (0, 0, -1, 0, 0),
    "right": (0, 0, 0, 1, 0),
    "left": (0, 0, 0, -1, 0),
    "up": (0, 0, 0, 0, 1),
    "down": (0, 0, 0, 0, -1),
}
_SHIFTS = {"left_shift", "right_shift"}


@dataclass
class _Press:
    event: Event
    last: Pixel
    point: Floats
    dragging: bool = False


class Controls:
    def __init__(self, state: ViewerState) -> None:
        self._state = state
        self.cursor: Pixel | None = None
        """Where the mouse is over the scene."""
        self._press: _Press | None = None
        self._last_click: Event | None = None
        self._held: set[str] = set()
        self._tapped: set[str] = set()
        self._zoomed: tuple[Pixel, Floats] | None = None
        self._stepped: float | None = None

    @property
    def pressed(self) -> bool:
        return self._press is not None

    @property
    def moving(self) -> bool:
        """Whether the camera will move with no further event."""
        keys = (self._held | self._tapped) & _MOVES.keys()
        return bool(keys) or self._state.navigator.animating

    def handle(self, event: Event) -> None:
        if event.kind == "move":
            self.cursor = event.position
            if self._press:
                self._drag(self._press, event.position)
        elif event.kind == "leave":
            self.cursor = self._last_click = None
        elif event.kind == "blur":
            self._held.clear()
        elif event.kind == "wheel":
            self._wheel(event.position, event.amount)
        elif event.kind == "button":
            (self._button_down if event.down else self._button_up)(event)
        elif event.kind == "text" and event.name in "+=-":
            width, height = self._state.navigator.size
            self._wheel(self.cursor or (width / 2, height / 2), -2 if event.name == "-" else 2)
        elif event.kind == "key" and event.down:
            self._key(event)
        elif event.kind == "key":
            self._held.discard(event.name)

    def catch_up(self) -> None:
        """Move the camera on by the time since the last frame of motion."""
        now, then = perf_counter(), self._stepped
        self._advance(FIRST_STEP if then is None else min(now - then, LONGEST_STEP))
        self._stepped = now if self.moving else None

    def _advance(self, seconds: float) -> None:
        navigator, flying = self._state.navigator, self._state.flying
        keys, self._tapped = self._held | self._tapped, set()
        moves = [move for key, move in _MOVES.items() if key in keys]
        right, ahead, up, turn, tilt = np.sum([(0,) * 5, *moves], axis=0).tolist()
        if not flying:
            right, ahead = right + turn, ahead + tilt
        elif turn or tilt:
            navigator.look(turn * TURN_PER_SECOND * seconds, tilt * TURN_PER_SECOND * seconds)
        if right or ahead or up:
            boost = SHIFT_BOOST if keys & _SHIFTS else 1.0
            navigator.travel((right, ahead, up), seconds * boost, level=not flying)
        navigator.advance(seconds)

    def _wheel(self, pixel: Pixel, notches: float) -> None:
        state, navigator = self._state, self._state.navigator
        if state.flying:
            navigator.pace = float(np.clip(navigator.pace * 1.25**notches, 1 / 32, 32))
            return
        if not (self._zoomed and self._zoomed[0] == pixel and navigator.animating):
            self._zoomed = pixel, state.point_at(pixel)
        navigator.zoom(self._zoomed[1], notches)

    def _button_down(self, event: Event) -> None:
        if self._press is None:
            self._state.navigator.stop()
            self._press = _Press(event, event.position, self._state.point_at(event.position))

    def _drag(self, press: _Press, position: Pixel) -> None:
        state, navigator = self._state, self._state.navigator
        press.dragging |= math.dist(press.event.position, position) > CLICK_SLACK
        if not press.dragging:
            return
        across, down = np.subtract(position, press.last).tolist()
        if press.event.name != "left" or press.event.modifiers & {"control", "shift"}:
            rate, state.pivot = ORBIT_PER_WINDOW_HEIGHT / navigator.size[1], press.point
            navigator.orbit(press.point, across * rate, -down * rate)
        elif state.flying:
            navigator.look(across / navigator.focal, -down / navigator.focal)
        else:
            navigator.drag(press.point, press.last, position)
        press.last = position

    def _button_up(self, event: Event) -> None:
        press, last = self._press, self._last_click
        if press is None or press.event.name != event.name:
            return
        self._press = self._last_click = self._state.pivot = None
        if press.dragging or event.name != "left":
            return
        soon = last and press.event.times[0] - last.times[1] < DOUBLE_CLICK_SECONDS
        if last and soon and math.dist(last.position, event.position) <= CLICK_SLACK:
            self._zoomed = None
            self._state.navigator.approach(press.point)
        else:
            self._last_click = event
            self._state.click(event.position)

    def _key(self, event: Event) -> None:
        state = self._state
        if event.modifiers & {"control", "super"}:
            state.closing |= event.letter in ("q", "w")
            if event.letter == "f":
                state.panel_shown = state.wants_search = True
        elif event.name in _MOVES or event.name in _SHIFTS:
            self._held.add(event.name)
            self._tapped.add(event.name)
        elif event.name.isdigit():
            for bookmark in state.bookmarks.listed[int(event.name) - 1 : int(event.name)]:
                state.navigator.fly_to(bookmark.camera)
        elif "alt" not in event.modifiers and (action := self._actions().get(event.letter)):
            action()

    def _actions(self) -> dict[str, Callable[[], object]]:
        state = self._state

        def toggle(name: str) -> None:
            setattr(state, name, not getattr(state, name))

        return {
            "f": partial(toggle, "flying"),
            "tab": partial(toggle, "panel_shown"),
            "h": partial(toggle, "helping"),
            "f1": partial(toggle, "helping"),
            "home": state.go_home,
            "n": state.face_north,
            "g": self._go_to_selected,
            "x": state.hide_selected,
            "delete": state.hide_selected,
            "u": partial(state.choose, hide=()),
            "m": partial(state.tools.toggle, "distance"),
            "o": partial(state.tools.toggle, "area"),
            "l": partial(state.tools.toggle, "profile"),
            "c": partial(state.tools.toggle, "volume"),
            "v": partial(state.tools.toggle, "viewshed"),
            "k": state.tools.clip,
            "enter": state.tools.save,
            "backspace": lambda: state.measured and state.measured.pop(),
            "b": state.add_bookmark,
            "r": state.toggle_recording,
            "space": state.replay,
            "p": state.screenshot,
            "escape": state.escape,
        }

    def _go_to_selected(self) -> None:
        selected = self._state.selected
        if selected and self._state.has_proxy(selected):
            self._state.fly_to(selected)
