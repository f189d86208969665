"""The panel's controls. Each takes a callback, which runs once the frame is laid out."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from slimgui import imgui

from farfield.viewer.gui import Gui

Action = Callable[[], object]

MAX_ATTRIBUTES = 60


class Widgets:
    def __init__(self, gui: Gui) -> None:
        self.gui = gui
        self.actions: list[Action] = []
        self.places: dict[str, tuple[float, float, float, float]] = {}
        """Where each control was last drawn, by its label: left, top, right and bottom."""

    def section(self, title: str, *, opened: bool = False) -> bool:
        flags = imgui.TreeNodeFlags.DEFAULT_OPEN if opened else imgui.TreeNodeFlags.NONE
        shown = imgui.collapsing_header(title, flags=flags)[0]
        self.note(title)
        return shown

    def button(self, label: str, action: Action, *, beside: bool = False) -> None:
        if beside:
            imgui.same_line()
        self._done(label, imgui.button(label), action)

    def check(self, label: str, value: bool, change: Callable[[bool], object]) -> None:
        changed, value = imgui.checkbox(label, value)
        self._done(label, changed, partial(change, value))

    def option(self, label: str, chosen: bool, action: Action) -> None:
        self._done(label, bool(imgui.radio_button(label, chosen)), action)

    def choice(
        self, label: str, value: str, options: Sequence[str], change: Callable[[str], object]
    ) -> None:
        opened = imgui.begin_combo(label, value)
        self.note(label)
        if opened:
            for each in options:
                clicked = imgui.selectable(each, each == value)[0]
                self._done(f"{label}/{each}", clicked, partial(change, each))
            imgui.end_combo()

    def slider(
        self,
        label: str,
        value: float,
        span: tuple[float, float],
        change: Callable[[float], object],
        *,
        form: str = "%.2f",
        logarithmic: bool = False,
    ) -> None:
        flags = imgui.SliderFlags.ALWAYS_CLAMP
        if logarithmic:
            flags |= imgui.SliderFlags.LOGARITHMIC
        changed, value = imgui.slider_float(label, value, *span, form, flags)
        self._done(label, changed, partial(change, round(value, 3)))

    def entry(self, label: str, hint: str, text: str, enter: Callable[[str], object]) -> str:
        flags = imgui.InputTextFlags.ENTER_RETURNS_TRUE
        entered, text = imgui.input_text_with_hint(f"##{label}", hint, text, flags)
        self._done(label, entered, partial(enter, text))
        return text

    def row(self, key: str, text: object, action: Action, *, selected: bool = False) -> None:
        """A clickable line. The user's text is drawn apart from the label, which ImGui parses."""
        left = imgui.get_cursor_pos_x()
        self._done(key, imgui.selectable(f"##{key}", selected)[0], action)
        imgui.same_line(left)
        imgui.text(self.gui.plain(text))

    def remover(self, key: str, action: Action) -> None:
        self._done(f"remove {key}", imgui.small_button(f"\N{MULTIPLICATION SIGN}##{key}"), action)
        imgui.same_line()

    def table(self, name: str, values: Mapping[str, object], most: int = MAX_ATTRIBUTES) -> None:
        filled = [(key, value) for key, value in values.items() if value not in (None, "")]
        if filled and imgui.begin_table(name, 2, imgui.TableFlags.SIZING_STRETCH_SAME):
            imgui.table_setup_column("key", init_width_or_weight=2)
            imgui.table_setup_column("value", init_width_or_weight=3)
            imgui.push_text_wrap_pos(0)
            for key, value in filled[:most]:
                imgui.table_next_column()
                imgui.text_disabled(self.gui.plain(key))
                imgui.table_next_column()
                imgui.text(self.gui.plain(f"{value:.10g}" if isinstance(value, float) else value))
            imgui.pop_text_wrap_pos()
            imgui.end_table()
        if len(filled) > most:
            imgui.text_disabled(f"and {len(filled) - most} more")

    def note(self, label: str) -> None:
        self.places[label] = (*imgui.get_item_rect_min(), *imgui.get_item_rect_max())

    def _done(self, label: str, used: bool, action: Action) -> None:
        self.note(label)
        if used:
            self.actions.append(action)
