"""Declares a dataset for each theme of an OpenStreetMap extract or a basemap."""

from pathlib import Path

from farfield.aliases import Json
from farfield.sources.extracts.formats import THEMES
from farfield.sources.recognition.matches import Match
from farfield.sources.survey import Suggestion
from farfield.sources.vector import tables

_WOODS = {
    "wood": {"density": 300, "mix": {"broadleaf": 2, "conifer": 1}},
    "broadleaved": {"density": 260, "mix": {"broadleaf": 4, "birch": 1}},
    "needleleaved": {"density": 380, "mix": {"conifer": 3, "pine": 1}},
    "scrub": {"density": 500, "mix": {"shrub": 1}},
    "orchard": {"density": 120, "mix": {"broadleaf": 1}},
}
_HEIGHTS = {"height": "height", "storeys": "building:levels"}


def theme_matches(path: Path) -> list[Match]:
    layers, matches = tables.layers_of(path), list[Match]()
    others = ", ".join(layer for layer in layers if layer not in THEMES)
    for layer in (layer for layer in THEMES if layer in layers):
        info = tables.describe_table(path, tables.TableLayout(layer))
        kind, keys = _declared(layer, info)
        comment = f"Its {layer}: {info.count:,} {info.shape}{'s' * (info.count != 1)}"
        if others and not matches:
            comment += f". Other layers, for datasets of their own: {others}"
        suggestion = Suggestion({"layer": layer, **keys}, comment, 0.9, info.count)
        matches.append(Match(kind, suggestion, shape=info.shape if kind == "features" else ""))
    return matches


def _declared(layer: str, info: tables.TableInfo) -> tuple[str, Json]:
    if layer == "buildings":
        return "buildings", {key: tag for key, tag in _HEIGHTS.items() if tag in info.columns}
    if layer == "woods":
        return "plants", {"zone": "cover", "zones": _WOODS}
    return "plants" if layer == "trees" else "features", {}
