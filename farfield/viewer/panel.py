"""The side panel: layers, quality, the sun, tools and debug views."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime, timedelta
from functools import cache, partial
from typing import Any, Literal, get_args, get_origin

import numpy as np
from slimgui import imgui

from farfield.catalog.model import Representation
from farfield.catalog.sun import Sun
from farfield.kinds import registry
from farfield.lod.bookmarks import Bookmark
from farfield.render.render_pass import Pass
from farfield.render.settings import OFF_BY_DEFAULT, QUALITIES, techniques
from farfield.viewer.debug_views import COLOURINGS
from farfield.viewer.feature_panel import FeaturePanel
from farfield.viewer.gui import ACCENT
from farfield.viewer.state import ViewerState
from farfield.viewer.tool_panel import tool_controls
from farfield.viewer.widgets import Widgets

WIDTH = 270
_FLAGS = (
    imgui.WindowFlags.NO_TITLE_BAR
    | imgui.WindowFlags.NO_MOVE
    | imgui.WindowFlags.NO_RESIZE
    | imgui.WindowFlags.ALWAYS_AUTO_RESIZE
    | imgui.WindowFlags.NO_NAV
)

Control = tuple[Any, ...]
"""The choices of a key, or its least and greatest number. Empty for a switch."""


class Panel:
    def __init__(self, state: ViewerState, widgets: Widgets) -> None:
        self._state, self._widgets = state, widgets
        self._features = FeaturePanel(state, widgets)
        self._bookmark_name, self._measuring = "", False

    def lay_out(self) -> None:
        state, widgets, gui = self._state, self._widgets, self._widgets.gui
        if not state.panel_shown:
            return
        width, margin = round(WIDTH * gui.scale), round(8 * gui.scale)
        tallest = max(gui.size[1] - 5 * margin, margin)
        imgui.set_next_window_pos((margin, margin))
        imgui.set_next_window_size_constraints((width, 0), (width, tallest))
        if imgui.begin("panel", flags=_FLAGS)[0]:
            imgui.push_item_width(0.56 * width)
            imgui.align_text_to_frame_padding()
            imgui.text_colored(ACCENT, gui.plain(state.scene.name))
            imgui.same_line(width - imgui.calc_text_size("Help")[0] - 3.6 * margin)
            widgets.button("Help", partial(setattr, state, "helping", not state.helping))
            if widgets.section("Layers", opened=True):
                self._layers()
            self._features.lay_out()
            for title, lay_out in (
                ("Quality", self._quality),
                ("Sun", self._sun),
                ("Earth", self._earth),
                ("Tools", self._tools),
                ("Bookmarks", self._bookmarks),
                ("Debug", self._debug),
            ):
                if title == "Tools" and state.measuring and not self._measuring:
                    imgui.set_next_item_open(True)
                if widgets.section(title):
                    lay_out()
            imgui.pop_item_width()
            self._measuring = state.measuring
        imgui.end()

    def _layers(self) -> None:
        state, widgets = self._state, self._widgets
        passes = {each.name: each for each in state.viewport.engine.passes}
        entries = state.scene.manifest.representations
        drawn = [name for name, entry in entries.items() if entry.declaration.drawn]
        layers = state.choices.settings.layers
        shown = frozenset(drawn) if layers is None else layers
        for name in drawn:
            toggled = shown ^ {name}
            switch = partial(state.configure, layers=None if toggled >= set(drawn) else toggled)
            label = f"{widgets.gui.plain(name)}##layer"
            widgets.check(label, name in shown, partial(_call, switch))
            imgui.same_line()
            imgui.text_disabled(entries[name].declaration.kind)
            model: type = type(passes[name].declaration)
            if name in shown and (keys := _adjustable(model)):
                imgui.same_line(imgui.get_window_width() - 5.2 * imgui.get_font_size())
                flags = imgui.TreeNodeFlags.NO_TREE_PUSH_ON_OPEN
                opened = imgui.tree_node(f"style##{name}", flags)
                widgets.note(f"style##{name}")
                for key, options in keys.items() if opened else ():
                    self._look(passes[name], key, options)

    def _look(self, layer: Pass[Any], key: str, options: Control) -> None:
        value, label = getattr(layer.declaration, key), f"{key.replace('_', ' ')}##{layer.name}"
        change = partial(self._state.restyle, f"{layer.name}.{key}")
        imgui.indent()
        if not options:
            self._widgets.check(label, value, change)
        elif isinstance(options[0], str):
            self._widgets.choice(label, value, options, change)
        else:
            form = "automatic" if value is None else "%.2f"
            self._widgets.slider(label, value or options[0], options, change, form=form)
        imgui.unindent()

    def _change(self, key: str, value: object) -> None:
        self._state.configure(**{key: value})

    def _quality(self) -> None:
        state, widgets = self._state, self._widgets
        settings, change = state.choices.settings, partial(self._change, "error")
        form = "%.2f pixels"
        widgets.slider("Error", settings.error, (0.25, 16), change, form=form, logarithmic=True)
        widgets.choice(
            "Samples",
            f"{settings.supersample} x {settings.supersample}",
            ("1 x 1", "2 x 2", "3 x 3"),
            lambda text: state.configure(supersample=int(text[0])),
        )
        widgets.choice("Preset", settings.quality, QUALITIES, partial(self._change, "quality"))
        kinds = {each.declaration.kind for each in state.viewport.engine.passes}
        useful = techniques(kind for name, kind in registry().items() if name in kinds)
        for number, name in enumerate(useful):
            if number % 2:
                imgui.same_line(imgui.get_window_width() / 2)
            widgets.check(name, settings.uses(name), partial(self._switch, name))

    def _earth(self) -> None:
        state, widgets = self._state, self._widgets
        settings, (low, high) = state.choices.settings, state.scene.bounds[2::3]

        change = self._change
        stretch = partial(change, "exaggeration")
        widgets.slider("Heights", settings.exaggeration, (1, 10), stretch, form="%.1f times")
        widgets.check("Curvature", settings.curvature, partial(change, "curvature"))
        level = min(max(0.0, low), high)
        flooded = settings.sea_level is not None
        widgets.check("Sea", flooded, lambda on: change("sea_level", level if on else None))
        if settings.sea_level is not None:
            span, flood = (low, (low + high) / 2 + 1), partial(change, "sea_level")
            widgets.slider("Level", settings.sea_level, span, flood, form="%.1f m")

    def _switch(self, technique: str, on: bool) -> None:
        settings = self._state.choices.settings
        forced, without = settings.forced - {technique}, settings.without - {technique}
        if on and technique in OFF_BY_DEFAULT:
            forced |= {technique}
        if not on and technique not in OFF_BY_DEFAULT:
            without |= {technique}
        self._state.configure(forced=forced, without=without)

    def _sun(self) -> None:
        state, widgets = self._state, self._widgets
        sun = state.choices.settings.sun
        east, north, up = state.viewport.engine.light.direction
        azimuth, elevation = np.degrees([np.arctan2(east, north) % (2 * np.pi), np.arcsin(up)])
        angles = {"azimuth": round(float(azimuth), 1), "elevation": round(float(elevation), 1)}

        def change(key: str, value: object) -> None:
            state.configure(sun=Sun.model_validate(angles | {key: value}))

        for key, span in (("azimuth", (0, 360)), ("elevation", (-10, 90))):
            form = "%.0f\N{DEGREE SIGN}"
            widgets.slider(key.capitalize(), angles[key], span, partial(change, key), form=form)
        if state.scene.manifest.place:
            noon = datetime(*date.today().timetuple()[:3], 12)
            label = "By date and time"
            widgets.check(label, bool(sun.time), lambda on: change("time", noon if on else None))
        if time := sun.time:
            new_year = time.replace(month=1, day=1, hour=0, minute=0, second=0, microsecond=0)
            day, hour = (time - new_year).days, time.hour + time.minute / 60

            def move(day: float, hour: float) -> None:
                change("time", new_year + timedelta(days=round(day), minutes=round(60 * hour)))

            widgets.slider("Date", day, (0, 364), partial(move, hour=hour), form=f"{time:%d %B %Y}")
            clock = f"{time:%H:%M %z}" if time.tzinfo else f"{time:%H:%M} solar time"
            widgets.slider("Time", hour, (0, 23.98), partial(move, day), form=clock)

    def _tools(self) -> None:
        state, widgets = self._state, self._widgets
        widgets.check("Fly mode", state.flying, partial(setattr, state, "flying"))
        tool_controls(state, widgets)
        widgets.button("Show everything", state.go_home)
        widgets.button("Screenshot", state.screenshot, beside=True)
        label = "Stop recording" if state.recording else "Record a path"
        widgets.button(label, state.toggle_recording)
        if state.flight and not state.recording:
            widgets.button("Replay", state.replay, beside=True)

    def _bookmarks(self) -> None:
        state, widgets = self._state, self._widgets
        for number, each in enumerate(state.bookmarks.listed, start=1):
            widgets.remover(f"bookmark {number}", partial(state.bookmarks.remove, each.name))
            widgets.row(f"bookmark {number}", f"{number}  {each.name}", partial(self._visit, each))
        self._bookmark_name = widgets.entry("name", "Name", self._bookmark_name, self._keep)
        widgets.button("Add", partial(self._keep, self._bookmark_name), beside=True)

    def _visit(self, bookmark: Bookmark) -> None:
        self._state.navigator.fly_to(bookmark.camera)

    def _keep(self, name: str) -> None:
        self._state.add_bookmark(name)
        self._bookmark_name = ""

    def _debug(self) -> None:
        state, widgets = self._state, self._widgets
        debug_view, camera = state.debug_view, state.navigator.camera

        def change(key: str, value: Any) -> None:
            state.debug_view = replace(state.debug_view, **{key: value})

        widgets.choice("Colour by", debug_view.colouring, COLOURINGS, partial(change, "colouring"))
        if "fillModeNonSolid" in state.viewport.engine.device.features:
            widgets.check("Wireframe", debug_view.wireframe, partial(change, "wireframe"))
        widgets.check("Occluded nodes", debug_view.occluded, partial(change, "occluded"))
        frozen, freeze = debug_view.frozen is not None, partial(change, "frozen")
        widgets.check("Freeze selection", frozen, lambda on: freeze(camera if on else None))
        if state.history:
            self._graphs()

    def _graphs(self) -> None:
        history, engine = self._state.history, self._state.viewport.engine
        last, size = history[-1], (-1.0, 3 * imgui.get_font_size())
        times = np.array([frame["frame_ms"] for frame in history], np.float32)
        text = f"frame {times[-1]:.1f} ms, median {np.median(times):.1f}"
        imgui.plot_lines("##time", times, text, 0, 1.6 * float(times.max()), size)
        memory = np.array([frame["resident_bytes"] for frame in history], np.float32) / 2**20
        text = f"memory {memory[-1]:.0f} of {engine.budget / 2**20:.0f} MiB"
        imgui.plot_lines("##memory", memory, text, 0, 1.6 * float(memory.max()), size)
        figures = {
            "triangles": f"{last['triangles']:,}",
            "points": f"{last['points']:,}" if last["points"] else None,
            "nodes": f"{sum(last['nodes'].values()):,} and {last['hidden_nodes']:,} occluded",
            "error": f"{last['max_error_px']:.2f} pixels",
            "host": f"{last['host_ms']:.1f} ms",
            "device": last["device"],
        }
        self._widgets.table("figures", figures)


def _call(action: Callable[[], object], _value: object) -> None:
    action()


@cache
def _adjustable(model: type[Representation]) -> dict[str, Control]:
    """The look keys that a control can set."""
    found: dict[str, Control] = {}
    looks = model.look_keys()
    for key, field in model.model_fields.items():
        if key not in looks:
            continue
        limits = {
            n: getattr(m, n) for m in field.metadata for n in ("ge", "gt", "le") if hasattr(m, n)
        }
        if field.annotation is bool:
            found[key] = ()
        elif get_origin(field.annotation) is Literal:
            found[key] = get_args(field.annotation)
        elif "le" in limits and field.annotation in (float, float | None):
            found[key] = limits.get("ge", limits.get("gt", 0) + 0.01 * limits["le"]), limits["le"]
    return found
