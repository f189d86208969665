"""What the viewer shows over the picture, or without slimgui prints instead."""

from collections.abc import Callable, Mapping
from typing import Protocol

from farfield.aliases import Bytes
from farfield.layout.page import NO_INSETS
from farfield.layout.sheet import Edges
from farfield.viewer.controls import HELP
from farfield.viewer.events import Event
from farfield.viewer.imgui_pass import ImguiDrawList
from farfield.viewer.navigation import Pixel
from farfield.viewer.state import ViewerState


class Interface(Protocol):
    @property
    def has_mouse(self) -> bool: ...

    @property
    def has_keys(self) -> bool: ...

    @property
    def dragging(self) -> bool:
        """Whether a control is held, as a slider is while it moves."""

    @property
    def unfinished(self) -> bool:
        """Whether another frame would look different with no further event."""

    @property
    def textures(self) -> Mapping[int, Bytes]: ...

    @property
    def insets(self) -> Edges:
        """How many pixels it takes up at each side of the window."""

    def feed(self, event: Event) -> None: ...

    def lay_out(self, cursor: Pixel | None, size: tuple[int, int]) -> list[ImguiDrawList]:
        """One frame, and then what was asked for in it."""

    def close(self) -> None: ...


class TerminalInterface:
    """Takes no input, and prints the help and the selected feature."""

    has_mouse = has_keys = dragging = unfinished = False
    insets = NO_INSETS

    def __init__(self, state: ViewerState, show: Callable[[str], None]) -> None:
        self.textures: dict[int, Bytes] = {}
        self._state, self._show = state, show
        self._selected = state.selected
        state.say(
            "the viewer has no panel, because slimgui is not installed (it has no wheel for Intel "
            "Macs or Windows on ARM); the mouse and the keys work, and H lists them",
            warning=True,
        )

    def feed(self, event: Event) -> None:
        pass

    def lay_out(self, cursor: Pixel | None, size: tuple[int, int]) -> list[ImguiDrawList]:
        state = self._state
        if state.helping:
            column = max(len(keys) for keys, _ in HELP)
            self._show("\n".join(f"{keys:{column}}  {effect}" for keys, effect in HELP))
        if state.wants_search:
            state.say("searching needs the panel; use --highlight or --focus", warning=True)
        if (feature := state.selected) and feature is not self._selected:
            self._show(f"{feature.type} {feature.id!r}: {dict(feature.attributes)}")
        state.helping = state.wants_search = False
        self._selected = feature
        return []

    def close(self) -> None:
        pass
