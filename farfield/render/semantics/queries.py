"""Finds the features that ids, filters and searches stand for."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

from farfield.catalog.problems import advice
from farfield.errors import UsageError
from farfield.render.semantics.features import Feature, Term
from farfield.render.semantics.filters import is_filter, parse_filter
from farfield.render.semantics.model import FACE_MARK, FeatureRef, InteractionModel

log = logging.getLogger("farfield")


def matches(models: Sequence[InteractionModel], terms: Iterable[Term]) -> list[FeatureRef]:
    """An id that no feature has is a mistake; a filter that none passes is only warned of."""
    found: list[FeatureRef] = []
    texts = [term for term in terms if isinstance(term, str)]
    layers: dict[str, list[str]] = defaultdict(list)
    for term in terms:
        if isinstance(term, Feature):
            layers[term.layer].append(term.id)
    for layer, ids in layers.items():
        named = _by_id([model for model in models if model.name == layer], ids)
        for name in ids:
            if name not in named:
                raise UsageError(f"{name!r} of {layer} is no feature of the interaction model")
            found += named[name]
    listed = {text: [each.strip() for each in text.split(",") if each.strip()] for text in texts}
    named = _by_id(models, [*texts, *(each for ids in listed.values() for each in ids)])
    for text in texts:
        if text in named:
            found += named[text]
        elif is_filter(text):
            passing = list(filtered(models, text))
            if not passing:
                log.warning("no feature passes the filter %r", text)
            found += passing
        else:
            for name in listed[text]:
                if name not in named:
                    raise UsageError(
                        f"no feature has the id {name!r}; `farfield pick` tells a feature's id, "
                        'and a filter looks like "height > 20"'
                    )
                found += named[name]
    return list(dict.fromkeys(found))


def filtered(models: Sequence[InteractionModel], text: str) -> Iterator[FeatureRef]:
    names = list(dict.fromkeys([*(n for model in models for n in model.attributes), "id", "type"]))

    def attribute(name: str) -> str:
        alike = [each for each in names if each.casefold() == name.casefold()]
        if not alike:
            raise UsageError(f"no feature has the attribute {name!r}; {advice(name, names)}")
        return name if name in alike else alike[0]

    test = parse_filter(text, attribute)
    return (match for model in models for match in model.where(test))


def searched(models: Sequence[InteractionModel], text: str) -> Iterator[FeatureRef]:
    """Those with this id, then those that hold the text in an id or a value; or a filter's."""
    if is_filter(text):
        yield from filtered(models, text)
        return
    piece = text.strip().casefold()
    exact = _by_id(models, [text.strip()]).get(text.strip(), [])
    yield from exact

    def holds(values: Mapping[str, object]) -> bool:
        return any(piece in str(value).casefold() for value in values.values() if value is not None)

    for model in models if piece else ():
        yield from (match for match in model.where(holds) if match not in exact)


def _by_id(models: Sequence[InteractionModel], ids: Sequence[str]) -> dict[str, list[FeatureRef]]:
    """The id of a surface is that of its feature, a mark and a number."""
    faces: dict[str, dict[str, int]] = defaultdict(dict)
    for name in ids:
        owner, mark, number = name.rpartition(FACE_MARK)
        if mark and number.isdecimal() and len(number) < 9:
            faces[owner][name] = int(number)
    found: dict[str, list[FeatureRef]] = defaultdict(list)
    for model in models if ids else ():
        for name, match in model.with_ids([*ids, *faces]):
            found[name].append(match)
            for surface, face in faces.get(name, {}).items():
                if face in match.address.tile.faces(match.row)["face"]:
                    found[surface].append(match._replace(face=face))
    return dict(found)
