"""The `init` rule that draws features, in a style that suits their names and attributes."""

import re
from collections.abc import Mapping
from itertools import cycle
from typing import Any

from farfield.aliases import Array
from farfield.catalog.datasets.features import Features
from farfield.catalog.vectors.attributes import as_text, summarise
from farfield.catalog.vectors.style import is_color
from farfield.processing.vectors.theme_styles import theme_style
from farfield.sources.extracts.themes import has_themes
from farfield.sources.recognition.datasets import model_of
from farfield.sources.recognition.draft import Draft, DraftDataset
from farfield.sources.vector import features
from farfield.sources.vector.columns import find_column, plain_name
from farfield.sources.vector.tables import TableInfo

_COLORS = ("#d62728", "#7b3294", "#e66101", "#1b7837", "#c51b7d", "#8c510a")
_WATER_FILL, _GREEN_FILL = "#4f97cf", "#6aa84f"
_WATER = re.compile(r"lake|water(?!shed)|river|stream|canal|gew(ä|ae)sser|\b(see|lacs?)\b|湖|河川")
_ICE = re.compile(r"glac|gletscher")
_GREEN = re.compile(r"green|gr(ü|ue)n|groen|begroeid|forest|wood|grass|\b(parks?|wald)\b")
_PAVED = re.compile(r"(?<!rail)road|street|wegdeel|stra(ß|ss)e")
_BOUNDARY = re.compile(r"bound|border|municip|admin|district|count(y|ies)|parcel|grenz|wards?\b")
_PEAKS = re.compile(r"peak|summit|mountain|gipfel|山")
_NAMES = "name label title nom naam nombre nome namn navn nimi nazwa bezeichnung название 名称 名前"
_ANY_NAME = re.compile(r"name$|名$")
_RANKS = "population pop ele elevation height altitude höhe 標高"
_CLASSES = "highway railway fclass class category type kind landuse zone zoning status"
_MOST_CLASSES = 12
_MOST_NAMED = {"point": 20_000, "polygon": 500, "line": 0}
_CROWD = 5000
"""From so many features on, strokes are thin."""
_ORDERS = {"polygon": None, "line": 2, "point": 3}
_ROADS = {
    "motorway motorway_link trunk trunk_link": ("Motorway", "#e8743b", 4),
    "primary secondary": ("Main road", "#f5c04a", 3),
    "tertiary residential unclassified living_street": ("Street", "#ffffff", 2),
    "service pedestrian": ("Lane", "#d5d8dc", 1.2),
    "footway path track cycleway steps": ("Path", "#a04000", 1),
}
"""For OpenStreetMap's kinds of highway: a name, a colour and a width."""
_OSM_COVER = {
    "natural": "water wood scrub heath grassland",
    "landuse": "grass forest meadow cemetery allotments village_green",
    "leisure": "park garden pitch",
}


def propose(draft: Draft) -> None:
    colors = cycle(_COLORS)
    for dataset in draft.data("features"):
        model = model_of(dataset)
        assert isinstance(model, Features)
        info = features.describe(model, dataset.files[0])
        if has_themes(dataset.files[0]):
            keys = theme_style(dataset.keys["layer"])
        else:
            keys = _style(dataset, info, next(colors))
            keys |= {} if "filter" in keys else _labels(dataset, info)
            keys["order"] = _ORDERS.get(info.shape)
        if keys.get("ground_cover") and draft.shown("mesh"):  # Tunnels stay off the roofs.
            keys["on"] = draft.terrain_under(dataset)
        if "absolute" in info.sample.get("altitudeMode", ()) and info.has_z:
            keys["altitude"] = "absolute"
        attributes = f" Its attributes: {', '.join(info.columns[:20])}." * bool(info.columns)
        note = f"`color`, `width`, `color_by`, `filter` and `label` restyle it.{attributes}"
        drawn = draft.add(dataset.name, "vectors", dataset, note, features=dataset.name, **keys)
        if info.has_z and "altitude" not in keys:
            drawn.notes.append('`altitude = "absolute"` would draw it at its own heights.')


def _style(dataset: DraftDataset, info: TableInfo, color: str) -> dict[str, Any]:
    title = f"{dataset.files[0].name} {dataset.keys.get('layer', '')}"
    words = re.sub(r"[\W_]+", " ", title).lower()
    crowded, by = dataset.count >= _CROWD, _color_attribute(info.sample)
    if info.shape == "line" and _filled(info.sample.get("highway")) > 0.2:
        roads = {kind: each for kinds, each in _ROADS.items() for kind in kinds.split()}
        colormap = {kind: {"color": each[1], "label": each[0]} for kind, each in roads.items()}
        return {
            **{"filter": "highway is not null", "color": "#9aa0a6", "color_by": "highway"},
            **{"colormap": colormap, "legend": "Roads", "width_by": "highway"},
            **{"width": {kind: each[2] for kind, each in roads.items()}, "ground_cover": True},
        }
    if info.shape == "polygon" and {"other_tags", *_OSM_COVER} <= set(info.columns):
        tests = (f"{tag} in ({', '.join(values.split())})" for tag, values in _OSM_COVER.items())
        return {
            **{"filter": " or ".join(tests), "color": _GREEN_FILL, "color_by": "natural"},
            **{"colormap": {"water": _WATER_FILL}, "width": 0, "legend": False},
            "ground_cover": True,
        }
    keys: dict[str, Any] = {"color_by": by} if by else {"color": color}
    if info.shape == "point":
        peaks = {"marker": "triangle", "color": "#3a3f45"} if _PEAKS.search(words) else {}
        return keys | peaks | ({"size": 4, "casing": "none"} if crowded else {})
    if info.shape == "line":
        if _WATER.search(words):
            return {"color": "#2b83ba", "width": 1 if crowded else 2}
        keys |= {"width": 1} if crowded else {"width": 3, "casing": "white"}
        return keys | ({"ground_cover": True} if _PAVED.search(words) else {})
    if _WATER.search(words):
        return {"fill": _WATER_FILL, "color": "#2b6a9e", "width": 1, "ground_cover": True}
    if _ICE.search(words):
        return {"fill": "#bfe6f7", "fill_opacity": 0.7, "color": "#2b83ba", "width": 1}
    for names, fill in (_GREEN, _GREEN_FILL), (_PAVED, "#b8b4ad"):
        if names.search(words) and not by:
            return {"fill": fill, "fill_opacity": 0.8, "width": 0, "ground_cover": True}
    if _BOUNDARY.search(words):
        return {"color": color, "width": 1.5}
    return keys | ({} if by else {"fill": color}) | {"fill_opacity": 0.45, "width": 1}


def _color_attribute(sample: Mapping[str, Array]) -> str | None:
    """One that holds colours, or else a few classes."""
    if name := find_column(sample, ["color", "colour", "stroke", "marker-color", "fill"]):
        texts = [text for text, _ in summarise(sample[name].tolist())["counts"]]
        if texts and all(map(is_color, texts)):
            return name
    for name in filter(None, (find_column(sample, [each]) for each in _CLASSES.split())):
        counts = [count for _, count in summarise(sample[name].tolist())["counts"]]
        if 1 < len(counts) <= _MOST_CLASSES and sum(counts) > 0.8 * len(sample[name]):
            return name
    return None


def _labels(dataset: DraftDataset, info: TableInfo) -> dict[str, Any]:
    sample = info.sample
    named = [find_column(sample, [each]) for each in _NAMES.split()]
    named += [name for name in sample if _ANY_NAME.search(plain_name(name))]
    label = next((name for name in named if name and _filled(sample[name]) > 0.1), None)
    if label is None or dataset.count > _MOST_NAMED.get(info.shape, 0):
        return {}
    rank = find_column(sample, _RANKS.split())
    ranked = rank is not None and summarise(sample[rank].tolist())["range"]
    return {"label": label, "label_priority": rank if ranked else None}


def _filled(values: Array | None) -> float:
    """The share that is text."""
    cells = [] if values is None else values.tolist()
    return sum(isinstance(each, str) and bool(as_text(each)) for each in cells) / max(len(cells), 1)
