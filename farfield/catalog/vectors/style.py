"""Turns the look keys of `vectors` into a palette, a legend, and each feature's colour and size."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

import numpy as np

from farfield.aliases import Array, Bytes, Floats, Json, Mask, Rows
from farfield.catalog.colors import ClassStyle, class_styles, hex_of, ramp_colors, rgba
from farfield.catalog.legend import (
    Legend,
    LegendEntry,
    Symbol,
    class_legend,
    ramp_legend,
    round_range,
)
from farfield.catalog.problems import Finding, advice
from farfield.catalog.scene import Scene, open_shard
from farfield.catalog.semantics.filters import as_number, parse_filter, spelling_among
from farfield.catalog.vectors.attributes import MOST_VALUES, as_text
from farfield.catalog.vectors.model import WIDEST_PIXELS, Sizes, Vectors, lengths_of
from farfield.catalog.vectors.payload import (
    DOT,
    FILL,
    HIDDEN,
    ID,
    LINE,
    MARKER,
    OUTLINE,
    ROLES,
    VectorTile,
)

PLAIN, UNCLASSED, FIRST_CLASS = range(3)
"""Places in the palette."""
CLASSES = 256 - FIRST_CLASS
RED, DARK, GREY = "#d62728", "#3a3f45", "#9aa0a6"
_FIELD = re.compile(r"\{([^{}]+)\}")
_LONGEST_LEGEND = 24


def attributes_of(scene: Scene, layer: str) -> dict[str, Json]:
    """A built layer's summaries. See `attributes.summarise`."""
    summary = open_shard(scene, scene.manifest.representations[layer].info["summary"])
    return dict(summary.meta["attributes"])


def named_attributes(keys: Vectors, known: Sequence[str]) -> Iterator[tuple[str, str]]:
    """Each key that names attributes, with each name."""
    for key in ("color_by", "width_by", "size_by", "label_priority"):
        if (name := getattr(keys, key)) is not None:
            yield key, name
    if keys.label is not None:
        yield from (("label", name) for name in _template(keys.label, known)[1::2])
    yield from (("filter", name) for name in _filtered_by(keys.filter))


def unknown_attributes(keys: Vectors, known: Sequence[str]) -> Iterator[Finding]:
    for key, name in dict.fromkeys(named_attributes(keys, known)):
        if spelling_among(name, [*known, "id"]) is None:
            yield Finding((key,), f"no feature has the attribute {name!r}; {advice(name, known)}")


def style_findings(keys: Vectors, attributes: Mapping[str, Json]) -> Iterator[Finding]:
    """What is wrong with a style, for features with these summaries."""
    yield from unknown_attributes(keys, list(attributes))
    numeric = {
        "color_by": keys.range is not None,
        "width_by": not isinstance(keys.width, dict),
        "size_by": not isinstance(keys.size, dict),
    }
    for key, needs_numbers in numeric.items():
        found = attributes.get(spelling_among(getattr(keys, key) or "", attributes) or "")
        texts = [text for text, _ in found["counts"]] if found and needs_numbers else []
        if texts and all(as_number(text) is None for text in texts):
            remedy = "leave `range` out" if key == "color_by" else f"give `{key[:-3]}` a table"
            yield Finding((key,), f"it holds text, like {texts[0]!r}; {remedy}")


def class_findings(keys: Vectors, attributes: Mapping[str, Json]) -> Iterator[Finding]:
    """Warnings of a table's classes that look misspelt. One may also list classes to spare."""
    for key, by in ("colormap", keys.color_by), ("width", keys.width_by), ("size", keys.size_by):
        table = getattr(keys, key)
        held = _all_values(attributes.get(spelling_among(by or "", attributes) or ""))
        if isinstance(table, Mapping) and held:
            unlisted = [each for each in held if each not in table]
            alike = [each.casefold() for each in unlisted if each.isalpha()]
            is_useless = len(unlisted) == len(held) and not (key == "colormap" and keys.color)
            for name in (each for each in table if each not in held):
                is_near = name.isalpha() and get_close_matches(name.casefold(), alike, 1, 0.8)
                if is_near or is_useless:
                    message = f"no feature has the {by} {name!r}; {advice(name, unlisted)}"
                    yield Finding((key,), message, "warning")
                    break


def _all_values(summary: Json | None) -> list[str] | None:
    """None if there may be more than a summary holds."""
    texts = [text for text, _ in summary["counts"]] if summary else []
    return texts if 0 < len(texts) < MOST_VALUES else None


def _template(label: str, known: Sequence[str]) -> list[str]:
    """Texts and attributes' names in turn."""
    pieces = _FIELD.split(label)
    return ["", label, ""] if len(pieces) == 1 or label in known else pieces


def _filtered_by(text: str | None) -> list[str]:
    names: dict[str, str] = {}
    if text is not None:
        parse_filter(text, lambda name: names.setdefault(name, name))
    return list(names)


def numbers_of(values: Sequence[object]) -> Floats:
    """NaN for what is no number."""
    return np.array([as_number(value) for value in values], np.float64)


class Sizing:
    """A size for each feature, as a factor of `unit`."""

    def __init__(self, sizes: Sizes, summary: Json | None) -> None:
        lengths = lengths_of(sizes)
        self.sizes, self.amounts = sizes, [each.amount for each in lengths]
        self.in_metres, self.unit = lengths[0].in_metres, max(self.amounts)
        self.largest = self.unit
        self._ends = [0.0, 1.0]
        if summary and not isinstance(sizes, dict):
            found = numbers_of([text for text, _ in summary["counts"]] + (summary["range"] or []))
            if np.isfinite(found).any():
                self._ends = [np.nanmin(found), np.nanmax(found)]
            if not isinstance(sizes, list):
                self.unit = self.largest = self.unit * max(self._ends[1], 0)
        if not self.in_metres:
            self.largest = min(self.largest, WIDEST_PIXELS)

    def factors(self, values: Sequence[object]) -> Floats:
        """A feature without a value gets the least size."""
        if isinstance(self.sizes, dict):
            table = dict(zip(self.sizes, self.amounts, strict=True))
            sizes = np.array([table.get(as_text(v) or "", min(self.amounts)) for v in values])
        else:
            numbers = np.nan_to_num(numbers_of(values), nan=self._ends[0])
            listed = isinstance(self.sizes, list)
            sizes = (
                np.interp(numbers, self._ends, self.amounts) if listed else numbers * self.amounts
            )
        factors: Floats = sizes.clip(0, self.largest) / (self.unit or 1)
        return factors


class VectorStyle:
    """Of keys for which `style_findings` finds nothing."""

    def __init__(self, keys: Vectors, attributes: Mapping[str, Json]) -> None:
        self.keys, self._attributes = keys, attributes
        self.width = Sizing(keys.width, self._summary(keys.width_by))
        self.size = Sizing(keys.size, self._summary(keys.size_by))
        self.fills_by_class = keys.color_by is not None and keys.fill is None
        self.palette: Bytes = np.zeros((256, 4), np.uint8)
        self.palette[PLAIN] = rgba(keys.color or (DARK if keys.color_by else keys.fill or RED))
        if not keys.color:
            self.palette[PLAIN] = (
                (*self.palette[PLAIN, :3], 255) if self.palette[PLAIN, 3] else rgba(RED)
            )
        self.palette[UNCLASSED] = rgba(GREY if self.fills_by_class else keys.color or GREY)
        self.classes: list[ClassStyle] = []
        self.ends: tuple[float, float] | None = None
        self.literal = False
        """Whether `color_by` holds the colours themselves."""
        if summary := self._summary(keys.color_by):
            self._classify(summary)
        shown = {
            FILL: self.fills_by_class or rgba(keys.fill or "none")[3] > 0,
            **dict.fromkeys((LINE, OUTLINE), self.width.unit > 0),
            **dict.fromkeys((DOT, MARKER), self.size.unit > 0 and keys.marker != "none"),
        }
        self.roles = {role for role, is_shown in shown.items() if is_shown}
        standing = set() if self.size.in_metres and keys.draped else {MARKER}
        self.standing = self.roles & (standing if keys.draped else {LINE, OUTLINE, MARKER})
        """The roles that are drawn at their own heights. The others are draped."""
        self._passes = None if keys.filter is None else parse_filter(keys.filter)

    @property
    def casings(self) -> tuple[float, float]:
        """The widths of those of lines and of markers."""
        shown = (rgba(self.keys.casing or default)[3] > 0 for default in ("none", "white"))
        line, marker = (self.keys.casing_width * each for each in shown)
        return line, marker

    @property
    def by_feature(self) -> bool:
        keys = self.keys
        return any(
            key is not None for key in (keys.filter, keys.color_by, keys.width_by, keys.size_by)
        )

    @property
    def baked(self) -> object:
        """All that `styled` depends on."""
        keys = self.keys
        colours = keys.color_by, self.ends, [each.key for each in self.classes]
        sizes = (
            keys.width_by and (keys.width_by, keys.width),
            keys.size_by and (keys.size_by, keys.size),
        )
        clear = (self.palette[:, 3] == 0).tobytes()
        return keys.filter, colours, sizes, clear, self.fills_by_class, self.roles, self.standing

    def column(self, tile: VectorTile, name: str) -> list[Any]:
        return tile.column(spelling_among(name, self._attributes) or ID)

    def passing(self, tile: VectorTile) -> Mask:
        """Which of its features the filter lets through."""
        if (test := self._passes) is None:
            return np.ones(tile.feature_count, np.bool_)
        names = _filtered_by(self.keys.filter)
        rows = zip(*(self.column(tile, name) for name in names), strict=True)
        return np.array([bool(test(dict(zip(names, row, strict=True)))) for row in rows], np.bool_)

    def styled(self, tile: VectorTile) -> Rows:
        """Its primitives, with their styles."""
        keys, (primitives, owners) = self.keys, tile.geometry
        roles, primitives = primitives["style"], primitives.copy()
        colours = self._colours(tile)[owners]
        hidden = ~np.isin(roles, list(self.roles)) | ~self.passing(tile)[owners]
        hidden |= (self.palette[colours, 3] == 0) & ((roles != FILL) | self.fills_by_class)
        if self.fills_by_class:
            colours[roles == OUTLINE] = PLAIN
        factors = np.ones(len(roles))
        for sizing, by, own in (
            (self.width, keys.width_by, roles < DOT),
            (self.size, keys.size_by, roles >= DOT),
        ):
            if by is not None:
                factors[own] = sizing.factors(self.column(tile, by))[owners[own]]
        # The greater style is drawn on top: a wider line, or a smaller polygon.
        fills = roles == FILL
        factors[fills] = 100 / np.maximum(tile.features["size"][owners[fills]], 0.01)
        hidden |= factors == 0
        halves = factors.astype(np.float16).view(np.uint16).astype(np.uint32)
        primitives["style"] = np.where(hidden, HIDDEN, roles | colours << 8 | halves << 16)
        return primitives

    def labeller(self, tile: VectorTile) -> Callable[[int], str | None]:
        """From a feature's row to its label. A line whose attributes are all empty is left out."""
        pieces = _template(self.keys.label or "", list(self._attributes))
        columns = {name: self.column(tile, name) for name in pieces[1::2]}

        def label(row: int) -> str | None:
            texts = {name: as_text(values[row]) for name, values in columns.items()}
            filled = [texts[each] or "\0" if at % 2 else each for at, each in enumerate(pieces)]
            lines = "".join(filled).split("\n")
            if lines[0].strip("\0 ") == "" or not any(texts.values()):
                return None
            return "\n".join([lines[0].replace("\0", ""), *(x for x in lines[1:] if "\0" not in x)])

        return label

    def legend(self, name: str, shapes: Sequence[str]) -> Legend | None:
        keys = self.keys
        if keys.legend is False or not any(self.roles & ROLES[shape] for shape in shapes):
            return None
        filled = "polygons" in shapes and FILL in self.roles
        symbol: Symbol = "fill" if filled else "marker" if list(shapes) == ["points"] else "line"
        title = keys.legend if isinstance(keys.legend, str) else None
        if self.ends:
            return ramp_legend(title or keys.color_by or "", self.palette[FIRST_CLASS:], *self.ends)
        if self.classes and not self.literal:
            held = _all_values(self._summary(keys.color_by))
            alike = {
                (each.label, each.color): each
                for each in self.classes
                if each.color[3] and (held is None or each.key in held)
            }
            listed = list(alike.values())[:_LONGEST_LEGEND]
            legend = class_legend(title or keys.color_by or "", listed, symbol)
            if more := len(alike) - len(listed):
                legend["entries"].append(LegendEntry(label=f"and {more} more", color="none"))
        elif self.literal and title is None:
            return None
        else:
            plain = rgba(keys.fill if filled and keys.fill else hex_of(self.palette[PLAIN]))
            legend = class_legend(
                "", [ClassStyle(name, title or name.replace("_", " "), plain)], symbol
            )
        for entry in legend["entries"] if symbol == "marker" else ():
            entry["shape"] = keys.marker
        return legend

    def _summary(self, name: str | None) -> Json | None:
        return self._attributes.get(spelling_among(name or "", self._attributes) or "")

    def _classify(self, summary: Json) -> None:
        keys, values = self.keys, [text for text, _ in summary["counts"][:CLASSES]]
        if isinstance(keys.colormap, Mapping):
            self.classes = class_styles(keys.colormap, list(keys.colormap)[:CLASSES])
            self.palette[UNCLASSED] = rgba(
                "none" if self.fills_by_class and not keys.color else keys.color or "none"
            )
        elif keys.range or summary["range"]:
            self.ends = keys.range or round_range(*summary["range"])
            self.palette[FIRST_CLASS:] = ramp_colors(keys.colormap, CLASSES)
        elif keys.colormap is None and values and all(map(is_color, values)):
            self.classes, self.literal = (
                [ClassStyle(each, each, rgba(each)) for each in values],
                True,
            )
        else:
            # The commonest come first in a legend that has no room for all.
            common = sorted(values[:_LONGEST_LEGEND])
            self.classes = class_styles(keys.colormap, common + values[_LONGEST_LEGEND:])
        for place, each in enumerate(self.classes, FIRST_CLASS):
            self.palette[place] = each.color

    def _colours(self, tile: VectorTile) -> Array:
        """Each feature's place in the palette."""
        if self.keys.color_by is None:
            return np.full(tile.feature_count, PLAIN, np.uint32)
        values = self.column(tile, self.keys.color_by)
        if self.ends:
            shares = (numbers_of(values) - self.ends[0]) / (self.ends[1] - self.ends[0])
            steps = FIRST_CLASS + np.floor(shares * CLASSES).clip(0, CLASSES - 1)
            return np.where(np.isnan(steps), UNCLASSED, steps).astype(np.uint32)
        places = {each.key: place for place, each in enumerate(self.classes, FIRST_CLASS)}
        return np.array([places.get(as_text(each) or "", UNCLASSED) for each in values], np.uint32)


@lru_cache(1024)
def is_color(text: str) -> bool:
    try:
        rgba(text)
    except ValueError:
        return False
    return True


def check_built(scene: Scene, layer: str) -> Iterator[Finding]:
    keys = scene.manifest.representations[layer].declaration
    assert isinstance(keys, Vectors)
    if attributes := attributes_of(scene, layer):
        yield from style_findings(keys, attributes)
        yield from class_findings(keys, attributes)
