"""The colours of an overlay's values, from its keys and from what its build has found."""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from farfield.aliases import Bytes, Floats32, Json
from farfield.catalog.colors import ColormapValue, class_styles, ramp_colors
from farfield.catalog.legend import (
    Legend,
    class_legend,
    number_text,
    ramp_legend,
    round_range,
    with_unit,
)
from farfield.catalog.overlay.model import MOST_CLASSES, Overlay

RAMP, STEPS, CLASSES = range(3)
NO_CLASSES = (
    f"its values are not {MOST_CLASSES} or fewer whole numbers, so they are no classes; give "
    "`breaks`, or a table as `colormap`"
)


class ColorScale(NamedTuple):
    sort: int
    values: Floats32
    """A ramp's two ends, the breaks between steps, or the classes. They rise."""
    colors: Bytes
    legend: Legend


def color_scale(name: str, keys: Overlay, info: Json) -> ColorScale:
    """Raises `ValueError` if the keys ask for classes, and the raster has none."""
    title = name[:1].upper() + name[1:].replace("_", " ")
    title = keys.legend if isinstance(keys.legend, str) else title
    unit = info["unit"] if keys.unit is None else keys.unit
    if keys.breaks:
        return _steps(title, unit, keys.breaks, keys.colormap)
    if keys.has_classes(info):
        return _classes(title, keys.colormap or info["palette"] or None, info["classes"])
    low, high = info["values"]
    if keys.clear_below is not None and keys.clear_below < high:
        low = max(low, keys.clear_below)
    low, high = keys.range or round_range(low, high)
    colors = ramp_colors(keys.colormap)
    legend = ramp_legend(title, colors, low, high, unit)
    return ColorScale(RAMP, np.array([low, high], np.float32), colors, legend)


def _steps(
    title: str, unit: str | None, breaks: list[float], colormap: ColormapValue | None
) -> ColorScale:
    spans = [
        with_unit(f"{number_text(low)} to {number_text(high)}", unit)
        for low, high in pairwise(breaks)
    ]
    colors = ramp_colors(colormap, len(spans))
    styles = class_styles([f"#{color.tobytes().hex()}" for color in colors], spans)
    legend = class_legend(title, styles[::-1])
    return ColorScale(STEPS, np.array(breaks, np.float32), colors, legend)


def _classes(title: str, colormap: ColormapValue | None, found: list[int] | None) -> ColorScale:
    """The legend keeps a table's order, and leaves out the classes that the raster lacks."""
    if isinstance(colormap, Mapping):
        colormap = {number_text(float(key)): each for key, each in colormap.items()}
        listed = [key for key in colormap if found is None or float(key) in found] or [*colormap]
    elif found is None:
        raise ValueError(NO_CLASSES)
    else:
        listed = [str(value) for value in found]
    styles = class_styles(colormap, listed)
    rising = sorted(styles, key=lambda each: float(each.key))
    values = np.array([float(each.key) for each in rising], np.float32)
    colors = np.array([each.color for each in rising], np.uint8)
    return ColorScale(CLASSES, values, colors, class_legend(title, styles))
