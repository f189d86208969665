"""The colours of a cloud's heights, intensities and classes, and their legend."""

import colorsys
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Json
from farfield.catalog.legend import Legend, LegendEntry, ramp_legend
from farfield.catalog.points.model import Points

COLORINGS = ("rgb", "height", "intensity", "class")
"""In the order of the shaders' constants, and of the palette's rows."""

_CLASSES = {
    0: ("never classified", (190, 190, 186)),
    1: ("unclassified", (156, 180, 134)),  # Where buildings are classed, mostly plants.
    2: ("ground", (208, 196, 170)),
    3: ("low vegetation", (164, 196, 106)),
    4: ("medium vegetation", (112, 168, 80)),
    5: ("high vegetation", (76, 146, 74)),
    6: ("building", (218, 140, 110)),
    7: ("low noise", (226, 60, 190)),
    8: ("key point", (176, 150, 110)),
    9: ("water", (78, 142, 206)),
    10: ("rail", (124, 104, 134)),
    11: ("road surface", (120, 122, 128)),
    12: ("overlap", (218, 208, 120)),
    13: ("guard wire", (240, 216, 70)),
    14: ("conductor", (244, 190, 50)),
    15: ("transmission tower", (206, 96, 150)),
    16: ("wire connector", (236, 150, 190)),
    17: ("bridge deck", (150, 140, 200)),
    18: ("high noise", (226, 60, 190)),
}
_RAMPS = {
    "height": [
        *((52, 85, 134), (48, 134, 144), (105, 166, 101)),
        *((200, 194, 90), (222, 150, 72), (231, 206, 191)),
    ],
    "intensity": [(51, 51, 51), (235, 235, 235)],
}
_MAX_ENTRIES = 16
_INFORMATIVE_CLASSES = {3, 4, 5, 6}
_EYE_DOME = 0.9


class CloudColoring(NamedTuple):
    """How a built cloud's keys colour it."""

    keys: Points
    info: Json

    @property
    def by(self) -> str:
        """One of `COLORINGS`."""
        if self.keys.color != "auto":
            return self.keys.color
        if self._has_photographs:
            return "rgb"
        return "class" if _INFORMATIVE_CLASSES & set(self.info["classes"]) else "height"

    @property
    def ends(self) -> tuple[float, float]:
        """Of its ramp."""
        usual = self.info["heights" if self.by == "height" else "intensities"]
        low, high = self.keys.color_range or usual
        return (low - 1, high + 1) if low == high else (low, high)

    @property
    def eye_dome(self) -> float:
        if self.keys.eye_dome is not None:
            return self.keys.eye_dome
        return 0.0 if self.by == "rgb" and self._has_photographs else _EYE_DOME

    def legend(self) -> Legend | None:
        if self.by == "class":
            shown = self.keys.shown_classes()
            return class_legend(label for label in self.info["classes"] if shown[label])
        return None if self.by == "rgb" else coloring_legend(self.by, *self.ends)

    @property
    def _has_photographs(self) -> bool:
        return bool(2 * self.info["colored_points"] > self.info["points"])


def palette() -> Bytes:
    """sRGB with alpha: a row of 256 for each of `COLORINGS`."""
    rows = np.full((len(COLORINGS), 256, 4), 255, np.uint8)
    for name, stops in _RAMPS.items():
        for channel, values in enumerate(zip(*stops, strict=True)):
            ramp = np.interp(np.arange(256), np.linspace(0, 255, len(stops)), values)
            rows[COLORINGS.index(name), :, channel] = np.rint(ramp)
    rows[COLORINGS.index("class"), :, :3] = [_class_color(label) for label in range(256)]
    return rows


def class_legend(labels: Iterable[int]) -> Legend:
    entries = [
        _entry(f"{label} {_CLASSES[label][0] if label in _CLASSES else ''}", _class_color(label))
        for label in labels
    ]
    return {"title": "Class", "entries": entries[:_MAX_ENTRIES]}


def coloring_legend(coloring: str, low: float, high: float) -> Legend:
    colors = palette()[COLORINGS.index(coloring)]
    if low > high:
        colors, low, high = colors[::-1], high, low
    return ramp_legend(coloring.capitalize(), colors, low, high, "m" * (coloring == "height"))


def _entry(label: str, color: Iterable[int]) -> LegendEntry:
    return {"label": label.strip(), "color": f"#{bytes(color).hex()}"}


def _class_color(label: int) -> tuple[int, ...]:
    if label in _CLASSES:
        return _CLASSES[label][1]
    # Steps of the golden angle keep the hues of neighbouring numbers far apart.
    return tuple(round(255 * part) for part in colorsys.hsv_to_rgb(label * 0.382 % 1, 0.4, 0.8))
