"""The controls of the measuring tools, and the chart of a profile."""

from functools import partial

import numpy as np
from slimgui import imgui

from farfield.aliases import Vector
from farfield.catalog.colors import Rgba
from farfield.viewer.state import ViewerState
from farfield.viewer.tools import LOWEST, PROMPTS, Tool
from farfield.viewer.widgets import Widgets

_LABELS: dict[Tool, str] = {
    "distance": "Measure",
    "area": "Area",
    "profile": "Profile",
    "volume": "Volume",
    "viewshed": "Viewshed",
}
_TEXT, _GRID, _CURSOR = 0xFFD8D2CD, 0xFF453C37, 0xFF38A8FA  # ABGR


def tool_controls(state: ViewerState, widgets: Widgets) -> None:
    """The first goes beside the control before it."""
    tools, settings = state.tools, state.tools.settings
    for number, (tool, label) in enumerate(_LABELS.items()):
        if number % 2 == 0:
            imgui.same_line(imgui.get_window_width() / 2)
        chosen = state.measuring and tools.tool == tool
        widgets.check(label, chosen, partial(_toggle, state, tool))
    if state.measuring and tools.tool == "volume":
        entries = state.scene.manifest.representations.items()
        surveys = [n for n, each in entries if each.declaration.shows in ("ground", "scan")]
        bases = ["rim", LOWEST, *surveys]
        widgets.choice("Base", settings.base, bases, partial(setattr, settings, "base"))
    if state.measuring and tools.tool == "viewshed":
        for label, key, span in (
            ("Eye", "height", (0.1, 500)),
            ("Radius", "radius", (10, tools.farthest)),
        ):
            value, change = getattr(settings, key), partial(setattr, settings, key)
            form = "automatic" if value is None else "%.1f m" if key == "height" else "%.0f m"
            widgets.slider(label, value or span[0], span, change, form=form, logarithmic=True)
    widgets.table("measures", tools.figures())
    if tools.job:
        imgui.progress_bar(tools.job.share, (-1, 0))
    elif state.measuring and not tools.ready:
        imgui.text_disabled(PROMPTS[tools.tool])
    if answered := bool(tools.profile or tools.volume or tools.seen):
        widgets.button("Save", tools.save)
    if tools.closed or (state.choices.settings.clip and len(state.measured) < 3):
        widgets.button(
            "Clip to it" if tools.closed else "Remove the clip", tools.clip, beside=answered
        )


def _toggle(state: ViewerState, tool: Tool, _on: bool) -> None:
    state.tools.toggle(tool)


def profile_chart(state: ViewerState, widgets: Widgets, size: tuple[float, float]) -> Vector | None:
    """Fills the window that is begun. Returns the place that the cursor is over."""
    from farfield.layout.profile_plot import height_range, runs, ticks

    profile = state.tools.profile
    assert profile is not None
    series, scale, pen = profile.series(), widgets.gui.scale, imgui.get_window_draw_list()
    line, (x0, y0) = imgui.get_font_size(), imgui.get_cursor_screen_pos()
    imgui.invisible_button("profile chart", size)
    widgets.note("profile chart")
    left, top, right, bottom = (
        x0 + 3.8 * line,
        y0 + 1.5 * line,
        x0 + size[0],
        y0 + size[1] - 1.3 * line,
    )
    distance, (low, high) = profile["distance"], height_range(series)
    length = float(distance[-1])

    def text(words: str, x: float, y: float, align: float) -> float:
        width = imgui.calc_text_size(words)[0]
        pen.add_text((round(min(x - align * width, right - width)), round(y)), _TEXT, words)
        return width

    for height in ticks(low, high, (bottom - top) / 2 / line).tolist():
        y = round(bottom - (height - low) / (high - low) * (bottom - top))
        pen.add_rect_filled((left, y), (right, y + 1), _GRID)
        text(f"{height:,.10g} m", left - 6 * scale, y - line / 2, 1)
    for along in ticks(0, length, (right - left) / 7 / line).tolist():
        x = round(left + along / length * (right - left))
        pen.add_rect_filled((x, top), (x + 1, bottom), _GRID)
        text(f"{along:,.10g} m", x, bottom + 3 * scale, 0.5)

    edges = np.linspace(left, right, max(int((right - left) / 2 / scale), 2)).round()
    samples = np.searchsorted(distance, (edges[:-1] - left) / (right - left) * length)
    xs = edges.tolist()
    for layer, fill, stroke in series:
        heights = np.fmax.reduceat(layer.heights, samples.clip(0, len(distance) - 1))
        rows = bottom - (heights - low) / (high - low) * (bottom - top)
        ys, filled = rows.tolist(), layer.shows != "scan"
        for run in runs(rows):
            for at in range(run.start, run.stop):
                end = bottom if filled else ys[at] + 2 * scale
                pen.add_rect_filled(
                    (xs[at], ys[at]), (xs[at + 1], end), _abgr(fill if filled else _pale(stroke))
                )

    over, place = None, None
    if imgui.is_item_hovered():
        share = (imgui.get_mouse_pos()[0] - left) / (right - left)
        over = int(np.abs(distance - share * length).argmin())
        x = round(left + distance[over] / length * (right - left))
        pen.add_rect_filled((x, top), (x + scale, bottom), _CURSOR)
        z = float(np.fmax.reduce([each.layer.heights[over] for each in series]))
        place = None if np.isnan(z) else (float(profile["x"][over]), float(profile["y"][over]), z)
    x = left
    for layer, fill, stroke in series[::-1]:
        colour = _abgr(_pale(stroke) if layer.shows == "scan" else fill)
        pen.add_rect_filled((x, y0 + 0.2 * line), (x + 0.7 * line, y0 + 0.9 * line), colour)
        known = over is not None and not np.isnan(layer.heights[over])
        words = widgets.gui.plain(layer.name) + (f" {layer.heights[over]:,.2f} m" if known else "")
        x += text(words, x + line, y0, 0) + 2.2 * line
    return place


def _pale(colour: Rgba) -> Rgba:
    red, green, blue = ((channel + 255) // 2 for channel in colour[:3])
    return red, green, blue, 255


def _abgr(colour: Rgba) -> int:
    return int.from_bytes(bytes(colour), "little")
