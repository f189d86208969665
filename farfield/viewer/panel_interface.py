"""The viewer's interface in Dear ImGui: the panel and the overlay."""

from farfield.layout.page import NO_INSETS
from farfield.layout.sheet import Edges
from farfield.viewer.gui import Gui
from farfield.viewer.imgui_pass import ImguiDrawList
from farfield.viewer.navigation import Pixel
from farfield.viewer.overlay import ScreenOverlay
from farfield.viewer.panel import WIDTH, Panel
from farfield.viewer.state import ViewerState
from farfield.viewer.widgets import Widgets
from farfield.viewer.window import GlfwWindow


class PanelInterface(Gui):
    def __init__(self, window: GlfwWindow, state: ViewerState) -> None:
        super().__init__(window)
        self._state = state
        self.widgets = Widgets(self)
        self._panel = Panel(state, self.widgets)
        self._overlay = ScreenOverlay(state, self.widgets)

    @property
    def insets(self) -> Edges:
        """The panel at the left, and the status line at the bottom."""
        shown = self._state.panel_shown
        return ((WIDTH + 8) * self.scale, 0, 0, 16 * self.scale) if shown else NO_INSETS

    def lay_out(self, cursor: Pixel | None, size: tuple[int, int]) -> list[ImguiDrawList]:
        def everything() -> None:
            self._panel.lay_out()
            self._overlay.lay_out(cursor)

        draw_lists = self.frame(everything, size)
        while self.widgets.actions:
            with self._state.reporting():
                self.widgets.actions.pop(0)()
        return draw_lists
