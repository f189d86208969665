"""Reads a declaration and finds all its problems, without opening its sources."""

import logging
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from farfield.aliases import PathLike
from farfield.catalog.datasets import AnyDataset
from farfield.catalog.declaration import AnyRepresentation, Declaration, Recipe, SceneSettings
from farfield.catalog.document import Document, read_document
from farfield.catalog.error_messages import AnyModel, KeyProblem, kinds_of, validated
from farfield.catalog.layout import Layout
from farfield.catalog.model import Model, Representation
from farfield.catalog.problems import DeclarationError, Problem, advice, nearest, quoted
from farfield.catalog.recipes import Representations, cycles, with_settings

_KINDS = {"datasets": kinds_of(AnyDataset), "representations": kinds_of(AnyRepresentation)}

_KindsByName = Mapping[str, Mapping[str, str | None]]
"""For `datasets` and `representations`: the kind of each name, or None if that is unknown."""


@dataclass(frozen=True)
class CheckedDeclaration:
    """The usable part of a declaration, and the problems of the rest."""

    declaration: Declaration
    document: Document
    problems: list[Problem]


def read_declaration(path: PathLike) -> Declaration:
    """Read TOML, JSON or YAML. Raises one `DeclarationError` with every problem."""
    reading = inspect_document(read_document(Path(path)))
    _raise_errors(reading.problems)
    return reading.declaration


def read_model(path: PathLike, model: type[AnyModel]) -> AnyModel:
    """Read any other file that users write, such as a flight path, with the same checks."""
    document = read_document(Path(path))
    result, findings = validated(model, document.data)
    _raise_errors(_located(document, findings))
    assert result is not None
    return result


def check(declaration: Declaration) -> None:
    """Check the references, cycles and recipes of a declaration that was made in Python."""
    _raise_errors(inspect_declaration(declaration).problems)


def inspect_declaration(declaration: Declaration, file: str | None = None) -> CheckedDeclaration:
    names = {
        table: {name: item.kind for name, item in getattr(declaration, table).items()}
        for table in _KINDS
    }
    document = Document(file)
    findings = _check_cross_references(declaration, declaration.representations, names)
    return CheckedDeclaration(declaration, document, _located(document, findings))


def inspect_document(document: Document) -> CheckedDeclaration:
    """Go on past each problem, so that one run reports them all."""
    data: dict[str, Any] = {
        key: {} if value is None else value for key, value in document.data.items()
    }
    declaration, findings = validated(Declaration, data)
    declaration = declaration or _salvage(data)
    names = {
        table: {name: _kind(table, entry) for name, entry in _table(data, table).items()}
        for table in _KINDS
    }
    linked = {
        name: declaration.representations.get(name) or _references_only(kind, data, name)
        for name, kind in names["representations"].items()
        if kind is not None
    }
    # With a misspelt table such as [dataset.dtm], every reference into it would be reported too.
    if all(len(key) > 1 or not nearest(str(key[0]), _KINDS) for key, _ in findings if key):
        findings += _check_cross_references(declaration, linked, names)
    return CheckedDeclaration(declaration, document, _located(document, findings))


def _located(document: Document, findings: Iterable[KeyProblem]) -> list[Problem]:
    problems = document.problems + [document.problem(*finding) for finding in findings]
    return sorted(dict.fromkeys(problems), key=lambda problem: problem.line or 0)


def _raise_errors(problems: list[Problem]) -> None:
    if any(problem.severity == "error" for problem in problems):
        raise DeclarationError(problems)
    for problem in problems:
        logging.getLogger("farfield").warning("%s", problem)


def _table(data: Mapping[str, Any], key: str) -> dict[str, Any]:
    value = data.get(key)
    return value if isinstance(value, dict) else {}


def _kind(table: str, entry: object) -> str | None:
    kind = entry.get("kind") if isinstance(entry, dict) else None
    return kind if isinstance(kind, str) and kind in _KINDS[table] else None


def _without_faults(model: type[AnyModel], entry: object) -> AnyModel | None:
    result, findings = validated(model, entry)
    if result is not None or not isinstance(entry, dict):
        return result
    faulty = {key[0] for key, _ in findings if key}
    return validated(model, {key: entry[key] for key in entry if key not in faulty})[0]


def _salvage(data: Mapping[str, Any]) -> Declaration:
    tables: dict[str, Any] = {table: {} for table in (*_KINDS, "recipes")}
    for table, entries in tables.items():
        for name, entry in _table(data, table).items():
            model = _KINDS[table].get(_kind(table, entry) or "") if table in _KINDS else Recipe
            if model and (usable := _without_faults(model, entry)):
                entries[name] = usable
    scene = _without_faults(SceneSettings, _table(data, "scene")) or SceneSettings()
    layout = _without_faults(Layout, _table(data, "layout")) or Layout()
    return Declaration.model_construct(scene=scene, layout=layout, **tables)


def _references_only(kind: str, data: Mapping[str, Any], name: str) -> Representation:
    """A representation too broken to validate, as far as its references can be followed."""
    model: type[Representation] = _KINDS["representations"][kind]
    entry = data["representations"][name]
    values: dict[str, Any] = {
        key: entry[key] if isinstance(entry.get(key), str) else None for key in model.model_fields
    }
    return model.model_construct(**values)


def _check_cross_references(
    declaration: Declaration, linked: Representations, names: _KindsByName
) -> Iterator[KeyProblem]:
    if not names["representations"]:
        yield ("representations",), "nothing to build; `farfield init FILE...` writes an example"
    for key, message in _check_references(declaration.datasets, names):
        yield ("datasets", *key), message
    declared = list(_check_representations(linked, names))
    for key, message in declared:
        yield ("representations", *key), message
    known = names["representations"]
    broken = known.keys() - declaration.representations.keys()
    for name, recipe in declaration.recipes.items():
        if recipe.representations == []:
            yield ("recipes", name, "representations"), "is empty; leave it out to build everything"
        for index, wanted in enumerate(recipe.representations or ()):
            if wanted not in known:
                message = f"no representation {quoted(wanted)}; {advice(wanted, known)}"
                yield ("recipes", name, "representations", index), message
        changed, findings = with_settings(declaration.representations, recipe.set)
        findings += [new for new in _check_representations(changed, names) if new not in declared]
        for key, message in findings:
            if key[0] not in broken:
                flat = ".".join(map(str, key))
                yield ("recipes", name, "set", *((flat,) if flat in recipe.set else key)), message


def _check_representations(
    representations: Representations, names: _KindsByName
) -> Iterator[KeyProblem]:
    yield from _check_references(representations, names)
    for place, circle in cycles(representations):
        yield place, f"these need each other in a circle: {' -> '.join(circle)}"


def _check_references(entries: Mapping[str, Model], names: _KindsByName) -> Iterator[KeyProblem]:
    for name, entry in entries.items():
        for key, mark, target in entry.references():
            table = names[mark.table]
            noun = mark.table.removesuffix("s")
            wanted = f"a {noun} of kind {' or '.join(mark.kinds)}"
            fitting = [other for other, kind in table.items() if kind in (*mark.kinds, None)]
            if target in fitting:
                continue
            if target in table:
                message = f"{quoted(target)} is of kind {table[target]}; expected {wanted}"
            elif any(target in others for others in names.values()):
                message = f"{quoted(target)} is not a {noun}; expected {wanted}"
            else:
                ending = advice(target, fitting) if fitting else f"declare {wanted}"
                message = f"no {noun} {quoted(target)}; {ending}"
            yield (name, key), message
