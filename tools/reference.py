"""The declaration's reference, made from the models so that it cannot drift from them."""

import inspect
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from farfield.catalog.datasets import AnyDataset
from farfield.catalog.declaration import Recipe, SceneSettings
from farfield.catalog.error_messages import alternatives, kinds_of
from farfield.catalog.layout import Label, LabelStyle, Layout
from farfield.catalog.model import Dataset, Look, Refers
from farfield.kinds import BUILT_IN
from farfield.sources.recognition.draft import toml_value

PAGE = Path(__file__).resolve().parent.parent / "docs" / "reference" / "declaration.md"

INTRODUCTION = """\
<!-- Written by tools/write_reference from the models in farfield/catalog. Edit those. -->

# The declaration

[The tutorial](../tutorial.md#declare) has a whole one, and [input files](inputs.md) says how each
format is read.

- It is TOML, JSON or YAML, in UTF-8 or UTF-16. Paths may use `/` or `\\`.
- Names hold letters, digits, spaces, `_` and `-`. An unknown or repeated key is an error.
- Lengths are metres and angles are degrees.
- A recipe replaces keys as in `set = { ground.tolerance = 5.0 }`.
- Changing a key marked *look* rebuilds nothing, and `--set name.key=value` changes it for one run.
"""

_WORDS = {str: "text", int: "integer", float: "number", bool: "boolean", datetime: "date and time"}
_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
_HUGE = 10_000  # Bounds from here on only guard against overflow. `farfield schema` has them.


def _type_name(annotation: Any, nested: list[type[BaseModel]]) -> str:
    names = []
    for member in alternatives(annotation):
        origin, arguments = get_origin(member), get_args(member)
        if origin is Literal:
            names.append(", ".join(f"`{toml_value(choice)}`" for choice in arguments))
        elif origin in (list, tuple):
            names.append(f"list of {_type_name(arguments[0], nested)}")
        elif origin is dict:
            names.append(f"table of {_type_name(arguments[1], nested)}")
        elif inspect.isclass(member) and issubclass(member, BaseModel):
            nested += [] if member in nested else [member]
            names.append(f"[{member.__name__}](#{member.__name__.lower()})")
        elif member is not type(None):
            names.append(_WORDS.get(member, "values"))
    return " or ".join(dict.fromkeys(names))


def _row(key: str, field: FieldInfo, nested: list[type[BaseModel]]) -> str:
    kind = _type_name(field.annotation, nested)
    for mark in field.metadata:
        if isinstance(mark, Refers):
            kinds = " or ".join(f"`{name}`" for name in mark.kinds)
            kind = f"{kinds} {mark.table.removesuffix('s')}"
        for bound, sign in _BOUNDS.items():
            if (limit := getattr(mark, bound, None)) is not None and limit < _HUGE:
                kind += f", {sign} {limit}"
    default = "required"
    if not field.is_required():
        value = field.get_default(call_default_factory=True)
        empty = value in (None, {}, [], ()) or isinstance(value, BaseModel)
        default = "" if empty else f"`{toml_value(value)}`"
    cells = [f"`{key}`" + (" *look*" if Look() in field.metadata else ""), kind, default]
    cells.append((field.description or "").replace("|", "\\|"))
    return f"| {' | '.join(cells)} |"


def _section(
    heading: str,
    model: type[BaseModel],
    nested: list[type[BaseModel]],
    skip: Any = ("kind",),
    listed: dict[str, str] | None = None,
) -> Iterator[str]:
    """`listed` has the rows of earlier sections, with a link to each. They are not repeated."""
    yield heading
    yield inspect.cleandoc(model.__doc__ or "")
    listed = {} if listed is None else listed
    fields = {f.alias or key: f for key, f in model.model_fields.items() if key not in skip}
    rows, shared = [], dict[str, list[str]]()
    for key, field in fields.items():
        row = _row(key, field, nested)
        if row in listed and not field.is_required():
            shared.setdefault(listed[row], []).append(f"`{key}`")
        else:
            rows.append(row)
            title = heading.lstrip("# ").replace("`", "").lower()
            listed[row] = f"[{title.split()[-1]}](#{title.replace(' ', '-')})"
    if rows:
        yield "\n".join(["| Key | Type | Default | Meaning |", "|---|---|---|---|", *rows])
    yield " ".join(f"As for {link}: {', '.join(keys)}." for link, keys in shared.items())


def reference() -> str:
    nested: list[type[BaseModel]] = []
    listed: dict[str, str] = {}
    parts = [INTRODUCTION.strip(), *_section("## `[scene]`", SceneSettings, nested)]
    parts += _section("## `[datasets.NAME]`", Dataset, nested)
    parts.append("Each dataset also has a `kind`, and the keys of that kind.")
    for kind, model in kinds_of(AnyDataset).items():
        parts += _section(f"### Dataset `{kind}`", model, nested, Dataset.model_fields, listed)
    parts += ["## `[representations.NAME]`", "Each has a `kind`, and the keys of that kind."]
    for own in BUILT_IN:  # An installed plug-in must not change the page.
        parts += _section(
            f"### Representation `{own.name}`", own.model.load(), nested, listed=listed
        )
    parts += _section("## `[layout]`", Layout, nested)
    nested += [] if LabelStyle in nested else [LabelStyle]
    parts += _section("## `[recipes.NAME]`", Recipe, nested)
    parts.append("## Tables inside keys")
    for model in nested:  # It grows while tables name further ones.
        skip = LabelStyle.model_fields if model is Label else ()
        parts += _section(f"### {model.__name__}", model, nested, skip=skip)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
