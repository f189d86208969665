"""Finds the features that ids, filters and searches stand for."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

from farfield.catalog.problems import Finding, KeyPath
from farfield.catalog.scene import Scene
from farfield.catalog.semantics.filters import Predicate, filter_over, is_filter
from farfield.catalog.semantics.interaction_model import FeatureRef, InteractionModel
from farfield.catalog.semantics.terms import face_of, meaning, passes_nothing, possible_ids
from farfield.errors import UsageError

log = logging.getLogger("farfield")


def matches(models: Sequence[InteractionModel], terms: Sequence[str]) -> list[FeatureRef]:
    """The features that ids and filters select. An unknown id raises; an empty result warns."""
    found: list[FeatureRef] = []
    named = by_id(models, [name for term in terms for name in possible_ids(term)])
    for term in terms:
        meant = meaning(term, named, _attributes(models))
        if isinstance(meant, list):
            found += (match for name in meant for match in named[name])
        elif passing := list(_passing(models, meant)):
            found += passing
        else:
            log.warning("%s", passes_nothing(term))
    return list(dict.fromkeys(found))


def declared_matches(model: InteractionModel, terms: Mapping[KeyPath, str]) -> list[FeatureRef]:
    """As `matches`, for a declaration's terms by their keys. An error names the key."""
    try:
        return matches([model], list(terms.values()))
    except UsageError as error:
        wrong = next(each for each in _findings(model, terms) if each.severity == "error")
        raise UsageError(str(wrong.under("representations", model.name))) from error


def check_terms(scene: Scene, name: str) -> Iterator[Finding]:
    """What is wrong with the ids and filters that a built `semantics` declares."""
    model = InteractionModel(scene, name)
    return _findings(model, model.declaration.terms())


def _findings(model: InteractionModel, terms: Mapping[KeyPath, str]) -> Iterator[Finding]:
    named = by_id([model], [name for term in terms.values() for name in possible_ids(term)])
    for key, term in terms.items():
        try:
            meant = meaning(term, named, model.attributes)
        except UsageError as error:
            yield Finding(key, str(error))
        else:
            if callable(meant) and next(model.where(meant), None) is None:
                yield Finding(key, passes_nothing(term), "warning")


def _attributes(models: Sequence[InteractionModel]) -> Iterator[str]:
    return (name for model in models for name in model.attributes)


def _passing(models: Sequence[InteractionModel], test: Predicate) -> Iterator[FeatureRef]:
    return (match for model in models for match in model.where(test))


def searched(models: Sequence[InteractionModel], text: str) -> Iterator[FeatureRef]:
    """Search by a filter, or else by text: the feature with that id, then those that hold it."""
    if is_filter(text):
        yield from _passing(models, filter_over(text, _attributes(models)))
        return
    piece = text.strip().casefold()
    exact = by_id(models, [text.strip()]).get(text.strip(), [])
    yield from exact

    def holds(values: Mapping[str, object]) -> bool:
        return any(piece in str(value).casefold() for value in values.values() if value is not None)

    for model in models if piece else ():
        yield from (match for match in model.where(holds) if match not in exact)


def by_id(models: Sequence[InteractionModel], ids: Sequence[str]) -> dict[str, list[FeatureRef]]:
    """The features and surfaces with these ids. Unknown ids are left out."""
    faces: dict[str, dict[str, int]] = defaultdict(dict)
    for name in ids:
        if surface_of := face_of(name):
            faces[surface_of[0]][name] = surface_of[1]
    found: dict[str, list[FeatureRef]] = defaultdict(list)
    for model in models if ids else ():
        for name, match in model.with_ids([*ids, *faces]):
            found[name].append(match)
            for surface, face in faces.get(name, {}).items():
                if face in match.address.tile.faces(match.row)["face"]:
                    found[surface].append(match._replace(face=face))
    return dict(found)
