"""Colours, ramps and tables of classes, as declarations give them. Colours are sRGB with alpha."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import TYPE_CHECKING, Annotated, NamedTuple

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from farfield.aliases import Bytes
from farfield.catalog.model import Model
from farfield.catalog.problems import nearest, quoted

if TYPE_CHECKING:
    import cmap

Rgba = tuple[int, int, int, int]

CLEAR = ("none", "transparent")
RAMP_STEPS = 256
DEFAULT_RAMP, DEFAULT_CLASSES = "viridis", "tab10"


def rgba(color: str) -> Rgba:
    """The bytes of a CSS name, of `#rgb`, `#rrggbb` or `#rrggbbaa`, or of `rgb(...)`."""
    from PIL import ImageColor

    text = color.strip().lower()
    if text in CLEAR:
        return 0, 0, 0, 0
    try:
        red, green, blue, alpha = (*ImageColor.getrgb(text), 255)[:4]
        bytes((red, green, blue, alpha))
    except ValueError:
        if len(text) in (6, 8) and set(text) <= set("0123456789abcdef"):
            meant: str | None = f"#{text}"
        else:
            meant = nearest(text, [*ImageColor.colormap, *CLEAR])
        hint = f"did you mean {meant!r}?" if meant else 'give a name like "navy", or "#1f77b4"'
        raise ValueError(f"unknown colour {quoted(color)}; {hint}") from None
    return red, green, blue, alpha


def hex_of(color: Sequence[int] | Bytes) -> str:
    """`#rrggbb`, with alpha only where it is not opaque."""
    parts = [int(part) for part in color]
    return f"#{bytes(parts[:3] if parts[3:] == [255] else parts).hex()}"


def _known_color(color: str) -> str:
    rgba(color)
    return color


Color = Annotated[str, AfterValidator(_known_color)]


class NamedClass(Model):
    """A class's colour, with its name for the legend."""

    color: Color = Field(description="Its colour.")
    label: str | None = Field(None, description="Its name in the legend; by default its value.")


@cache
def _named_ramp(name: str) -> "cmap.Colormap":
    import cmap

    catalog, stem = cmap.Catalog(), name.removesuffix("_r")
    try:
        ramp = cmap.Colormap(catalog.resolve(stem))
    except KeyError:
        known = catalog.unique_keys(prefer_short_names=False)
        meant = nearest(stem, sorted(each.partition(":")[2] for each in known))
        hint = "give one of matplotlib's, like 'viridis', or a list of colours"
        hint = f"did you mean {meant + name[len(stem) :]!r}?" if meant else hint
        raise ValueError(f"unknown colour ramp {quoted(name)}; {hint}") from None
    return ramp if stem == name else ramp.reversed()


def _known_ramp(name: str) -> str:
    _named_ramp(name)
    return name


def class_key(value: object) -> str:
    """A class's value as a table's key: 3, 3.0 and "3" are one class."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).lower() if isinstance(value, bool | np.bool_) else str(value)


def keys_as_text(value: object) -> object:
    """For a table of classes, whose keys YAML and Python may give as numbers."""
    return {class_key(k): v for k, v in value.items()} if isinstance(value, Mapping) else value


ColormapValue = str | list[str] | dict[str, str | NamedClass]
Colormap = Annotated[
    Annotated[str, AfterValidator(_known_ramp)]
    | Annotated[list[Color], Field(min_length=1)]
    | Annotated[dict[str, Color | NamedClass], Field(min_length=1)],
    BeforeValidator(keys_as_text),
]
"""A ramp's name, a list of colours, or a table from each class's value to its colour."""


def _different_ends(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError("give a low and a higher value; a ramp's name with _r reverses it")
    return ends


ValueRange = Annotated[tuple[float, float], AfterValidator(_different_ends)]
"""The values at the two ends of a ramp."""


def ramp_colors(colormap: ColormapValue | None, count: int = RAMP_STEPS) -> Bytes:
    """So many colours from end to end, `(count, 4)`. A table counts as the list of its colours."""
    places = np.linspace(0, 1, count) if count > 1 else np.array([0.5])
    if colormap is None or isinstance(colormap, str):
        colors = 255 * _named_ramp(colormap or DEFAULT_RAMP)(places)
    else:
        stops = np.array([rgba(each) for each in _listed(colormap)], float)
        # Towards a clear stop only the opacity changes, or the ramp would pass through grey.
        if len(seen := np.flatnonzero(stops[:, 3])):
            closest = abs(np.arange(len(stops))[:, None] - seen).argmin(axis=1)
            stops[:, :3] = stops[seen[closest], :3]
        along = np.linspace(0, 1, len(stops))
        colors = np.stack([np.interp(places, along, channel) for channel in stops.T], axis=1)
    table: Bytes = np.rint(colors).astype(np.uint8)
    return table


def _listed(colormap: Sequence[str] | Mapping[str, str | NamedClass]) -> list[str]:
    items = colormap.values() if isinstance(colormap, Mapping) else colormap
    return [each if isinstance(each, str) else each.color for each in items]


class ClassStyle(NamedTuple):
    key: str
    label: str
    color: Rgba


def class_styles(colormap: ColormapValue | None, values: Sequence[object]) -> list[ClassStyle]:
    """One for each value. A class that a table leaves out is clear.

    A list, or a ramp of separate colours such as `tab10`, is dealt out in turn. Other ramps are
    spread over the classes.
    """
    keys = [class_key(value) for value in values]
    if isinstance(colormap, Mapping):
        found = [colormap.get(key, CLEAR[0]) for key in keys]
        return [
            ClassStyle(key, key, rgba(each))
            if isinstance(each, str)
            else ClassStyle(key, each.label or key, rgba(each.color))
            for key, each in zip(keys, found, strict=True)
        ]
    colormap = colormap or (DEFAULT_CLASSES if len(keys) <= 10 else "glasbey")
    if not isinstance(colormap, str):
        colors = [rgba(each) for each in colormap]
    elif (ramp := _named_ramp(colormap)).category == "qualitative" or colormap == "glasbey":
        colors = [rgba(stop.color.hex) for stop in ramp.color_stops]
    else:
        colors = [rgba(hex_of(each)) for each in ramp_colors(colormap, max(len(keys), 1))]
    return [ClassStyle(key, key, colors[index % len(colors)]) for index, key in enumerate(keys)]
