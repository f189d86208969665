"""The colours of a cloud's heights, intensities and classes, and their legend."""

import colorsys
from collections.abc import Iterable

import numpy as np

from farfield.aliases import Bytes
from farfield.catalog.legend import Legend, LegendEntry, ramp_legend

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
