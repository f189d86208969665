"""The ramp and the legend of a terrain's `color_by` and contours."""

from typing import NamedTuple

from farfield.aliases import Bytes
from farfield.catalog.colors import hex_of, ramp_colors, rgba
from farfield.catalog.legend import Legend, LegendEntry, number_text, ramp_legend, round_range
from farfield.catalog.terrain.model import Terrain

_RAMPS: dict[str, str | list[str]] = {
    "height": ["#4f8a5b", "#8fb271", "#dcd59b", "#d3aa72", "#a8826b", "#bdb0ab", "#f7f7f7"],
    "slope": "YlOrRd",
    "aspect": "twilight",
}
_RANGES = {"slope": (0.0, 60.0), "aspect": (0.0, 360.0)}
_COMPASS = [(90.0 * index, name) for index, name in enumerate("NESWN")]


class TerrainRamp(NamedTuple):
    low: float
    high: float
    colors: Bytes


def terrain_ramp(terrain: Terrain, heights: tuple[float, float]) -> TerrainRamp | None:
    if not (by := terrain.color_by):
        return None
    low, high = terrain.range or _RANGES.get(by) or round_range(*heights)
    return TerrainRamp(low, high, ramp_colors(terrain.colormap or _RAMPS[by]))


def terrain_legend(terrain: Terrain, ramp: TerrainRamp | None) -> Legend | None:
    """The ramp's, or else that of the contours."""
    title = terrain.legend if isinstance(terrain.legend, str) else None
    if ramp and (by := terrain.color_by):
        compass = by == "aspect" and ramp[:2] == _RANGES[by]
        unit = None if compass else "m" if by == "height" else "°"
        ticks = _COMPASS if compass else None
        return ramp_legend(title or by.capitalize(), ramp.colors, ramp.low, ramp.high, unit, ticks)
    if not terrain.contours:
        return None
    label, color = f"every {number_text(terrain.contours)} m", hex_of(rgba(terrain.contour_color))
    entry = LegendEntry(label=label, color=color, symbol="line")
    return Legend(title=title or "Contours", entries=[entry])
