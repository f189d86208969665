"""Rewrites pydantic's validation errors as messages about the keys of a user's file."""

import re
from collections.abc import Iterator, Mapping
from types import UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from farfield.catalog.problems import KeyPath, advice, nearest, quoted

AnyModel = TypeVar("AnyModel", bound=BaseModel)

KeyProblem = tuple[KeyPath, str]

_EXPECTED = {
    "model_type": "a table of keys",
    "model_attributes_type": "a table of keys",
    "dict_type": "a table of keys",
    "string_type": "text in quotes",
    "list_type": "a list",
    "tuple_type": "a list",
    "float_type": "a number",
    "float_parsing": "a number",
    "int_type": "a whole number",
    "int_parsing": "a whole number",
    "int_from_float": "a whole number",
    "bool_type": "true or false",
    "bool_parsing": "true or false",
}


def validated(model: type[AnyModel], data: object) -> tuple[AnyModel | None, list[KeyProblem]]:
    """The model, or None with what is wrong, once for each key."""
    try:
        result = model.model_validate(data)
    except ValidationError as error:
        return None, _explain(model, data, error.errors(include_url=False))
    findings = list(_booleans_as_numbers(data, result, ()))
    return None if findings else result, findings


def alternatives(annotation: Any) -> Iterator[Any]:
    """The members of a union, without their annotations."""
    origin = get_origin(annotation)
    if origin is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif origin in (Union, UnionType):
        for member in get_args(annotation):
            yield from alternatives(member)
    else:
        yield annotation


def kinds_of(annotation: Any) -> dict[str, Any]:
    """The models of a union that is told apart by `kind`."""
    return {
        member.model_fields["kind"].default: member
        for member in alternatives(annotation)
        if _is_model(member) and "kind" in member.model_fields
    }


def _is_model(annotation: Any) -> bool:
    plain_class = get_origin(annotation) is None and isinstance(annotation, type)
    return plain_class and issubclass(annotation, BaseModel)


def _follow(annotation: Any, location: KeyPath) -> tuple[KeyPath, Any, list[str]]:
    """An error's key without the labels of union members, its type, and the keys beside it."""
    key: KeyPath = ()
    siblings: list[str] = []
    tagged = False
    for step in location:
        members = list(alternatives(annotation))
        if not tagged and len([m for m in members if m is not type(None)]) > 1:
            named = {getattr(member, "__name__", ""): member for member in members}
            named |= kinds_of(annotation)
            label = str(step).split("[")[0]
            annotation, tagged = named.get(label, annotation), True
            continue
        tagged = False
        if step == "[key]":
            break
        key += (step,)
        container = next((m for m in members if _is_model(m) or get_args(m)), None)
        if container is not None and _is_model(container):
            fields = {field.alias or name: field for name, field in container.model_fields.items()}
            siblings = list(fields)
            annotation = fields[step].annotation if step in fields else Any
        else:
            arguments = [item for item in get_args(container) if item is not Ellipsis]
            annotation = arguments[-1] if arguments else Any
    return key, annotation, siblings


def _explain(model: type[BaseModel], data: object, errors: list[ErrorDetails]) -> list[KeyProblem]:
    messages: dict[KeyPath, list[str]] = {}
    misspelt: set[KeyPath] = set()
    for error in errors:
        key, annotation, siblings = _follow(model, error["loc"])
        if error["type"] == "extra_forbidden":
            unused = [name for name in siblings if name not in _at(data, key[:-1])]
            meant = nearest(str(key[-1]), unused)
            misspelt.add((*key[:-1], meant or ""))
            message = f"unknown key; {advice(str(key[-1]), [meant] if meant else siblings)}"
        elif error["type"] == "union_tag_invalid":
            tag = error["ctx"]["tag"]
            hint = " (a plug-in package may provide it)" if key[0] == "representations" else ""
            key, message = (*key, "kind"), f"unknown kind {quoted(tag)}{hint}; "
            message += advice(tag, kinds_of(annotation))
        elif error["type"] == "union_tag_not_found":
            key, message = (*key, "kind"), f"is required; {advice('', kinds_of(annotation))}"
        else:
            message = _reworded(error, annotation)
        if message not in messages.setdefault(key, []):
            messages[key].append(message)
    # A bad item of a list also fails the other members of the list's union.
    outer = {key[:length] for key in messages for length in range(len(key))}
    return [
        (key, _joined(texts))
        for key, texts in messages.items()
        if not (key in misspelt and texts == ["is required"])
        and not (key in outer and texts[0].startswith("expected"))
    ]


def _at(data: Any, key: KeyPath) -> Any:
    try:
        for step in key:
            data = data[step]
    except (LookupError, TypeError):
        return ()
    return data


def _reworded(error: ErrorDetails, annotation: Any) -> str:
    kind, value = error["type"], error["input"]
    if kind == "missing":
        return "is required"
    if error["loc"][-1:] == ("[key]",) and kind == "string_pattern_mismatch":
        return "a name may hold only letters, digits, spaces, _ and -"
    if kind in ("too_short", "string_too_short") and not value:
        return "must not be empty"
    if kind == "literal_error" and isinstance(value, str):
        literals = [m for m in alternatives(annotation) if get_origin(m) is Literal]
        choices = [str(choice) for literal in literals for choice in get_args(literal)]
        if meant := nearest(value, choices):
            return f"unknown value {quoted(value)}; did you mean {meant!r}?"
    if kind in ("value_error", "assertion_error"):
        return error["msg"].partition(", ")[2]
    expected = _EXPECTED.get(kind) or re.sub(r"^Input should be ", "", error["msg"])
    if expected == error["msg"]:
        return f"{expected[0].lower()}{expected[1:]}; found {quoted(value)}"
    if re.match("greater|less", expected):
        expected = f"a number {expected}"
    return f"expected {expected}, not {'nothing' if value is None else quoted(value)}"


def _joined(messages: list[str]) -> str:
    """One sentence from the complaints of each member of a union."""
    if specific := [text for text in messages if not text.startswith("expected ")]:
        return specific[0]
    parts = [text.removeprefix("expected ").partition(", not ") for text in messages]
    return f"expected {' or '.join(part[0] for part in parts)}, not {parts[0][2]}"


def _booleans_as_numbers(given: object, taken: object, key: KeyPath) -> Iterator[KeyProblem]:
    """pydantic reads `tolerance = true` as one metre."""
    if isinstance(given, bool) and type(taken) in (int, float):
        yield key, f"expected a number, not {str(given).lower()}"
    elif isinstance(given, dict) and isinstance(taken, BaseModel | Mapping):
        values = vars(taken) if isinstance(taken, BaseModel) else taken
        for name, item in given.items():
            yield from _booleans_as_numbers(item, values.get(name), (*key, name))
    elif isinstance(given, list) and isinstance(taken, list | tuple):
        for index, pair in enumerate(zip(given, taken, strict=False)):
            yield from _booleans_as_numbers(*pair, (*key, index))
