"""The panel's section for features: search, the selected one, and what is highlighted or hidden."""

from functools import partial

from slimgui import imgui

from farfield.catalog.scene import Scene
from farfield.render.semantics.features import LEVELS, Feature, Term
from farfield.viewer.gui import ACCENT
from farfield.viewer.options import label_of
from farfield.viewer.state import MAX_RESULTS, ViewerState
from farfield.viewer.widgets import Widgets

_MAX_LISTED = 8
_ALL = "all models"


class FeaturePanel:
    def __init__(self, state: ViewerState, widgets: Widgets) -> None:
        self._state, self._widgets = state, widgets
        self._typed = ""
        given = state.choices.semantics
        self._given = {given.path.name: given} if isinstance(given, Scene) else {}

    def lay_out(self) -> None:
        state = self._state
        focus, state.wants_search = state.wants_search, False
        selectable = bool(state.viewport.interaction.available)
        if not (selectable or state.selected):
            return
        if focus:
            imgui.set_next_item_open(True)
        if not self._widgets.section("Features", opened=True):
            return
        if selectable:
            self._search(focus)
            self._models()
        if state.selected:
            self._selected(state.selected)
        self._marked("highlight", "Highlighted", state.choices.highlight)
        self._marked("hide", "Hidden", state.choices.hide)

    def _search(self, focus: bool) -> None:
        state, widgets = self._state, self._widgets
        if focus:
            imgui.set_keyboard_focus_here()
        imgui.set_next_item_width(-1)
        hint = "Search, or filter: height > 50"
        self._typed = widgets.entry("search", hint, self._typed, state.search)
        if (results := state.results) is None:
            return
        more = "over " if len(results) > MAX_RESULTS else ""
        imgui.text_disabled(f"{more}{min(len(results), MAX_RESULTS)} found")
        if not results:
            return
        widgets.button("Fly to##all", lambda: state.fly_to(*state.matches()))
        for label, role in (("Highlight##all", "highlight"), ("Hide##all", "hide")):
            widgets.button(label, partial(self._mark_matches, role), beside=True)
        lines = min(len(results), _MAX_LISTED)
        if imgui.begin_child("results", (0, lines * imgui.get_text_line_height_with_spacing())):
            for number, feature in enumerate(results[:MAX_RESULTS]):
                text, chosen = _summary(feature, state.query), feature == state.selected
                visit = partial(self._visit, feature)
                widgets.row(f"result {number}", text, visit, selected=chosen)
        imgui.end_child()

    def _mark_matches(self, role: str) -> None:
        self._state.mark(role, *self._state.matches())

    def _visit(self, feature: Feature) -> None:
        self._state.select(feature)
        self._state.fly_to(feature)

    def _models(self) -> None:
        state, widgets = self._state, self._widgets
        widgets.choice("Pick", state.level, LEVELS, partial(setattr, state, "level"))
        available = state.viewport.interaction.available
        if len(available) > 1 or self._given:
            options = {_ALL: None, **{n: frozenset({n}) for n in available}, **self._given}
            used = state.choices.semantics
            current = next((name for name, each in options.items() if each == used), "several")
            widgets.choice("Model", current, list(options), lambda n: self._use(options[n]))
        for name, current in state.viewport.interaction.plans.items():
            for plan in ("before", "after"):
                change = partial(state.restyle, f"{name}.plan", plan)
                widgets.option(f"{plan.capitalize()}##{name}", plan == current, change)
                imgui.same_line()
            imgui.text_disabled(widgets.gui.plain(name))

    def _use(self, semantics: object) -> None:
        self._state.selected = self._state.results = None
        self._state.choose(semantics=semantics)

    def _selected(self, feature: Feature) -> None:
        state, widgets = self._state, self._widgets
        imgui.separator()
        imgui.text_colored(ACCENT, widgets.gui.plain(feature.type))
        imgui.same_line()
        imgui.text_wrapped(widgets.gui.plain(feature.id))
        if state.has_proxy(feature):
            widgets.button("Fly to", partial(state.fly_to, feature))
            widgets.button("Highlight", partial(state.mark, "highlight", feature), beside=True)
            widgets.button("Hide", state.hide_selected, beside=True)
        widgets.table("attributes", {"part of": ", ".join(feature.parents), **feature.attributes})

    def _marked(self, role: str, title: str, terms: tuple[Term, ...]) -> None:
        state, widgets = self._state, self._widgets
        if not terms:
            return
        imgui.separator()
        imgui.align_text_to_frame_padding()
        imgui.text_disabled(title)
        widgets.button(f"Clear##{role}", partial(state.choose, **{role: ()}), beside=True)
        for number, term in enumerate(terms[-_MAX_LISTED:]):
            widgets.remover(f"{role} {number}", partial(state.unmark, role, term))
            widgets.row(f"{role} {number}", label_of(term), partial(state.fly_to, term))
        if len(terms) > _MAX_LISTED:
            imgui.text_disabled(f"and {len(terms) - _MAX_LISTED:,} more")


def _summary(feature: Feature, query: str) -> str:
    """Its id, after the value that the search is about."""
    wanted = query.casefold()
    for key, value in feature.attributes.items():
        if wanted in str(value).casefold() or (value is not None and key.casefold() in wanted):
            text = f"{value:.10g}" if type(value) is float else value
            return f"{text}   {feature.id}"
    return feature.id
