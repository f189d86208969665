"""Resolves a recipe: applies its settings, and sorts its representations by dependency."""

from collections.abc import Iterable, Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

from farfield.catalog.declaration import Declaration
from farfield.catalog.error_messages import KeyProblem, validated
from farfield.catalog.layout import Layout
from farfield.catalog.model import Representation
from farfield.catalog.problems import DeclarationError, KeyPath, Problem, advice, dotted, quoted
from farfield.errors import UsageError

Representations = Mapping[str, Representation]


def resolve(declaration: Declaration, recipe: str | None = None) -> dict[str, Representation]:
    """The representations to build, each after those it needs. With no recipe: all of them."""
    if recipe is None:
        everything = _with_companions(declaration.representations)
        return _in_order(_completed(declaration, everything), everything)
    if recipe not in declaration.recipes:
        raise UsageError(f"no recipe {quoted(recipe)}; {advice(recipe, declaration.recipes)}")
    chosen = declaration.recipes[recipe]
    representations, findings = with_settings(declaration.representations, chosen.set)
    if findings:
        raise DeclarationError(
            Problem(message, key=dotted(("recipes", recipe, "set", *key)))
            for key, message in findings
        )
    if chosen.representations is None:
        representations = _with_companions(representations)
    wanted = representations if chosen.representations is None else chosen.representations
    return _in_order(_completed(declaration, representations), wanted)


def _with_companions(representations: Representations) -> dict[str, Representation]:
    result = dict(representations)
    for name, each in representations.items():
        for added, companion in each.companions(name, representations).items():
            result.setdefault(added, companion)
    return result


def _completed(declaration: Declaration, representations: Representations) -> Representations:
    return {
        name: each.completed(declaration.datasets, representations)
        for name, each in representations.items()
    }


def with_settings(
    representations: Representations, settings: Mapping[str, Any]
) -> tuple[dict[str, Representation], list[KeyProblem]]:
    """Replace keys, given as `{"ground.tolerance": 5}` or as `{"ground": {"tolerance": 5}}`.

    A representation whose settings are wrong stays as it is, and the findings say why.
    """
    changed = dict(representations)
    findings: list[KeyProblem] = []
    for name, keys in _nested(settings).items():
        if name not in representations:
            message = f"no representation {quoted(name)}; {advice(name, representations)}"
            findings.append(((name,), message))
        elif not isinstance(keys, dict):
            findings.append(((name,), f"name one of its keys, as in {name}.key = value"))
        elif "kind" in keys:
            findings.append(((name, "kind"), "the kind cannot be set; declare another one"))
        else:
            old = representations[name]
            values = _merged(old.model_dump(exclude_unset=True, by_alias=True), keys)
            new, wrong = validated(type(old), {"kind": old.kind, **values})
            changed[name] = new or old
            findings += [((name, *key), message) for key, message in wrong]
    return changed, findings


def with_looks(
    representations: Representations, layout: Layout, settings: Mapping[str, Any]
) -> tuple[dict[str, Representation], Layout, list[KeyProblem]]:
    """As `with_settings`, where `layout.key` is a key of the layout.

    A representation that is named "layout" keeps the keys that the layout does not have.
    """
    nested = _nested(settings)
    keys = nested.pop("layout", {})
    if not isinstance(keys, dict):
        message = "name one of its keys, as in layout.title = value"
        return dict(representations), layout, [(("layout",), message)]
    if "layout" in representations:
        nested["layout"] = {k: keys.pop(k) for k in list(keys) if k not in Layout.model_fields}
    changed, findings = with_settings(representations, nested)
    new, wrong = validated(Layout, layout.model_dump(exclude_unset=True) | keys)
    return changed, new or layout, findings + [(("layout", *key), text) for key, text in wrong]


def key_in_recipe(settings: Mapping[str, Any], key: KeyPath) -> KeyPath | None:
    """Where a recipe's settings give the value at a representation's key, if they do."""
    for length in range(len(key), 0, -1):
        flat = ".".join(map(str, key[:length]))
        if flat not in settings:
            continue
        if length == len(key) or not isinstance(settings[flat], dict):
            return (flat, *key[length:])
        if inner := key_in_recipe(settings[flat], key[length:]):
            return (flat, *inner)
    return None


def needs(representation: Representation) -> Iterator[tuple[str, str]]:
    """Each key that names another representation, with that name."""
    for key, mark, name in representation.references():
        if mark.table == "representations":
            yield key, name


def cycles(representations: Representations) -> Iterator[tuple[KeyPath, list[str]]]:
    """Each dependency cycle among representations, with a key that closes it."""
    graph = {name: [need for _, need in needs(item)] for name, item in representations.items()}
    while True:
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            circle: list[str] = error.args[1][::-1]
        else:
            return
        key = next(key for key, need in needs(representations[circle[0]]) if need == circle[1])
        yield (circle[0], key), circle
        graph[circle[0]].remove(circle[1])


def _in_order(representations: Representations, wanted: Iterable[str]) -> dict[str, Representation]:
    ordered: dict[str, Representation] = {}

    def add(name: str, waiting: tuple[str, ...]) -> None:
        if name in waiting or name not in representations:
            cause = "needs itself" if name in waiting else "is not declared"
            raise DeclarationError([Problem(f"the representation {quoted(name)} {cause}")])
        if name not in ordered:
            for _, need in needs(representations[name]):
                add(need, (*waiting, name))
            ordered[name] = representations[name]

    for name in wanted:
        add(name, ())
    return ordered


def _nested(settings: Mapping[str, Any]) -> dict[str, Any]:
    nested: dict[str, Any] = {}
    for path, value in settings.items():
        name, *keys = path.split(".", 4)
        for key in reversed(keys):
            value = {key: value}
        nested = _merged(nested, {name: value})
    return nested


def _merged(old: Mapping[str, Any], new: Mapping[str, Any]) -> dict[str, Any]:
    merged = dict(old)
    for key, value in new.items():
        both_tables = isinstance(value, dict) and isinstance(old.get(key), dict)
        merged[key] = _merged(old[key], value) if both_tables else value
    return merged
