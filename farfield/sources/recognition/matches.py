"""Asks every reader about a file, and chooses the kind of dataset for it or for each layer."""

import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from farfield.aliases import Array
from farfield.errors import FarfieldError
from farfield.sources.readers import READERS
from farfield.sources.recognition.polygons import judge_polygons
from farfield.sources.recognition.questions import Ask, Question
from farfield.sources.survey import Suggestion
from farfield.sources.tiles3d import recognition as tiles3d
from farfield.sources.vector import tables
from farfield.sources.vector.quantities import column_for

_SAMPLED_ROWS = 5000
_READINGS = {"buildings": "footprints, to raise", "features": "areas, to drape on the ground"}
_WORD = re.compile(r"^[^\W\d_]{2}")
_OSM_WAYS, _OSM_COVER = "lines", ("natural", "landuse", "leisure")
_MOST_PLACES = 1000
_MOST_LAYERS = 20
"""A drawing or a KML file may have hundreds."""


class Match(NamedTuple):
    kind: str
    suggestion: Suggestion
    warning: str = ""
    shape: str = ""
    """For features: "point", "line" or "polygon"."""
    other: "Match | None" = None
    """The other reading of polygons that may be buildings or areas."""


def matches_of(path: Path) -> list[Match]:
    """The datasets to declare for a file: none, one, or one for each of several layers."""
    if tiles3d.takes(path):
        return [Match(*each) for each in tiles3d.suggestions(path).items()]
    readers = ((kind, each.recognise) for kind, each in READERS.items())
    questions = {kind: partial(ask.load(), path) for kind, ask in readers if ask}
    # First and alone: other readers would take a large mesh into memory, or as points.
    if mesh := questions.pop("photogrammetry")():
        return [Match("photogrammetry", mesh)]
    whole = _ask(questions.items())
    if {"points", "features"} <= whole.keys() and _lists_places(tables.describe_table(path)):
        del whole["points"]
    best = _surest(whole)
    is_table = tables.is_vector(path) or tables.is_text(path)
    # Rasters, clouds and city models come in files that could hold tables, too.
    if not is_table or (best and (best.suggestion.confidence == 1 or not _reads_layers(best.kind))):
        return [best] if best else []
    layers = []
    with suppress(FarfieldError):  # The readers have said why, if it is theirs.
        layers = tables.layers_of(path) if tables.has_layers(path) else []
    if len(layers) > 1 and best and best.kind == "buildings":
        layer = best.suggestion.keys["layer"]
        # OpenStreetMap's tags leave no doubt, and each of its layers takes a pass over the file.
        info = tables.describe_table(path, tables.TableLayout(layer))
        if "other_tags" in info.columns:
            ground = _of_layers(path, [_OSM_WAYS]) if _OSM_WAYS in layers else []
            if any(any(info.sample.get(tag, ())) for tag in _OSM_COVER):
                areas = Suggestion({"layer": layer}, "Its water and green", 0.05, info.count)
                ground.insert(0, Match("features", areas, shape="polygon"))
            return [_noting(best, [k for k in layers if k not in (layer, _OSM_WAYS)]), *ground]
    if len(layers) > 1:
        return _of_layers(path, layers)
    return [_judged(path, None, whole)] if whole else []


def _reads_layers(kind: str) -> bool:
    return READERS[kind].recognise_layer is not None


def _ask(questions: Iterable[tuple[str, Callable[[], Suggestion | None]]]) -> dict[str, Suggestion]:
    suggestions, errors = {}, []
    for kind, ask in questions:
        try:
            if suggestion := ask():
                suggestions[kind] = suggestion
        except FarfieldError as error:
            errors.append(error)
    if errors and not suggestions:
        raise errors[0]
    return suggestions


def _surest(suggestions: dict[str, Suggestion]) -> Match | None:
    matches = (Match(*each) for each in suggestions.items())
    return max(matches, key=lambda match: match.suggestion.confidence, default=None)


def _of_layers(path: Path, layers: list[str]) -> list[Match]:
    """The likeliest layer of buildings, and plants and lines. Without buildings, every layer."""
    found = {}
    for layer in layers:
        readers = ((kind, each.recognise_layer) for kind, each in READERS.items())
        questions = ((kind, partial(ask.load(), path, layer)) for kind, ask in readers if ask)
        if suggestions := _ask(questions):
            found[layer] = _judged(path, layer, suggestions)
    buildings = {k: each.suggestion for k, each in found.items() if each.kind == "buildings"}
    # The folders of a KML file sort things of one kind; a database may hold a town twice.
    if not buildings or path.suffix.lower() in (".kml", ".kmz"):
        matches = list(found.values())[:_MOST_LAYERS]
        if others := list(found)[_MOST_LAYERS:]:
            matches[0] = matches[0]._replace(
                warning=f"{matches[0].warning} {_note(others)}".strip()
            )
        return matches
    likeliest = max(buildings, key=lambda k: (buildings[k].confidence, buildings[k].count))
    beside = [k for k, each in found.items() if each.kind == "plants" or each.shape == "line"]
    others = [layer for layer in layers if layer not in (likeliest, *beside)]
    return [_noting(found[likeliest], others), *(found[layer] for layer in beside)]


def _noting(match: Match, others: list[str]) -> Match:
    comment = f"{match.suggestion.comment}. {_note(others)}"
    return (
        match._replace(suggestion=replace(match.suggestion, comment=comment)) if others else match
    )


def _note(others: list[str]) -> str:
    return f"Other layers, for datasets of their own: {', '.join(others)}"


def _judged(path: Path, layer: str | None, suggestions: dict[str, Suggestion]) -> Match:
    """The surest suggestion for a table, unless its polygons speak against it."""
    best, layout = _surest(suggestions), tables.TableLayout(layer)
    assert best
    if "features" not in suggestions:
        return best
    info = tables.describe_table(path, layout)
    features = Match("features", suggestions["features"], shape=info.shape)
    if info.shape != "polygon":
        return features if best.kind == "features" else best
    sample = tables.read_table(path, layout, rows=range(_SAMPLED_ROWS))
    judgement = judge_polygons(sample, info.crs, layer or path.name.partition(".")[0])
    if "plants" in suggestions and judgement.may_be_woods:
        return Match("plants", suggestions["plants"])
    reason = judgement.reason
    if not judgement.are_buildings:
        note = f'Not taken for buildings: {reason}. `kind = "buildings"` would raise them.'
        raised = suggestions.get("buildings") if reason and not judgement.beyond_doubt else None
        return features._replace(
            warning=reason and note, other=Match("buildings", raised) if raised else None
        )
    if "buildings" not in suggestions:
        return features
    note = f'Taken for buildings: {reason}. `kind = "features"` would leave them flat.'
    return Match(
        "buildings", suggestions["buildings"], reason and note, other=features if reason else None
    )


def _lists_places(info: tables.TableInfo) -> bool:
    """Rather than a scan's points: its rows have names, or are few and have no heights."""
    is_level = info.count <= _MOST_PLACES and column_for(info.columns, "z") is None
    return is_level or _has_names(info.sample)


def _has_names(columns: Mapping[str, Array]) -> bool:
    """Whether a column has another word in most rows, as a list of summits does and no scan."""
    for cells in columns.values():
        words = {cell for cell in cells.tolist() if isinstance(cell, str) and _WORD.search(cell)}
        if 2 * len(words) > len(cells):
            return True
    return False


def settled(path: Path, match: Match, ask: Ask) -> Match:
    """Ask which reading is meant, where there are two."""
    if match.other is None:
        return match
    layer = match.suggestion.keys.get("layer")
    name = f"{path.name}, layer {layer}" if layer else path.name
    text = f"What are the polygons of {name}? {match.warning.partition('. `')[0]}."
    answer = ask(Question(text, _READINGS, match.kind))
    readings = {match.kind: match._replace(warning=""), match.other.kind: match.other}
    return readings.get(answer or "", match)
